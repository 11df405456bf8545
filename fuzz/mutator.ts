// Makes a new input from the corpus by a few random edits. One seed gives one sequence of choices.
import { compactSize } from '../wire/bytes.js';
import type { Comparison } from './coverage.js';

const EDGE_VALUES = [
  0,
  1,
  0x7f,
  0x80,
  0xfc,
  0xfd,
  0xfe,
  0xff,
  0x100,
  0x7fff,
  0x8000,
  0xffff,
  2 ** 31,
  2 ** 32 - 1,
];

const splice = (input: Buffer, at: number, removed: number, added: Buffer) =>
  Buffer.concat([input.subarray(0, at), added, input.subarray(at + removed)]);

export class Mutator {
  #state: number;

  constructor(
    seed: number,
    private readonly corpus: Buffer[],
    private readonly comparisons: Map<number, Comparison>,
  ) {
    this.#state = seed | 1;
  }

  next(): Buffer {
    return this.#edit(this.#pick(this.corpus));
  }

  /** An edit of one of `large`, or a small input with one piece repeated, up to `maxSize`. */
  nextLarge(large: Buffer[], maxSize: number): Buffer {
    // Most stretched inputs are refused at once, so they can have most of the runs.
    const isStretched = large.length === 0 || this.#below(8) > 0;
    const input = isStretched
      ? this.#stretch(this.#pick(this.corpus), maxSize)
      : this.#edit(this.#pick(large));
    return input.subarray(0, maxSize);
  }

  /** If the piece is the first item of a list, the byte before it is a count, which may be raised to match. */
  #stretch(input: Buffer, maxSize: number): Buffer {
    const at = this.#below(input.length);
    const piece = input.subarray(at, at + this.#span());
    if (piece.length === 0) return input;
    const room = Math.max(0, maxSize - input.length - 4) >> this.#below(4);
    const copies = Math.floor(room / piece.length);
    const run = Buffer.alloc(copies * piece.length, piece);
    if (at === 0 || this.#below(2)) return splice(input, at, 0, run);
    return splice(input, at - 1, 1, Buffer.concat([compactSize(input[at - 1] + copies), run]));
  }

  #edit(original: Buffer): Buffer {
    let input = original;
    for (let edits = 1 << this.#below(3); edits > 0; edits--) {
      input = this.#pick(this.#edits)(input, this.#below(input.length + 1));
    }
    return input;
  }

  readonly #edits: ((input: Buffer, at: number) => Buffer)[] = [
    (input, at) => splice(input, at, 1, Buffer.from([input[at] ^ (1 << this.#below(8))])),
    (input, at) => splice(input, at, 1, Buffer.from([input[at] + this.#below(17) - 8])),
    (input, at) => splice(input, at, 1, this.#randomBytes(1)),
    (input, at) => splice(input, at, 0, this.#randomBytes(this.#span())),
    (input, at) => splice(input, at, 0, Buffer.alloc(this.#span(), this.#below(256))),
    (input, at) => splice(input, at, this.#span(), Buffer.alloc(0)),
    (input, at) => splice(input, at, 0, this.#pieceOf(input)),
    (input, at) => Buffer.concat([input.subarray(0, at), this.#pick(this.corpus).subarray(at)]),
    (input, at) => this.#overwrite(input, at, this.#pieceOf(this.#pick(this.corpus))),
    (input, at) => this.#overwrite(input, at, Buffer.alloc(this.#span(), this.#pick([0, 0xff]))),
    (input, at) => this.#overwrite(input, at, this.#encoder()(this.#pick(EDGE_VALUES))),
    (input, at) => this.#satisfyComparison(input, at),
  ];

  /** Where the input holds one side of a comparison, puts the other. */
  #satisfyComparison(input: Buffer, at: number): Buffer {
    if (this.comparisons.size === 0) return input;
    const encode = this.#encoder();
    const sides = this.#pick([...this.comparisons.values()]).map((side) =>
      typeof side === 'string' ? Buffer.from(side) : encode(side),
    );
    const [held, wanted] = this.#below(2) ? sides : sides.reverse();
    const found = input.indexOf(held, this.#pick([0, at]));
    return found < 0 ? this.#overwrite(input, at, wanted) : splice(input, found, held.length, wanted);
  }

  /** A random way to write a number: as text, or in 1, 2 or 4 bytes of either order. */
  #encoder(): (value: number) => Buffer {
    const size = this.#pick([0, 1, 2, 4]);
    const isReversed = this.#below(2);
    return (value) => {
      if (size === 0) return Buffer.from(String(value));
      const bytes = Buffer.from([value, value >>> 8, value >>> 16, value >>> 24].slice(0, size));
      return isReversed ? bytes.reverse() : bytes;
    };
  }

  #overwrite(input: Buffer, at: number, bytes: Buffer): Buffer {
    return splice(input, at, bytes.length, bytes);
  }

  #pieceOf(input: Buffer): Buffer {
    const start = this.#below(input.length + 1);
    return input.subarray(start, start + this.#span());
  }

  #randomBytes(size: number): Buffer {
    return Buffer.from(Array.from({ length: size }, () => this.#below(256)));
  }

  /** From 1 to 512, mostly short. */
  #span(): number {
    return 1 + this.#below(1 << this.#below(10));
  }

  #pick<Item>(items: readonly Item[]): Item {
    return items[this.#below(items.length)];
  }

  /** xorshift32. */
  #below(limit: number): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return Math.floor(((this.#state >>> 0) / 2 ** 32) * limit);
  }
}
