// Seeded property tests, and the generators that they share.
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { curve, keyPair } from '../../wire/curve.js';

export function check(property, numRuns = 200) {
  fc.assert(property, { seed: 9911, numRuns });
}

/** fast-check favours edge values, which suits keys and hashes, but is slow to fill a long array. */
export const bytes = (minLength: number, maxLength = minLength) =>
  maxLength <= 32
    ? fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array))
    : fc
        .tuple(fc.integer({ min: minLength, max: maxLength }), fc.nat())
        .map(([outputLength, seed]) =>
          createHash('shake128', { outputLength }).update(String(seed)).digest(),
        );

export const u16 = fc.nat(0xffff);
export const u32 = fc.integer({ min: 0, max: 0xffffffff });
export const u64 = fc.bigInt(0n, 2n ** 64n - 1n);

export const keyPairs = bytes(32)
  .filter((secretKey) => curve.isSecretKey(secretKey))
  .map(keyPair);

export const fixedKeys = (fill: number) => keyPair(Buffer.alloc(32, fill));

export function flipBit(original: Buffer, bit: number) {
  const changed = Buffer.from(original);
  changed[(bit >> 3) % changed.length] ^= 1 << (bit & 7);
  return changed;
}
