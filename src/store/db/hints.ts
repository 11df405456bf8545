// How a 16-byte hint is stored: as two signed integers, of which the first is indexed.
import { HINT_SIZE } from '../../../wire/blob.js';

export const HINT_HEAD_SIZE = 8;

export const headOf = (hint: Buffer): bigint => hint.readBigInt64BE(0);
export const tailOf = (hint: Buffer): bigint => hint.readBigInt64BE(HINT_HEAD_SIZE);

const INT8_OID = 20;
const ARRAY_HEAD_SIZE = 20;
const ARRAY_ITEM_SIZE = 4 + HINT_HEAD_SIZE;

/** Hints end to end. A block gives twelve thousand, and an object for each would keep the collector busy. */
export class HintList implements Iterable<Buffer> {
  constructor(readonly bytes: Buffer) {}

  static of(hints: Iterable<Buffer>): HintList {
    return hints instanceof HintList ? hints : new HintList(Buffer.concat([...hints]));
  }

  get length(): number {
    return this.bytes.length / HINT_SIZE;
  }

  at(index: number): Buffer {
    return this.bytes.subarray(index * HINT_SIZE, (index + 1) * HINT_SIZE);
  }

  *[Symbol.iterator](): Generator<Buffer> {
    for (let index = 0; index < this.length; index++) yield this.at(index);
  }

  /** In lists of about `size`. Hints that lie near each other in an index come together, and so share its pages. */
  slices(size: number): HintList[] {
    if (this.length <= size) return [this];
    const { bytes } = this;
    const byFirstByte = Array.from({ length: 256 }, (): number[] => []);
    for (let at = 0; at < bytes.length; at += HINT_SIZE) byFirstByte[bytes[at] as number]?.push(at);
    const sorted = Buffer.allocUnsafe(bytes.length);
    let to = 0;
    for (const starts of byFirstByte)
      for (const from of starts)
        for (let byte = 0; byte < HINT_SIZE; byte++) sorted[to++] = bytes[from + byte] as number;
    const step = size * HINT_SIZE;
    return Array.from(
      { length: Math.ceil(sorted.length / step) },
      (_, index) => new HintList(sorted.subarray(index * step, (index + 1) * step)),
    );
  }

  /** Their first halves, end to end, as `arrivals` and `scanned_blocks` hold them. */
  heads(): Buffer {
    const heads = Buffer.allocUnsafe(this.length * HINT_HEAD_SIZE);
    for (let index = 0; index < this.length; index++)
      this.#copyHalf(index * HINT_SIZE, heads, index * HINT_HEAD_SIZE);
    return heads;
  }

  /** One half of each hint as a `bigint[]` in Postgres's binary form, which neither side has to spell out. */
  halvesArray(half: 'head' | 'tail'): Buffer {
    const array = Buffer.alloc(ARRAY_HEAD_SIZE + this.length * ARRAY_ITEM_SIZE);
    // Dimensions, whether it has nulls, the items' type, their number, and the first index.
    [1, 0, INT8_OID, this.length, 1].forEach((field, index) => array.writeInt32BE(field, 4 * index));
    for (let index = 0; index < this.length; index++) {
      const at = array.writeInt32BE(HINT_HEAD_SIZE, ARRAY_HEAD_SIZE + index * ARRAY_ITEM_SIZE);
      this.#copyHalf(index * HINT_SIZE + (half === 'head' ? 0 : HINT_HEAD_SIZE), array, at);
    }
    return array;
  }

  /** A loop is several times as fast as `copy` for so few bytes. */
  #copyHalf(from: number, target: Buffer, at: number): void {
    for (let byte = 0; byte < HINT_HEAD_SIZE; byte++) target[at + byte] = this.bytes[from + byte] as number;
  }
}

/** An array literal, made without the driver's quoting of each element. */
export const integerArray = (values: readonly (number | bigint)[]): string => `{${values.join(',')}}`;
