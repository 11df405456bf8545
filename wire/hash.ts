// The hashes of Bitcoin and BOLT 8. A hash is kept in internal order; a node prints it reversed.
import { hash } from 'node:crypto';
import { ripemd160 } from '@noble/hashes/legacy.js';
import { asBuffer, sized } from './bytes.js';
import { WireError } from './errors.js';

export const HASH_SIZE = 32;

const innerDigest = Buffer.alloc(HASH_SIZE);

/** SHA-256 as a latin1 string, which Node makes faster than a Buffer with memory of its own. */
export function sha256Latin1(bytes: Uint8Array): string {
  return hash('sha256', bytes, 'binary');
}

/** Writes as much of the SHA-256 as fits, from `at` on. */
export function sha256Into(target: Buffer, bytes: Uint8Array, at = 0): Buffer {
  const digest = sha256Latin1(bytes);
  const size = Math.min(HASH_SIZE, target.length - at);
  for (let index = 0; index < size; index++) target[at + index] = digest.charCodeAt(index);
  return target;
}

export const doubleSha256Into = (target: Buffer, bytes: Uint8Array, at = 0): Buffer =>
  sha256Into(target, sha256Into(innerDigest, bytes), at);

/** SHA-256 of the parts, joined. */
export function sha256(first: Uint8Array, ...rest: Uint8Array[]): Buffer {
  return sha256Into(
    Buffer.allocUnsafe(HASH_SIZE),
    rest.length === 0 ? first : Buffer.concat([first, ...rest]),
  );
}

export function doubleSha256(first: Uint8Array, ...rest: Uint8Array[]): Buffer {
  const digest = sha256(first, ...rest);
  return sha256Into(digest, digest);
}

export const hash160 = (bytes: Uint8Array): Buffer => asBuffer(ripemd160(sha256(bytes)));

/** What goes before the data in BIP 340's tagged hash. */
export function tagPrefix(tag: string): Buffer {
  const tagHash = sha256(Buffer.from(tag));
  return Buffer.concat([tagHash, tagHash]);
}

/** A txid or block hash as a node prints it: 32 bytes in internal order become reversed hex. */
export function displayHash(internal: Uint8Array): string {
  return Buffer.from(sized(internal, HASH_SIZE, 'a hash'))
    .reverse()
    .toString('hex');
}

/** The 64 hex digits that a node prints, in either case, as 32 bytes in internal order. */
export function parseDisplayHash(hex: string): Buffer {
  if (!/^[0-9a-f]{64}$/i.test(hex)) throw new WireError('a hash must be 64 hex digits');
  return Buffer.from(hex, 'hex').reverse();
}
