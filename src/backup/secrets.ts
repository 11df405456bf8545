// The files of a data directory that a backup carries.
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { OperatorError } from '../common/errors.js';
import { readIfPresent, readOrCreate, replaceFile } from '../common/files.js';
import { importKey, loadKeyring, TOWER_KEY_FILE } from '../datadir/keys.js';
import type { Secrets } from './manifest.js';
import { PROTOCOL_NAMES } from '../common/events.js';

export interface SecretPaths {
  networkDir: string;
  onionKey: string;
  webhookSecret: string;
}

export function requireTowerKey(networkDir: string): void {
  if (!existsSync(join(networkDir, TOWER_KEY_FILE))) {
    throw new OperatorError(`there is no tower to back up in ${networkDir}: check --datadir and --network`);
  }
}

export async function readSecrets({ networkDir, onionKey, webhookSecret }: SecretPaths): Promise<Secrets> {
  const { tower, importedLnd, teos } = await loadKeyring(networkDir);
  const hex = ({ secretKey }: { secretKey: Buffer }): string => secretKey.toString('hex');
  return {
    tower_key: hex(tower),
    // The keyring has the newest teos key first, and last the one that it derives.
    imported_keys: { lnd: importedLnd.map(hex), teos: teos.slice(0, -1).reverse().map(hex) },
    onion_key: await readIfPresent(onionKey),
    webhook_secret: await readIfPresent(webhookSecret),
  };
}

function singleFiles(paths: SecretPaths, secrets: Secrets): [path: string, content: string][] {
  const files: [string, string | undefined][] = [
    [join(paths.networkDir, TOWER_KEY_FILE), `${secrets.tower_key}\n`],
    [paths.onionKey, secrets.onion_key],
    [paths.webhookSecret, secrets.webhook_secret],
  ];
  return files.filter((file): file is [string, string] => file[1] !== undefined);
}

/** The files that exist with other content than the backup has for them. */
export async function differingSecrets(paths: SecretPaths, secrets: Secrets): Promise<string[]> {
  const differing: string[] = [];
  for (const [path, content] of singleFiles(paths, secrets)) {
    const present = await readIfPresent(path);
    if (present !== undefined && present.trim() !== content.trim()) differing.push(path);
  }
  return differing;
}

/** A file that differs is first copied to a new name. Returns those names. Imported keys join any here. */
export async function writeSecrets(paths: SecretPaths, secrets: Secrets): Promise<string[]> {
  const suffix = `.replaced-${new Date().toISOString().replace(/\D/g, '')}`;
  const differing = await differingSecrets(paths, secrets);
  for (const [path, content] of singleFiles(paths, secrets)) {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    const present = await readOrCreate(path, () => content);
    if (!differing.includes(path)) continue;
    await replaceFile(path + suffix, present);
    await replaceFile(path, content);
  }
  for (const protocol of PROTOCOL_NAMES) {
    for (const key of secrets.imported_keys[protocol])
      await importKey(paths.networkDir, protocol, Buffer.from(key, 'hex'));
  }
  return differing.map((path) => path + suffix);
}
