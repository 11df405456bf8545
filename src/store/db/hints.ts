// How a 16-byte hint is stored: as two signed integers, of which the first is indexed.

export const HINT_HEAD_SIZE = 8;

export const headOf = (hint: Buffer): bigint => hint.readBigInt64BE(0);
export const tailOf = (hint: Buffer): bigint => hint.readBigInt64BE(HINT_HEAD_SIZE);

/** The value of an `arrivals` row. */
export function joinHeads(hints: readonly Buffer[]): Buffer {
  const heads = Buffer.allocUnsafe(hints.length * HINT_HEAD_SIZE);
  hints.forEach((hint, index) => hint.copy(heads, index * HINT_HEAD_SIZE, 0, HINT_HEAD_SIZE));
  return heads;
}

/** An array literal, made without the driver's quoting of each element. */
export const integerArray = (values: readonly (number | bigint)[]): string => `{${values.join(',')}}`;
