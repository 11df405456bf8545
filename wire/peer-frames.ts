// The frames of Bitcoin's peer-to-peer protocol, version 1.
import { NO_BYTES, uintLE } from './bytes.js';
import { WireError } from './errors.js';
import { doubleSha256 } from './hash.js';
import { NETWORK_RULES } from './network-rules.js';
import type { Network } from './networks.js';

export const MAX_PAYLOAD_SIZE = 4_000_000;

const [NAME_AT, SIZE_AT, CHECKSUM_AT, HEAD_SIZE] = [4, 16, 20, 24];

export interface Frame {
  /** The peer's own text. */
  name: string;
  payload: Buffer;
}

/** The bytes are another network's, or not this protocol's at all. */
export class MagicError extends WireError {}

const checksumOf = (payload: Buffer): Buffer => doubleSha256(payload).subarray(0, HEAD_SIZE - CHECKSUM_AT);

export function encodeFrame(network: Network, name: string, payload: Buffer = NO_BYTES): Buffer {
  return Buffer.concat([
    Buffer.from(NETWORK_RULES[network].magic, 'hex'),
    Buffer.from(name.padEnd(SIZE_AT - NAME_AT, '\0'), 'latin1'),
    uintLE(payload.length, 4, "a message's size"),
    checksumOf(payload),
    payload,
  ]);
}

/** Holds one payload at most, and only one that its owner has asked for. It is of no use once it has thrown. */
export class FrameReader {
  readonly #magic: Buffer;
  readonly #head = Buffer.alloc(HEAD_SIZE);
  #headFilled = 0;
  /** Undefined while a payload is being skipped. */
  #frame: Frame | undefined;
  #missing = 0;

  /** `isWanted` is asked about each frame before its payload comes. */
  constructor(
    network: Network,
    private readonly isWanted: (name: string, size: number) => boolean,
  ) {
    this.#magic = Buffer.from(NETWORK_RULES[network].magic, 'hex');
  }

  /** The name of the wanted frame that has come in part. */
  get arriving(): string | undefined {
    return this.#frame?.name;
  }

  /** Yields the wanted frames that `chunk` completes. */
  *read(chunk: Buffer): Generator<Frame> {
    for (let at = 0; at < chunk.length;) {
      if (this.#headFilled < HEAD_SIZE) {
        const copied = chunk.copy(this.#head, this.#headFilled, at);
        at += copied;
        if ((this.#headFilled += copied) < HEAD_SIZE) return;
        this.#begin();
      }
      const frame = this.#frame;
      const size = Math.min(this.#missing, chunk.length - at);
      if (frame) chunk.copy(frame.payload, frame.payload.length - this.#missing, at, at + size);
      at += size;
      if ((this.#missing -= size) > 0) return;
      this.#headFilled = 0;
      this.#frame = undefined;
      if (!frame) continue;
      if (checksumOf(frame.payload).compare(this.#head, CHECKSUM_AT) !== 0)
        throw new WireError('a message does not match its checksum');
      yield frame;
    }
  }

  #begin(): void {
    if (this.#magic.compare(this.#head, 0, NAME_AT) !== 0)
      throw new MagicError("a message does not begin with the network's magic");
    const size = (this.#missing = this.#head.readUInt32LE(SIZE_AT));
    if (size > MAX_PAYLOAD_SIZE)
      throw new WireError(`a message has ${size} bytes, and the limit is ${MAX_PAYLOAD_SIZE}`);
    const name = this.#head.toString('latin1', NAME_AT, SIZE_AT).replace(/\0+$/, '');
    if (this.isWanted(name, size)) this.#frame = { name, payload: Buffer.allocUnsafe(size) };
  }
}
