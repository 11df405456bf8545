// BOLT 8 after the handshake: each message is an encrypted length and an encrypted body.
import type { ByteQueue } from './byte-queue.js';
import { uintBE } from './bytes.js';
import { type Aead, TAG_SIZE } from './cipher-backends.js';
import { aead, hkdf, open } from './cipher.js';
import { WireError } from './errors.js';

export const MAX_MESSAGE_SIZE = 0xffff;

const HEADER_SIZE = 2 + TAG_SIZE;
const ROTATION_INTERVAL = 1000;

/** One direction's key, which is replaced after 1,000 uses. */
class RotatingKey {
  #chainingKey: Uint8Array;
  #key: Uint8Array;
  #uses = 0;

  constructor(chainingKey: Uint8Array, key: Uint8Array) {
    // Copies, or an idle connection would keep a slab of Node's buffer pool alive.
    this.#chainingKey = new Uint8Array(chainingKey);
    this.#key = new Uint8Array(key);
  }

  nextCipher(): Aead {
    if (this.#uses === ROTATION_INTERVAL) {
      [this.#chainingKey, this.#key] = hkdf(this.#chainingKey, this.#key);
      this.#uses = 0;
    }
    return aead(this.#key, this.#uses++);
  }
}

/** Encrypts and decrypts one connection's messages (BOLT 8). A finished handshake makes it. */
export class Transport {
  readonly #sending: RotatingKey;
  readonly #receiving: RotatingKey;
  /** Known once a frame's header is read, until its body is. */
  #bodySize: number | undefined;
  #failure: WireError | undefined;

  constructor(keys: { chainingKey: Uint8Array; sendKey: Uint8Array; receiveKey: Uint8Array }) {
    this.#sending = new RotatingKey(keys.chainingKey, keys.sendKey);
    this.#receiving = new RotatingKey(keys.chainingKey, keys.receiveKey);
  }

  /**
   * One whole frame, for a message of up to 65,535 bytes. Frames must be sent in the order they were made.
   */
  encrypt(message: Uint8Array): Buffer {
    const size = uintBE(message.length, 2, "a message's size");
    return Buffer.concat([
      this.#sending.nextCipher().encrypt(size),
      this.#sending.nextCipher().encrypt(message),
    ]);
  }

  /**
   * The next message, or undefined until all of it is in the queue. One that announces more than `maxSize`
   * bytes is refused before they are buffered. After an error the stream is lost, and every read throws.
   */
  read(queue: ByteQueue, maxSize = MAX_MESSAGE_SIZE): Buffer | undefined {
    if (this.#failure) throw this.#failure;
    if (this.#bodySize === undefined) {
      const header = queue.take(HEADER_SIZE);
      if (!header) return undefined;
      this.#bodySize = this.#decrypt(header).readUInt16BE();
      if (this.#bodySize > maxSize) {
        this.#fail(`a message of ${this.#bodySize} bytes is over the limit of ${maxSize}`);
      }
    }
    const body = queue.take(this.#bodySize + TAG_SIZE);
    if (!body) return undefined;
    this.#bodySize = undefined;
    return this.#decrypt(body);
  }

  #decrypt(ciphertext: Buffer): Buffer {
    return open(this.#receiving.nextCipher(), ciphertext) ?? this.#fail('a frame failed authentication');
  }

  #fail(reason: string): never {
    this.#failure = new WireError(reason);
    throw this.#failure;
  }
}
