// Hints and blobs: a backup is filed under one hash of the revoked txid and encrypted with another.
import { randomBytes } from 'node:crypto';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { sized } from './bytes.js';
import { TAG_SIZE } from './cipher-backends.js';
import { open } from './cipher.js';
import { WireError } from './errors.js';
import { HASH_SIZE, sha256, sha256Into } from './hash.js';
import { decodeKit, encodeKit, type JusticeKit, KIT_SIZES } from './justice-kit.js';

export type { JusticeKit };

export const HINT_SIZE = 16;

/**
 * The altruist blob types: 2 for legacy channels, 6 for anchors, 10 for staging taproot and 26 for taproot.
 */
export const BLOB_TYPES = [2, 6, 10, 26] as const;

/** One of `BLOB_TYPES`. It decides the kit's version, the scripts and the penalty's fee. */
export type BlobType = (typeof BLOB_TYPES)[number];

const NONCE_SIZE = 24;
const CHANNELS: Record<number, string> = { 2: 'legacy', 6: 'anchors', 10: 'taproot-staging', 26: 'taproot' };

/** Whether it is among `BLOB_TYPES`. The reward types are not. */
export function isBlobType(value: number): value is BlobType {
  return BLOB_TYPES.includes(value as BlobType);
}

/** `legacy`, `anchors`, `taproot-staging` or `taproot`, or else `unknown blob type N`. */
export function describeBlobType(type: number): string {
  return CHANNELS[type] ?? `unknown blob type ${type}`;
}

export function kitVersion(type: BlobType): JusticeKit['version'] {
  if (!isBlobType(type)) throw new WireError(`the blob type must be one of ${BLOB_TYPES.join(', ')}`);
  return type === 2 || type === 6 ? 0 : 1;
}

/** The bytes in a blob of this type: 314, or 340 for taproot. */
export function blobSize(type: BlobType): number {
  return NONCE_SIZE + KIT_SIZES[kitVersion(type)] + TAG_SIZE;
}

/** The 16 bytes under which a backup is filed. `txid` is the revoked commitment's, in internal order. */
export function breachHint(txid: Uint8Array): Buffer {
  return sha256Into(Buffer.allocUnsafe(HINT_SIZE), sized(txid, HASH_SIZE, 'a txid'));
}

/** `breachHint` of each of these txids. Both lie end to end. */
export function breachHints(txids: Buffer): Buffer {
  const hints = Buffer.allocUnsafe((txids.length / HASH_SIZE) * HINT_SIZE);
  // Each hash's second half is written over by the next.
  const { buffer, byteOffset } = txids;
  for (let from = 0, to = 0; from < txids.length; from += HASH_SIZE, to += HINT_SIZE)
    sha256Into(hints, new Uint8Array(buffer, byteOffset + from, HASH_SIZE), to);
  return hints;
}

/** The 32-byte key of a backup's blob. `txid` is the revoked commitment's, in internal order. */
export function breachKey(txid: Uint8Array): Buffer {
  return sha256(sized(txid, HASH_SIZE, 'a txid'), txid);
}

/**
 * The nonce, then the kit in XChaCha20-Poly1305 under `breachKey(txid)`. The nonce has 24 bytes, and is
 * random unless given. The kit's signatures are not checked.
 */
export function encryptBlob(
  kit: JusticeKit,
  txid: Uint8Array,
  nonce: Uint8Array = randomBytes(NONCE_SIZE),
): Buffer {
  const cipher = xchacha20poly1305(breachKey(txid), sized(nonce, NONCE_SIZE, 'the nonce'));
  return Buffer.concat([nonce, cipher.encrypt(encodeKit(kit))]);
}

/**
 * The kit in a blob. Throws if the size is not that of `blobType`, or if `txid`, in internal order, does not
 * open it. `buildJustice` checks its keys and signatures.
 */
export function decryptBlob(blobType: BlobType, blob: Uint8Array, txid: Uint8Array): JusticeKit {
  sized(blob, blobSize(blobType), `a blob of type ${blobType}`);
  const cipher = xchacha20poly1305(breachKey(txid), blob.subarray(0, NONCE_SIZE));
  const plaintext = open(cipher, blob.subarray(NONCE_SIZE));
  if (!plaintext) throw new WireError("the blob does not decrypt with this transaction's id");
  return decodeKit(kitVersion(blobType), plaintext);
}
