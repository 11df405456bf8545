// Records that start with a hint, packed into one buffer: a million objects would not fit the memory.
import { HINT_SIZE } from '../../wire/blob.js';

export class HintList {
  #bytes = Buffer.alloc(0);
  #end = 0;

  constructor(readonly recordSize: number) {}

  get length(): number {
    return this.#end / this.recordSize;
  }

  /** Takes whole records. */
  add(records: Buffer): void {
    if (this.#end + records.length > this.#bytes.length) {
      const larger = Buffer.alloc(2 * (this.#end + records.length));
      this.#bytes.copy(larger, 0, 0, this.#end);
      this.#bytes = larger;
    }
    this.#end += records.copy(this.#bytes, this.#end);
  }

  /** A view of the records from `first` on. */
  slice(first: number, count = 1): Buffer {
    return this.#bytes.subarray(
      first * this.recordSize,
      Math.min((first + count) * this.recordSize, this.#end),
    );
  }

  /** Negative if the hint of the record at `place` comes before the one at `offset` in `bytes`. */
  #compare(place: number, bytes: Buffer, offset: number): number {
    const own = place * this.recordSize;
    return (
      this.#bytes.readUInt32BE(own) - bytes.readUInt32BE(offset) ||
      this.#bytes.compare(bytes, offset, offset + HINT_SIZE, own, own + HINT_SIZE)
    );
  }

  isSorted(): boolean {
    for (let place = 1; place < this.length; place++)
      if (this.#compare(place - 1, this.#bytes, place * this.recordSize) > 0) return false;
    return true;
  }

  sort(): void {
    const { recordSize, length } = this;
    const order = new Uint32Array(length).map((_, place) => place);
    order.sort((a, b) => this.#compare(a, this.#bytes, b * recordSize));
    const sorted = Buffer.alloc(this.#end);
    order.forEach((from, to) =>
      this.#bytes.copy(sorted, to * recordSize, from * recordSize, (from + 1) * recordSize),
    );
    this.#bytes = sorted;
  }

  /** In a sorted list, the record with this hint. */
  find(hint: Buffer): Buffer | undefined {
    for (let [low, high] = [0, this.length]; low < high;) {
      const middle = (low + high) >>> 1;
      const order = this.#compare(middle, hint, 0);
      if (order === 0) return this.slice(middle);
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return undefined;
  }
}
