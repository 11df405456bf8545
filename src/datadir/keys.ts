// The tower's secret keys: its own, those derived from it, and those taken over from other towers.
import { hkdfSync } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { curve, keyPair, randomSecretKey, type KeyPair } from '../../wire/curve.js';
import { hasCode, OperatorError } from '../common/errors.js';
import type { ProtocolName } from '../common/events.js';
import { makeDirectory, readIfPresent, readOrCreate, syncDirectory } from '../common/files.js';

export const TOWER_KEY_FILE = 'tower.key';
/** Holds `PROTOCOL-NUMBER.key`, numbered in the order of import. */
export const IMPORTED_KEYS_FOLDER = 'keys';

export interface Keyring {
  tower: KeyPair;
  /** The keys of earlier lnd towers. */
  importedLnd: KeyPair[];
  /** The tower id for new teos users comes first: the latest import, or else one derived from the tower's key. */
  teos: [KeyPair, ...KeyPair[]];
}

const encode = (secretKey: Buffer): string => `${secretKey.toString('hex')}\n`;

function decode(text: string, path: string): KeyPair {
  const hex = text.trim();
  if (/^[0-9a-f]{64}$/i.test(hex) && curve.isSecretKey(Buffer.from(hex, 'hex'))) {
    return keyPair(Buffer.from(hex, 'hex'));
  }
  throw new OperatorError(
    `${path} is damaged: it must hold a secret key as 64 hex digits. Restore it from a backup`,
  );
}

// One way only: whoever knows a derived public key learns nothing of the tower's, which admits lnd clients.
function derive(tower: KeyPair, purpose: string, salt: Buffer): KeyPair {
  return keyPair(Buffer.from(hkdfSync('sha256', tower.secretKey, salt, `bartizan ${purpose}`, 32)));
}

export function inviteKey(tower: KeyPair, salt: Buffer): KeyPair {
  return derive(tower, 'invite', salt);
}

/** Oldest first. */
async function importedKeys(networkDir: string, protocol: ProtocolName): Promise<KeyPair[]> {
  const folder = join(networkDir, IMPORTED_KEYS_FOLDER);
  const names = await readdir(folder).catch((error: unknown) => {
    if (hasCode(error, 'ENOENT')) return [];
    throw error;
  });
  const paths = names
    .filter((name) => name.startsWith(`${protocol}-`) && name.endsWith('.key'))
    .sort()
    .map((name) => join(folder, name));
  return Promise.all(paths.map(async (path) => decode(await readFile(path, 'utf8'), path)));
}

/** Makes nothing. */
export async function readTowerKey(networkDir: string): Promise<KeyPair | undefined> {
  const path = join(networkDir, TOWER_KEY_FILE);
  const text = await readIfPresent(path);
  return text === undefined ? undefined : decode(text, path);
}

async function loadTowerKey(networkDir: string): Promise<KeyPair> {
  await makeDirectory(networkDir);
  const path = join(networkDir, TOWER_KEY_FILE);
  return decode(await readOrCreate(path, () => encode(randomSecretKey())), path);
}

/** Makes the tower's key if there is none yet. A running tower passes the one that it has. */
export async function loadKeyring(networkDir: string, towerKey?: KeyPair): Promise<Keyring> {
  const tower = towerKey ?? (await loadTowerKey(networkDir));
  const teos: Keyring['teos'] = [derive(tower, 'teos', Buffer.alloc(0))];
  for (const key of await importedKeys(networkDir, 'teos')) teos.unshift(key);
  return { tower, importedLnd: await importedKeys(networkDir, 'lnd'), teos };
}

/** Returns false if the key was there already. */
export async function importKey(
  networkDir: string,
  protocol: ProtocolName,
  secretKey: Buffer,
): Promise<boolean> {
  const folder = join(networkDir, IMPORTED_KEYS_FOLDER);
  await makeDirectory(folder);
  await syncDirectory(networkDir);
  const known = await importedKeys(networkDir, protocol);
  if (known.some((key) => key.secretKey.equals(secretKey))) return false;
  for (let number = known.length + 1; ; number++) {
    const path = join(folder, `${protocol}-${String(number).padStart(4, '0')}.key`);
    if ((await readOrCreate(path, () => encode(secretKey))) === encode(secretKey)) return true;
  }
}
