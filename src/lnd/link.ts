// One client's socket, read on demand and with a time limit on every wait.
import type { Socket } from 'node:net';
import { ByteQueue } from '../../wire/byte-queue.js';
import { NO_BYTES } from '../../wire/bytes.js';

export type LinkEnd = 'hangUp' | 'timeout' | 'dropped';

/** Bytes held for all connections together. */
export interface BufferBudget {
  left: number;
}

// Several times a real client's largest message. Only a connection that holds more can lose to the budget.
const ALLOWANCE = 2048;
// What Node may still read from a socket after it is paused.
const READ_AFTER_PAUSE = 80 * 1024;
const LINGER_MS = 2000;

export class Link {
  readonly #queue = new ByteQueue();
  #end: LinkEnd | undefined;
  #hasHungUp = false;
  #charged = 0;
  #wake: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #timerMs = 0;

  constructor(
    private readonly socket: Socket,
    private readonly budget: BufferBudget,
    private readonly onOverBudget: () => void,
  ) {
    socket.on('data', (chunk: Buffer) => this.#received(chunk));
    socket.on('end', () => {
      this.#hasHungUp = true;
      this.#wake?.();
    });
    // A reset says no more than a hang-up does.
    socket.on('error', () => this.#finish('hangUp'));
    socket.on('close', () => this.#finish('hangUp'));
  }

  /** Why the link is over, once it is. */
  get end(): LinkEnd | undefined {
    return this.#end;
  }

  get unread(): number {
    return this.#queue.length;
  }

  /** Waits until `parse` gives a value; undefined if the link ends first. Trickled bytes do not extend the limit. */
  async read<Value>(
    limitMs: number,
    parse: (queue: ByteQueue) => Value | undefined,
  ): Promise<Value | undefined> {
    this.#limit(limitMs);
    while (!this.#end) {
      const value = parse(this.#queue);
      if (value !== undefined) return value;
      if (this.#hasHungUp) this.#finish('hangUp');
      else {
        this.socket.resume();
        this.#charge();
        await this.#nextEvent();
      }
    }
    return undefined;
  }

  /** Resolves once the kernel has the bytes, so a client that does not read gets no further answers queued. */
  async write(limitMs: number, bytes: Buffer): Promise<void> {
    if (this.#end) return;
    this.socket.write(bytes);
    if (this.socket.writableLength === 0) return;
    this.#limit(limitMs);
    this.socket.write(NO_BYTES, () => this.#wake?.());
    while (!this.#end && this.socket.writableLength > 0) await this.#nextEvent();
  }

  /** Closing over unread bytes would send a reset, which can cost the client our last reply. */
  async hangUp(): Promise<void> {
    if (this.#end) return;
    this.socket.end();
    await this.read(LINGER_MS, (queue) => void queue.take(queue.length));
  }

  drop(): void {
    this.#finish('dropped');
  }

  #received(chunk: Buffer): void {
    if (this.#end) return;
    this.#queue.push(chunk);
    if (this.#queue.length > ALLOWANCE) {
      this.socket.pause();
      this.#charge();
      if (this.budget.left < 0) this.onOverBudget();
    }
    this.#wake?.();
  }

  #charge(): void {
    const held = this.#queue.length + (this.socket.isPaused() ? READ_AFTER_PAUSE : 0);
    const charge = this.#end || held <= ALLOWANCE ? 0 : held;
    this.budget.left += this.#charged - charge;
    this.#charged = charge;
  }

  #nextEvent(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = () => {
        this.#wake = undefined;
        resolve();
      };
    });
  }

  #limit(ms: number): void {
    if (this.#end) return;
    if (ms === this.#timerMs) return void this.#timer?.refresh();
    clearTimeout(this.#timer);
    this.#timerMs = ms;
    // Only a wait for the client counts against it, not our own wait for the database.
    this.#timer = setTimeout(() => this.#wake && this.#finish('timeout'), ms);
  }

  #finish(end: LinkEnd): void {
    if (this.#end) return;
    this.#end = end;
    clearTimeout(this.#timer);
    this.#charge();
    this.socket.destroy();
    this.#wake?.();
  }
}
