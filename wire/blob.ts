// Hints and blobs: a backup is filed under one hash of the revoked txid and encrypted with another.
import { randomBytes } from 'node:crypto';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { sized } from './bytes.js';
import { TAG_SIZE } from './cipher-backends.js';
import { open } from './cipher.js';
import { WireError } from './errors.js';
import { HASH_SIZE, sha256 } from './hash.js';
import { decodeKit, encodeKit, type JusticeKit, KIT_SIZES } from './justice-kit.js';

export type { JusticeKit };

export const HINT_SIZE = 16;

/** The altruist types. */
export const BLOB_TYPES = [2, 6, 10, 26] as const;

export type BlobType = (typeof BLOB_TYPES)[number];

const NONCE_SIZE = 24;
const CHANNELS: Record<number, string> = { 2: 'legacy', 6: 'anchors', 10: 'taproot-staging', 26: 'taproot' };

export function isBlobType(value: number): value is BlobType {
  return BLOB_TYPES.includes(value as BlobType);
}

/** The kind of channel that a blob type protects. */
export function describeBlobType(type: number): string {
  return CHANNELS[type] ?? `unknown blob type ${type}`;
}

export function kitVersion(type: BlobType): JusticeKit['version'] {
  if (!isBlobType(type)) throw new WireError(`the blob type must be one of ${BLOB_TYPES.join(', ')}`);
  return type === 2 || type === 6 ? 0 : 1;
}

export function blobSize(type: BlobType): number {
  return NONCE_SIZE + KIT_SIZES[kitVersion(type)] + TAG_SIZE;
}

export function breachHint(txid: Uint8Array): Buffer {
  return sha256(sized(txid, HASH_SIZE, 'a txid')).subarray(0, HINT_SIZE);
}

export function breachKey(txid: Uint8Array): Buffer {
  return sha256(sized(txid, HASH_SIZE, 'a txid'), txid);
}

export function encryptBlob(
  kit: JusticeKit,
  txid: Uint8Array,
  nonce: Uint8Array = randomBytes(NONCE_SIZE),
): Buffer {
  const cipher = xchacha20poly1305(breachKey(txid), sized(nonce, NONCE_SIZE, 'the nonce'));
  return Buffer.concat([nonce, cipher.encrypt(encodeKit(kit))]);
}

export function decryptBlob(blobType: BlobType, blob: Uint8Array, txid: Uint8Array): JusticeKit {
  sized(blob, blobSize(blobType), `a blob of type ${blobType}`);
  const cipher = xchacha20poly1305(breachKey(txid), blob.subarray(0, NONCE_SIZE));
  const plaintext = open(cipher, blob.subarray(NONCE_SIZE));
  if (!plaintext) throw new WireError("the blob does not decrypt with this transaction's id");
  return decodeKit(kitVersion(blobType), plaintext);
}
