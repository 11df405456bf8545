// Targets, their 32-bit form, and the work that they stand for.
import { displayHash } from './hash.js';

const SIGN_BIT = 0x800000;

/** Zero for bits that give a negative number, which no hash meets. */
export function targetOf(bits: number): bigint {
  return bits & SIGN_BIT ? 0n : BigInt(bits % SIGN_BIT) << BigInt(8 * ((bits >>> 24) - 3));
}

/** Keeps the target's leading digits, and drops the rest. */
export function bitsOf(target: bigint): number {
  // One bit more than it has, for the sign.
  const size = Math.ceil((target.toString(2).length + 1) / 8);
  return size * 2 ** 24 + Number(target >> BigInt(8 * (size - 3)));
}

/** How many hashes it takes, on average, to meet these bits. */
export const workOf = (bits: number): bigint => 2n ** 256n / (targetOf(bits) + 1n);

export function meetsTarget(hash: Buffer, bits: number, limitBits: number): boolean {
  const target = targetOf(bits);
  return target > 0n && target <= targetOf(limitBits) && BigInt(`0x${displayHash(hash)}`) <= target;
}
