// Ways to gather a JSON-RPC reply as it arrives.

export interface ReplyReader {
  /** Told the reply's length, if it states one, before the first chunk. */
  expect?(replyBytes: number | undefined): void;
  push(chunk: Buffer): void;
  /** The reply as JSON. */
  text(): string;
}

export class TextReader implements ReplyReader {
  readonly #chunks: Buffer[] = [];

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
  }

  text(): string {
    return Buffer.concat(this.#chunks).toString();
  }
}

const RESULT_OPENING = /"result"\s*:\s*"/;
// Nodes put the result first, or nearly. The search starts over with each chunk, so it must end somewhere.
const LATEST_OPENING = 1024;
const MAX_BLOCK_BYTES = 4_000_000;

/**
 * Decodes a hex result chunk by chunk, and leaves an empty string in its place. As one JSON string, a block
 * would pass through eight times its size in memory.
 */
export class HexResultReader implements ReplyReader {
  #stage: 'before' | 'within' | 'after' = 'before';
  #envelope = '';
  #oddDigit = '';
  #bytes = Buffer.alloc(0);
  #length = 0;

  expect(replyBytes: number | undefined): void {
    this.#bytes = Buffer.allocUnsafeSlow(Math.min(MAX_BLOCK_BYTES, Math.ceil((replyBytes ?? Infinity) / 2)));
  }

  push(chunk: Buffer): void {
    let rest = chunk.toString('latin1');
    if (this.#stage === 'before') {
      const seen = this.#envelope + rest;
      const opening = RESULT_OPENING.exec(seen.slice(0, LATEST_OPENING));
      const end = opening ? opening.index + opening[0].length : seen.length;
      [this.#envelope, rest] = [seen.slice(0, end), seen.slice(end)];
      if (opening) this.#stage = 'within';
      else if (seen.length >= LATEST_OPENING) this.#stage = 'after';
    }
    if (this.#stage === 'within') {
      const quote = rest.indexOf('"');
      this.#decode(quote < 0 ? rest : rest.slice(0, quote));
      rest = quote < 0 ? '' : rest.slice(quote);
      if (quote >= 0) this.#stage = 'after';
    }
    this.#envelope += rest;
  }

  text(): string {
    return this.#envelope;
  }

  /** Whatever was not hex is missing from it, which the block's own checks show. */
  bytes(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  #decode(digits: string): void {
    const hex = this.#oddDigit + digits;
    this.#length += this.#bytes.write(hex, this.#length, 'hex');
    this.#oddDigit = hex.length % 2 === 1 ? hex.slice(-1) : '';
  }
}
