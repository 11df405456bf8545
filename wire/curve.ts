// secp256k1 on the fastest backend that loads, with one behaviour on bad input whichever that is.
import { randomBytes } from 'node:crypto';
import { asBuffer, inRange, sized } from './bytes.js';
import { type Backend, nativeBackend, type RecoverableSignature, wasmBackend } from './curve-backends.js';
import { WireError } from './errors.js';

export const SECRET_KEY_SIZE = 32;
export const PUBLIC_KEY_SIZE = 33;
export const SIGNATURE_SIZE = 64;

/** The order of the group. */
export const CURVE_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;

const ORDER_BYTES = Buffer.from(CURVE_ORDER.toString(16), 'hex');
const BAD_SECRET_KEY = 'the secret key is not a valid secp256k1 key';

/** A secp256k1 key with its public key. */
export interface KeyPair {
  /** 32 bytes, big-endian. */
  secretKey: Buffer;
  /** 33 bytes, compressed. */
  publicKey: Buffer;
}

/** Public keys are compressed, digests are 32 bytes, and signatures are r ‖ s. */
export class Curve {
  readonly name: Backend['name'];
  readonly #backend: Backend;

  constructor(backend: Backend) {
    this.name = backend.name;
    this.#backend = backend;
  }

  isPublicKey(key: Uint8Array): boolean {
    return key.length === PUBLIC_KEY_SIZE && this.#backend.isPublicKey(key);
  }

  isSecretKey(key: Uint8Array): boolean {
    return key.length === SECRET_KEY_SIZE && this.#backend.isSecretKey(key);
  }

  publicKey(secretKey: Uint8Array): Buffer {
    return asBuffer(attempt(() => this.#backend.publicKey(secretKey), BAD_SECRET_KEY));
  }

  /** BOLT 8's ECDH: the SHA-256 of the compressed shared point. */
  ecdh(secretKey: Uint8Array, publicKey: Uint8Array): Buffer {
    sized(publicKey, PUBLIC_KEY_SIZE, 'a public key');
    const multiply = (): Uint8Array | null => this.#backend.ecdh(secretKey, publicKey);
    return asBuffer(attempt(multiply, 'ECDH needs a valid secret key and a valid public key'));
  }

  /** publicKey + tweak × G, as BIP 341 derives an output key. */
  addTweak(publicKey: Uint8Array, tweak: Uint8Array): Buffer {
    sized(publicKey, PUBLIC_KEY_SIZE, 'a public key');
    return asBuffer(
      attempt(() => this.#backend.addTweak(publicKey, tweak), 'the key cannot take this tweak'),
    );
  }

  /** Deterministic ECDSA (RFC 6979). */
  signRecoverable(digest: Uint8Array, secretKey: Uint8Array): { signature: Buffer; recoveryId: number } {
    sized(digest, 32, 'a digest');
    const { signature, recoveryId } = attempt(() => this.#backend.sign(digest, secretKey), BAD_SECRET_KEY);
    return { signature: asBuffer(signature), recoveryId };
  }

  recover(digest: Uint8Array, signature: RecoverableSignature): Buffer {
    inRange(signature.recoveryId, 3, 'the recovery id');
    const recover = (): Uint8Array | null => this.#backend.recover(digest, signature);
    return asBuffer(attempt(recover, 'no key can be recovered from the signature'));
  }

  /** A high s is refused, as Bitcoin nodes refuse it. */
  verifyEcdsa(digest: Uint8Array, signature: Uint8Array, publicKey: Uint8Array): boolean {
    if (!isSignature(signature) || !this.isPublicKey(publicKey)) return false;
    return this.#backend.verifyEcdsa(sized(digest, 32, 'a digest'), signature, publicKey);
  }

  /** BIP 340. */
  verifySchnorr(digest: Uint8Array, signature: Uint8Array, xOnlyKey: Uint8Array): boolean {
    if (!isSignature(signature) || !this.isPublicKey(evenKey(xOnlyKey))) return false;
    return this.#backend.verifySchnorr(sized(digest, 32, 'a digest'), signature, xOnlyKey);
  }
}

function attempt<Result>(operation: () => Result | null, failure: string): Result {
  let result: Result | null;
  try {
    result = operation();
  } catch (cause) {
    throw new WireError(failure, { cause });
  }
  if (result === null) throw new WireError(failure);
  return result;
}

function isSignature(bytes: Uint8Array): boolean {
  return (
    bytes.length === SIGNATURE_SIZE &&
    ORDER_BYTES.compare(bytes, 0, 32) > 0 &&
    ORDER_BYTES.compare(bytes, 32, 64) > 0
  );
}

/** The compressed key that an x-only key stands for. */
export function evenKey(xOnlyKey: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from([0x02]), xOnlyKey]);
}

export const curve = new Curve(nativeBackend() ?? wasmBackend());

/** A valid secp256k1 secret key of 32 bytes, from the system's secure source of randomness. */
export function randomSecretKey(): Buffer {
  for (;;) {
    const candidate = randomBytes(SECRET_KEY_SIZE);
    if (curve.isSecretKey(candidate)) return candidate;
  }
}

/** Derives the public key, and throws for an invalid secret key. The pair holds `secretKey`, not a copy. */
export function keyPair(secretKey: Uint8Array): KeyPair {
  return { secretKey: asBuffer(secretKey), publicKey: curve.publicKey(secretKey) };
}
