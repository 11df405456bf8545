// Two builds of libsecp256k1 behind one interface. Each is loaded when it is first asked for.
import { createRequire } from 'node:module';
import type * as Tiny from 'tiny-secp256k1';
import { sha256 } from './hash.js';
import { sharedPoint } from './openssl-ecdh.js';

export interface RecoverableSignature {
  /** r ‖ s, with a low s. */
  signature: Uint8Array;
  recoveryId: number;
}

/** Public keys are compressed. Given a bad value, a method gives null or throws what its library throws. */
export interface Backend {
  name: 'native' | 'wasm';
  isPublicKey(key: Uint8Array): boolean;
  isSecretKey(key: Uint8Array): boolean;
  publicKey(secretKey: Uint8Array): Uint8Array | null;
  ecdh(secretKey: Uint8Array, publicKey: Uint8Array): Uint8Array | null;
  addTweak(publicKey: Uint8Array, tweak: Uint8Array): Uint8Array | null;
  sign(digest: Uint8Array, secretKey: Uint8Array): RecoverableSignature;
  recover(digest: Uint8Array, signature: RecoverableSignature): Uint8Array | null;
  verifyEcdsa(digest: Uint8Array, signature: Uint8Array, publicKey: Uint8Array): boolean;
  verifySchnorr(digest: Uint8Array, signature: Uint8Array, xOnlyKey: Uint8Array): boolean;
}

/** What we use of `secp256k1/bindings`, which ships no types. */
interface Bindings {
  publicKeyVerify(key: Uint8Array): boolean;
  privateKeyVerify(key: Uint8Array): boolean;
  publicKeyCreate(secretKey: Uint8Array, compressed: true, output: Uint8Array): Uint8Array;
  publicKeyTweakAdd(publicKey: Uint8Array, tweak: Uint8Array): Uint8Array;
  ecdh(publicKey: Uint8Array, secretKey: Uint8Array, options: object, output: Uint8Array): Uint8Array;
  ecdsaSign(digest: Uint8Array, secretKey: Uint8Array): { signature: Uint8Array; recid: number };
  ecdsaRecover(signature: Uint8Array, recoveryId: number, digest: Uint8Array): Uint8Array;
  ecdsaVerify(signature: Uint8Array, digest: Uint8Array, publicKey: Uint8Array): boolean;
}

const require = createRequire(import.meta.url);

let wasm: Backend | undefined;

export function wasmBackend(): Backend {
  if (wasm) return wasm;
  const tiny = require('tiny-secp256k1') as typeof Tiny;
  wasm = {
    name: 'wasm',
    isPublicKey: (key) => tiny.isPointCompressed(key),
    isSecretKey: (key) => tiny.isPrivate(key),
    publicKey: (secretKey) => tiny.pointFromScalar(secretKey, true),
    // OpenSSL checks the key's range, but would take a short one.
    ecdh: (secretKey, publicKey) =>
      secretKey.length === 32 && tiny.isPointCompressed(publicKey)
        ? sha256(sharedPoint(tiny, secretKey, publicKey))
        : null,
    addTweak: (publicKey, tweak) => tiny.pointAddScalar(publicKey, tweak, true),
    sign: (digest, secretKey) => tiny.signRecoverable(digest, secretKey),
    recover: (digest, { signature, recoveryId }) =>
      tiny.recover(digest, signature, recoveryId as Tiny.RecoveryIdType, true),
    verifyEcdsa: (digest, signature, publicKey) => tiny.verify(digest, publicKey, signature, true),
    verifySchnorr: (digest, signature, xOnlyKey) => tiny.verifySchnorr(digest, xOnlyKey, signature),
  };
  return wasm;
}

/**
 * Undefined where the optional addon is not installed or has no build for this machine. Its libsecp256k1 is an
 * old one, whose ECDH has a short branch on the key: see docs/wire.md.
 */
export function nativeBackend(): Backend | undefined {
  let addon: Bindings;
  try {
    // The package's default entry would fall back to `elliptic` instead of failing.
    addon = require('secp256k1/bindings') as Bindings;
  } catch {
    return undefined;
  }
  return {
    name: 'native',
    isPublicKey: (key) => addon.publicKeyVerify(key),
    isSecretKey: (key) => addon.privateKeyVerify(key),
    // Output from Node's pool spares the addon an allocation outside the heap for each call.
    publicKey: (secretKey) => addon.publicKeyCreate(secretKey, true, Buffer.allocUnsafe(33)),
    ecdh: (secretKey, publicKey) => addon.ecdh(publicKey, secretKey, {}, Buffer.allocUnsafe(32)),
    addTweak: (publicKey, tweak) => addon.publicKeyTweakAdd(publicKey, tweak),
    sign(digest, secretKey) {
      const { signature, recid } = addon.ecdsaSign(digest, secretKey);
      return { signature, recoveryId: recid };
    },
    recover: (digest, { signature, recoveryId }) => addon.ecdsaRecover(signature, recoveryId, digest),
    verifyEcdsa: (digest, signature, publicKey) => addon.ecdsaVerify(signature, digest, publicKey),
    // The addon has no BIP 340.
    verifySchnorr: (digest, signature, xOnlyKey) => wasmBackend().verifySchnorr(digest, signature, xOnlyKey),
  };
}
