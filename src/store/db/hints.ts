// How a 16-byte hint is stored: as two signed integers, of which the first is indexed.

export const HINT_HEAD_SIZE = 8;

export const headOf = (hint: Buffer): bigint => hint.readBigInt64BE(0);
export const tailOf = (hint: Buffer): bigint => hint.readBigInt64BE(HINT_HEAD_SIZE);

const INT8_OID = 20;
const ARRAY_HEAD_SIZE = 20;
const ARRAY_ITEM_SIZE = 4 + HINT_HEAD_SIZE;

/** A loop is several times as fast as `copy` for so few bytes. */
function copyHalf(hint: Buffer, from: number, target: Buffer, at: number): void {
  for (let byte = 0; byte < HINT_HEAD_SIZE; byte++) target[at + byte] = hint[from + byte] as number;
}

/** The value of an `arrivals` row. */
export function joinHeads(hints: readonly Buffer[]): Buffer {
  const heads = Buffer.allocUnsafe(hints.length * HINT_HEAD_SIZE);
  hints.forEach((hint, index) => copyHalf(hint, 0, heads, index * HINT_HEAD_SIZE));
  return heads;
}

/** One half of each hint as a `bigint[]` in Postgres's binary form, which neither side has to spell out. */
export function halvesArray(hints: readonly Buffer[], half: 'head' | 'tail'): Buffer {
  const array = Buffer.alloc(ARRAY_HEAD_SIZE + hints.length * ARRAY_ITEM_SIZE);
  // Dimensions, whether it has nulls, the items' type, their number, and the first index.
  [1, 0, INT8_OID, hints.length, 1].forEach((field, index) => array.writeInt32BE(field, 4 * index));
  hints.forEach((hint, index) => {
    const at = array.writeInt32BE(HINT_HEAD_SIZE, ARRAY_HEAD_SIZE + index * ARRAY_ITEM_SIZE);
    copyHalf(hint, half === 'head' ? 0 : HINT_HEAD_SIZE, array, at);
  });
  return array;
}

/** An array literal, made without the driver's quoting of each element. */
export const integerArray = (values: readonly (number | bigint)[]): string => `{${values.join(',')}}`;
