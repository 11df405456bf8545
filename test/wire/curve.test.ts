import { execFileSync } from 'node:child_process';
import { schnorr, secp256k1 } from '@noble/curves/secp256k1.js';
import fc from 'fast-check';
import * as tiny from 'tiny-secp256k1';
import { describe, expect, test, vi } from 'vitest';
import { nativeBackend, wasmBackend } from '../../wire/curve-backends.js';
import { Curve, CURVE_ORDER, curve as chosen, randomSecretKey } from '../../wire/curve.js';
import { toDer, withLowS } from '../../wire/ecdsa-signature.js';
import { WireError } from '../../wire/errors.js';
import { sha256 } from '../../wire/hash.js';
import { sharedPoint } from '../../wire/openssl-ecdh.js';
import { bytes, check, fixedKeys, flipBit, keyPairs } from './properties.js';

const { Point, Signature } = secp256k1;
const scalar = (value: bigint) => Buffer.from(value.toString(16).padStart(64, '0'), 'hex');
const numberOf = (value: Buffer) => BigInt(`0x${value.toString('hex')}`);
const negateS = (signature: Buffer) =>
  Buffer.concat([signature.subarray(0, 32), scalar(CURVE_ORDER - numberOf(signature.subarray(32)))]);
const native = nativeBackend();

describe.for([
  ['native', native],
  ['wasm', wasmBackend()],
])('the %s backend', ([, backend]) => {
  if (!backend) return test.skip('has no build for this machine');
  const curve = new Curve(backend);
  const { secretKey, publicKey } = fixedKeys(1);
  const digest = sha256(secretKey);
  const { signature } = curve.signRecoverable(digest, secretKey);

  test('agrees with noble on keys, ECDH and tweaks', () => {
    const property = fc.property(keyPairs, keyPairs, (ours, theirs) => {
      expect(curve.publicKey(ours.secretKey)).toEqual(Buffer.from(secp256k1.getPublicKey(ours.secretKey)));
      const shared = secp256k1.getSharedSecret(ours.secretKey, theirs.publicKey);
      expect(curve.ecdh(ours.secretKey, theirs.publicKey)).toEqual(sha256(shared));
      const sum = Point.fromBytes(ours.publicKey).add(Point.fromBytes(theirs.publicKey));
      expect(curve.addTweak(ours.publicKey, theirs.secretKey)).toEqual(Buffer.from(sum.toBytes()));
    });
    check(property, 20);
  });

  test('agrees with noble on ECDH with the smallest and largest keys', () => {
    const keys = [1n, 2n, 3n, CURVE_ORDER - 2n, CURVE_ORDER - 1n].map(scalar);
    for (const ours of [...keys, secretKey]) {
      for (const theirs of keys.map((key) => curve.publicKey(key)))
        expect(curve.ecdh(ours, theirs)).toEqual(sha256(secp256k1.getSharedSecret(ours, theirs)));
    }
  });

  test('agrees with noble on ECDSA and Schnorr', () => {
    const property = fc.property(keyPairs, bytes(32), fc.nat(511), (keys, message, bit) => {
      const signed = curve.signRecoverable(message, keys.secretKey);
      const reference = secp256k1.sign(message, keys.secretKey, { prehash: false, format: 'recovered' });
      expect([signed.recoveryId, ...signed.signature]).toEqual([...reference]);
      expect(curve.recover(message, signed)).toEqual(keys.publicKey);
      expect(curve.verifyEcdsa(message, signed.signature, keys.publicKey)).toBe(true);
      expect(curve.verifyEcdsa(message, flipBit(signed.signature, bit), keys.publicKey)).toBe(false);
      expect(curve.verifyEcdsa(message, negateS(signed.signature), keys.publicKey)).toBe(false);

      const bip340 = Buffer.from(schnorr.sign(message, keys.secretKey, message));
      expect(curve.verifySchnorr(message, bip340, keys.publicKey.subarray(1))).toBe(true);
      expect(curve.verifySchnorr(message, flipBit(bip340, bit), keys.publicKey.subarray(1))).toBe(false);
    });
    check(property, 20);
  });

  test('agrees with noble on which bytes are a public key', () => {
    const property = fc.property(fc.nat(7), bytes(32), (prefix, x) => {
      const key = Buffer.from([prefix, ...x]);
      expect(curve.isPublicKey(key)).toBe(secp256k1.utils.isValidPublicKey(key, true));
    });
    check(property);
  });

  test('refuses bad secret keys', () => {
    for (const bad of [scalar(0n), scalar(CURVE_ORDER), Buffer.alloc(31, 1), Buffer.alloc(0)]) {
      expect(curve.isSecretKey(bad)).toBe(false);
      expect(() => curve.publicKey(bad)).toThrow(WireError);
      expect(() => curve.ecdh(bad, publicKey)).toThrow(WireError);
      expect(() => curve.signRecoverable(digest, bad)).toThrow(WireError);
    }
    expect(curve.isSecretKey(scalar(CURVE_ORDER - 1n))).toBe(true);
  });

  test('refuses bad public keys, uncompressed ones too', () => {
    const offCurve = Buffer.from([2, ...scalar(5n)]);
    const overField = Buffer.from([2, ...Buffer.alloc(32, 0xff)]);
    for (const bad of [
      offCurve,
      overField,
      Buffer.alloc(33),
      Buffer.alloc(0),
      secp256k1.getPublicKey(secretKey, false),
    ]) {
      expect(curve.isPublicKey(bad)).toBe(false);
      expect(() => curve.ecdh(secretKey, bad)).toThrow(WireError);
      expect(() => curve.addTweak(bad, secretKey)).toThrow(WireError);
      expect(curve.verifyEcdsa(digest, signature, bad)).toBe(false);
      expect(curve.verifySchnorr(digest, signature, bad.subarray(1))).toBe(false);
    }
  });

  test('refuses malformed signatures', () => {
    for (const bad of [Buffer.alloc(64), Buffer.alloc(64, 0xff), signature.subarray(1)]) {
      expect(curve.verifyEcdsa(digest, bad, publicKey)).toBe(false);
      expect(curve.verifySchnorr(digest, bad, publicKey.subarray(1))).toBe(false);
      expect(() => curve.recover(digest, { signature: bad, recoveryId: 0 })).toThrow(WireError);
    }
    for (const recoveryId of [-1, 2, 4]) {
      expect(() => curve.recover(digest, { signature, recoveryId })).toThrow(WireError);
    }
  });

  // An error thrown through WebAssembly frames can leak their stack, until every call fails.
  test('still works after 10,000 bad keys', () => {
    const bad = Buffer.from([2, ...scalar(5n)]);
    const before = curve.ecdh(secretKey, publicKey);
    for (let count = 0; count < 10_000; count++) {
      try {
        curve.ecdh(secretKey, bad);
      } catch (error) {
        if (!(error instanceof WireError)) throw error;
      }
    }
    expect(curve.ecdh(secretKey, publicKey)).toEqual(before);
  });
});

test("OpenSSL's ECDH keeps the secret key from WebAssembly, whose time would depend on it", () => {
  const [{ secretKey }, { publicKey }] = [fixedKeys(1), fixedKeys(2)];
  const allowed = { pointAdd: vi.fn(tiny.pointAdd), pointAddScalar: vi.fn(tiny.pointAddScalar) };
  expect(sharedPoint(allowed, secretKey, publicKey)).toEqual(
    Buffer.from(secp256k1.getSharedSecret(secretKey, publicKey)),
  );
  expect(allowed.pointAddScalar.mock.calls).toEqual([[publicKey, scalar(1n), true]]);
});

describe('the choice of backend', () => {
  const choose = (...flags: string[]) => {
    const program = `
      const { curve, keyPair, randomSecretKey } = await import('./dist/wire/curve.js');
      keyPair(randomSecretKey());
      const { cache } = (await import('node:module')).createRequire(process.cwd() + '/');
      console.log(curve.name, Object.keys(cache).some((path) => path.includes('tiny-secp256k1')));`;
    return execFileSync(process.execPath, [...flags, '--input-type=module', '-e', program], {
      encoding: 'utf8',
    });
  };

  test('is the native one, with WebAssembly left unloaded', ({ skip }) => {
    skip(!native, 'the native backend has no build for this machine');
    expect(choose()).toBe('native false\n');
  });

  test('falls back to WebAssembly when no addon loads', () => {
    expect(choose('--no-addons')).toBe('wasm true\n');
  });
});

test('random secret keys are valid and differ', () => {
  expect(chosen.isSecretKey(randomSecretKey())).toBe(true);
  expect(randomSecretKey()).not.toEqual(randomSecretKey());
});

test("DER and low s equal noble's, for numbers of every length", () => {
  const numbers = bytes(1, 32)
    .map(numberOf)
    .filter((value) => value > 0n && value < CURVE_ORDER);
  const property = fc.property(numbers, numbers, fc.boolean(), (r, s, isNegated) => {
    const reference = new Signature(r, isNegated ? CURVE_ORDER - s : s);
    const signature = Buffer.from(reference.toBytes());
    expect(toDer(signature)).toEqual(Buffer.from(reference.toBytes('der')));
    expect(withLowS(signature)).toEqual(reference.hasHighS() ? negateS(signature) : signature);
  });
  check(property, 500);
});
