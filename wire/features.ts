// The feature bits of wtwire's Init. An even bit is required of the peer, and the odd one after it optional.
import { inRange } from './bytes.js';

/** The numbers of the feature bits in `Init`. A peer must know an even bit, and may ignore an odd one. */
export const Feature = {
  altruistRequired: 0,
  altruistOptional: 1,
  anchorsRequired: 2,
  anchorsOptional: 3,
  taprootRequired: 4,
  taprootOptional: 5,
} as const;

const KNOWN = new Set<number>(Object.values(Feature));
const MAX_BIT = 8 * 0xffff - 1;

/** The even bits among these that are not in `Feature`. A peer that sets any cannot be served. */
export function unknownRequiredFeatures(bits: readonly number[]): number[] {
  return bits.filter((bit) => bit % 2 === 0 && !KNOWN.has(bit));
}

/** Bit 0 is the lowest bit of the last byte. */
export function encodeFeatures(bits: readonly number[]): Buffer {
  const size = bits.reduce(
    (most, bit) => Math.max(most, (inRange(bit, MAX_BIT, 'a feature bit') >> 3) + 1),
    0,
  );
  const vector = Buffer.allocUnsafe(size).fill(0);
  for (const bit of bits) {
    const offset = size - 1 - (bit >> 3);
    vector[offset] = vector.readUInt8(offset) | (1 << (bit & 7));
  }
  return vector;
}

/** The set bits, lowest first. */
export function decodeFeatures(vector: Buffer): number[] {
  // There may be half a million, and an array that grows to that leaves three times its size behind.
  let count = 0;
  for (let byte of vector) for (; byte !== 0; byte &= byte - 1) count++;
  const bits = new Array<number>(count);
  for (let index = 0, found = 0; index < vector.length; index++) {
    let byte = vector.readUInt8(vector.length - 1 - index);
    for (let bit = 8 * index; byte !== 0; bit++, byte >>= 1) if (byte & 1) bits[found++] = bit;
  }
  return bits;
}
