// Two builds of ChaCha20-Poly1305 (RFC 8439) behind one interface.
import { createRequire } from 'node:module';
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';

export const NONCE_SIZE = 12;
export const TAG_SIZE = 16;

/** For one message. `decrypt` throws unless the ciphertext is authentic. */
export interface Aead {
  encrypt(plaintext: Uint8Array): Uint8Array;
  decrypt(ciphertext: Uint8Array): Uint8Array;
}

export type CipherBackend = (key: Uint8Array, nonce: Uint8Array, associatedData?: Uint8Array) => Aead;

/** What we use of `sodium-native`, which ships no types. */
interface Sodium {
  crypto_aead_chacha20poly1305_ietf_encrypt(
    output: Uint8Array,
    plaintext: Uint8Array,
    associatedData: Uint8Array | undefined,
    unused: null,
    nonce: Uint8Array,
    key: Uint8Array,
  ): number;
  crypto_aead_chacha20poly1305_ietf_decrypt(
    output: Uint8Array,
    unused: null,
    ciphertext: Uint8Array,
    associatedData: Uint8Array | undefined,
    nonce: Uint8Array,
    key: Uint8Array,
  ): number;
}

export const nobleCipher: CipherBackend = chacha20poly1305;

/** Undefined where the optional addon is not installed or has no build for this machine. */
export function sodiumCipher(): CipherBackend | undefined {
  let sodium: Sodium;
  try {
    sodium = createRequire(import.meta.url)('sodium-native') as Sodium;
  } catch {
    return undefined;
  }
  return (key, nonce, associatedData) => ({
    encrypt(plaintext) {
      const output = Buffer.allocUnsafe(plaintext.length + TAG_SIZE);
      sodium.crypto_aead_chacha20poly1305_ietf_encrypt(output, plaintext, associatedData, null, nonce, key);
      return output;
    },
    decrypt(ciphertext) {
      // Not from Node's pool: callers keep the plaintext, and the pool's other bytes include keys.
      const output = Buffer.allocUnsafeSlow(ciphertext.length - TAG_SIZE);
      const size = sodium.crypto_aead_chacha20poly1305_ietf_decrypt(
        output,
        null,
        ciphertext,
        associatedData,
        nonce,
        key,
      );
      // The addon's own check takes an unsigned -1 for a negative number, which may not hold in every build.
      if (size !== output.length) throw new Error('the ciphertext is not authentic');
      return output;
    },
  });
}
