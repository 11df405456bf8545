// The bytes that have arrived from a stream and are not read yet.
import { asBuffer, inRange, NO_BYTES } from './bytes.js';

/** Storage up to this size is not worth shrinking. */
const SMALL = 1024;

/** Gathers a stream's chunks, split anywhere, so that acts and frames can be taken whole. It has no limit. */
export class ByteQueue {
  /** A pushed chunk, which is full, or our own storage. Bytes before `#end` are never written again. */
  #storage = NO_BYTES;
  #start = 0;
  #end = 0;

  /** The bytes that are pushed and not yet taken. */
  get length(): number {
    return this.#end - this.#start;
  }

  /** The queue may keep `chunk` itself, so the caller must not change it afterwards. */
  push(chunk: Uint8Array): void {
    if (this.length === 0) return this.#use(asBuffer(chunk), chunk.length);
    if (chunk.length > this.#storage.length - this.#end) this.#move(2 * this.length + chunk.length);
    this.#storage.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  /** The next `size` bytes, or undefined until that many have come. They stay valid for ever. */
  take(size: number): Buffer | undefined {
    if (inRange(size, Number.MAX_SAFE_INTEGER, 'a size') > this.length) {
      // The wait may be long: a few bytes must not keep a large chunk alive through it.
      if (this.#storage.buffer.byteLength > SMALL + 4 * this.length) this.#move(this.length);
      return undefined;
    }
    const taken = this.#storage.subarray(this.#start, this.#start + size);
    this.#start += size;
    if (this.length === 0) this.#use(NO_BYTES, 0);
    return taken;
  }

  #move(capacity: number): void {
    const storage = Buffer.alloc(capacity);
    this.#use(storage, this.#storage.copy(storage, 0, this.#start, this.#end));
  }

  #use(storage: Buffer, length: number): void {
    this.#storage = storage;
    this.#start = 0;
    this.#end = length;
  }
}
