// What the users of ChaCha20-Poly1305 share, and BOLT 8's nonces and key derivation.
import { asBuffer } from './bytes.js';
import { type Aead, type CipherBackend, nobleCipher, NONCE_SIZE, sodiumCipher } from './cipher-backends.js';
import { HASH_SIZE, sha256Latin1 } from './hash.js';

// Loaded at first use, since most commands shake no hands.
let chacha20poly1305: CipherBackend | undefined;

/** RFC 8439, with the nonce laid out as in BOLT 8: 32 zero bits, then a little-endian counter. */
export function aead(key: Uint8Array, counter: number, associatedData?: Uint8Array): Aead {
  const nonce = Buffer.allocUnsafe(NONCE_SIZE).fill(0);
  nonce.writeUInt32LE(counter, 4);
  chacha20poly1305 ??= sodiumCipher() ?? nobleCipher;
  return chacha20poly1305(key, nonce, associatedData);
}

/** The plaintext, or undefined if the ciphertext is not authentic. */
export function open(cipher: Aead, ciphertext: Uint8Array): Buffer | undefined {
  try {
    return asBuffer(cipher.decrypt(ciphertext));
  } catch {
    return undefined;
  }
}

const BLOCK_SIZE = 64;
const inner = Buffer.alloc(BLOCK_SIZE + HASH_SIZE + 1);
const outer = Buffer.alloc(BLOCK_SIZE + HASH_SIZE);

/**
 * HMAC-SHA-256 (RFC 2104) for a 32-byte key and a message of 33 bytes at most. A handshake needs twelve,
 * and two one-shot hashes over standing buffers take about half the time of `createHmac`.
 */
function hmac(key: Uint8Array, message: Uint8Array): Buffer {
  for (let index = 0; index < BLOCK_SIZE; index++) {
    const byte = index < key.length ? (key[index] ?? 0) : 0;
    inner[index] = byte ^ 0x36;
    outer[index] = byte ^ 0x5c;
  }
  inner.set(message, BLOCK_SIZE);
  outer.write(sha256Latin1(inner.subarray(0, BLOCK_SIZE + message.length)), BLOCK_SIZE, 'latin1');
  return Buffer.from(sha256Latin1(outer), 'latin1');
}

const FIRST = Buffer.from([1]);
const SECOND = Buffer.from([2]);

/** BOLT 8's HKDF (RFC 5869, no info): two keys from a 32-byte salt and a secret of 32 bytes at most. */
export function hkdf(salt: Uint8Array, secret: Uint8Array): [Buffer, Buffer] {
  const pseudoRandomKey = hmac(salt, secret);
  const first = hmac(pseudoRandomKey, FIRST);
  return [first, hmac(pseudoRandomKey, Buffer.concat([first, SECOND]))];
}
