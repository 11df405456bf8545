// A cursor over untrusted bytes: every read is bounds-checked.
import { asBuffer, NO_BYTES } from './bytes.js';
import { WireError } from './errors.js';

export class ByteReader {
  readonly source: Buffer;
  readonly #subject: string;
  #offset = 0;

  /** `subject` names the bytes in errors. */
  constructor(source: Uint8Array, subject: string) {
    this.source = asBuffer(source);
    this.#subject = subject;
  }

  get offset(): number {
    return this.#offset;
  }

  /** Moves past `size` bytes and gives the offset of the first. */
  skip(size: number): number {
    const start = this.#offset;
    if (size > this.source.length - start) {
      throw new WireError(
        `${this.#subject} is truncated: it has ${this.source.length} bytes and needs at least ${start + size}`,
      );
    }
    this.#offset += size;
    return start;
  }

  /** A view of the source, not a copy. */
  bytes(size: number): Buffer {
    // A witness may hold a million empty items; they share one object.
    return size === 0 ? NO_BYTES : this.source.subarray(this.skip(size), this.#offset);
  }

  u8(): number {
    return this.source.readUInt8(this.skip(1));
  }

  u16BE(): number {
    return this.source.readUInt16BE(this.skip(2));
  }

  u32BE(): number {
    return this.source.readUInt32BE(this.skip(4));
  }

  u64BE(): bigint {
    return this.source.readBigUInt64BE(this.skip(8));
  }

  u32LE(): number {
    return this.source.readUInt32LE(this.skip(4));
  }

  u64LE(): bigint {
    return this.source.readBigUInt64LE(this.skip(8));
  }

  /** A length, or a count of items that take at least a byte each. */
  compactSize(): number {
    const first = this.u8();
    if (first < 0xfd) return first;
    if (first === 0xff) throw new WireError(`${this.#subject} holds a length of more than 32 bits`);
    const value = first === 0xfd ? this.source.readUInt16LE(this.skip(2)) : this.u32LE();
    if (value < (first === 0xfd ? 0xfd : 0x10000)) {
      throw new WireError(`${this.#subject} holds a length that is not in its shortest form`);
    }
    return value;
  }

  varBytes(): Buffer {
    return this.bytes(this.compactSize());
  }

  /** A count and then the items. The array grows as they are read, so a false count costs nothing. */
  list<Item>(readItem: () => Item): Item[] {
    const items: Item[] = [];
    for (let left = this.compactSize(); left > 0; left--) items.push(readItem());
    return items;
  }

  expectEnd(): void {
    const extra = this.source.length - this.#offset;
    if (extra > 0) throw new WireError(`${this.#subject} has ${extra} trailing bytes`);
  }
}
