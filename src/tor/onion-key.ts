// The onion service's key, stored as Tor's control port and lnd write it, and the address that follows from it.
import { randomBytes } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import { OperatorError } from '../common/errors.js';
import { readIfPresent, readOrCreate } from '../common/files.js';
import { onionAddress } from './onion-address.js';

export interface OnionKey {
  /** As ADD_ONION takes it. */
  secret: string;
  hostname: string;
}

const PREFIX = 'ED25519-V3:';

// An expanded Ed25519 key: a clamped scalar, then 32 bytes that seed signature nonces.
function generate(): string {
  const { head, prefix } = ed25519.utils.getExtendedPublicKey(randomBytes(32));
  return PREFIX + Buffer.concat([head, prefix]).toString('base64');
}

function decode(text: string, path: string): OnionKey {
  const secret = text.trim();
  const isWellFormed =
    secret.startsWith(PREFIX) && /^[A-Za-z0-9+/]{86}(==)?$/.test(secret.slice(PREFIX.length));
  const expanded = Buffer.from(isWellFormed ? secret.slice(PREFIX.length) : '', 'base64');
  const scalar = ed25519.Point.Fn.create(bytesToNumberLE(expanded.subarray(0, 32)));
  if (scalar !== 0n) return { secret, hostname: onionAddress(ed25519.Point.BASE.multiply(scalar).toBytes()) };
  throw new OperatorError(
    `${path} does not hold a v3 onion key: it is damaged, or of version 2, or encrypted by lnd's tor.encryptkey. ` +
      'Restore it, or name a new file with --tor.watchtowerkeypath to get a new address',
  );
}

/**
 * Reads `keyFile`. If there is none, it becomes a copy of lnd's key or else a new one. An unusable key is
 * an error and is never replaced, since clients know the tower by its address.
 */
export async function loadOnionKey(keyFile: string, lndKeyFile: string | undefined): Promise<OnionKey> {
  const stored = await readIfPresent(keyFile);
  if (stored !== undefined) return decode(stored, keyFile);
  const inherited = lndKeyFile === undefined ? undefined : await readIfPresent(lndKeyFile);
  const secret = inherited === undefined ? generate() : decode(inherited, lndKeyFile ?? keyFile).secret;
  await mkdir(dirname(keyFile), { recursive: true, mode: 0o700 });
  return decode(await readOrCreate(keyFile, () => secret), keyFile);
}
