// One connection to a peer: the handshake, pings, time limits, and a limit on what it may send unasked.
import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { encodeFrame, FrameReader, type Frame } from '../../../wire/peer-frames.js';
import {
  decodeNumber,
  decodeVersion,
  encodeVersion,
  Service,
  type Version,
} from '../../../wire/peer-messages.js';
import type { Address } from '../../common/address.js';
import { PeerFault, type PeerContext } from './context.js';

/** What any message counts for on top of its bytes, since each takes some work. */
export const MESSAGE_COST = 1000;

const ALLOWANCE = 4_000_000;
const MOST_ALLOWANCE = 2 * ALLOWANCE;
const ALLOWANCE_MS = 10 * 60_000;
/** A block that brings less than this in one period of patience has stalled. */
const LEAST_PROGRESS = 64_000;

type Handler = (payload: Buffer) => void;

export class Connection {
  /** Resolves to the reason. */
  readonly closed: Promise<PeerFault>;
  fault: PeerFault | undefined;
  /** Messages that have no handler are skipped unread. */
  readonly handlers = new Map<string, Handler>();
  /** Blocks are read only while one is awaited. */
  awaitsBlock: () => boolean = () => false;
  /** Bytes of awaited blocks so far. */
  blockBytes = 0;
  /** What the peer said of itself. */
  version: Pick<Version, 'services' | 'relays'> = { services: 0, relays: false };
  /** The least fee rate that it wants, in sat per 1,000 vB. btcd tells none. */
  feeFloor: number | undefined;
  readonly #frames: FrameReader;
  readonly #waiting = new Set<(fault: PeerFault) => void>();
  #allowance = ALLOWANCE;
  #renewedAt = performance.now();

  private constructor(
    readonly address: Address,
    private readonly socket: Socket,
    private readonly context: PeerContext,
  ) {
    this.#frames = new FrameReader(context.network, (name, size) => this.#admit(name, size));
    this.closed = new Promise((resolve) => this.#waiting.add(resolve));
    this.handlers.set('ping', (payload) => {
      decodeNumber(payload);
      this.send('pong', payload);
    });
    this.handlers.set('feefilter', (payload) => (this.feeFloor = Number(decodeNumber(payload))));
    const stop = (): void => this.close(new PeerFault('unreachable', 'the tower is stopping'));
    context.signal.addEventListener('abort', stop);
    this.#waiting.add(() => context.signal.removeEventListener('abort', stop));
    socket.on('error', (error) => this.close(error));
    socket.on('close', () => this.close(new PeerFault('unreachable', 'it hung up')));
    socket.on('data', (chunk: Buffer) => this.#receive(chunk)).resume();
    if (context.signal.aborted) stop();
  }

  /** With `relays` the peer answers questions about its mempool. Throws a `PeerFault`. */
  static async open(address: Address, context: PeerContext, relays: boolean): Promise<Connection> {
    const socket = await context.dial(address, context.signal).catch((error: unknown) => {
      throw PeerFault.from(error);
    });
    const connection = new Connection(address, socket, context);
    try {
      await connection.#shakeHands(relays);
      return connection;
    } catch (error) {
      connection.close(error);
      const { state, message } = PeerFault.from(error);
      const advice = `Check that this is the peer-to-peer port of a node on ${context.network}`;
      throw new PeerFault(state, `the handshake failed, since ${message}. ${advice}`);
    }
  }

  send(name: string, payload?: Buffer): void {
    if (!this.fault) this.socket.write(encodeFrame(this.context.network, name, payload));
  }

  /** For what the tower has asked for, or has found useful. */
  allow(bytes: number): void {
    this.#allowance = Math.min(this.#allowance + bytes, MOST_ALLOWANCE);
  }

  /** Rejects if the connection ends, or if `answer` is overdue and no block on its way can be the reason. */
  within<Answer>(what: string, answer: Promise<Answer>): Promise<Answer> {
    const { patienceMs } = this.context.timing;
    return new Promise((resolve, reject) => {
      if (this.fault) return reject(this.fault);
      let seen = this.blockBytes;
      const end = (): void => {
        clearInterval(timer);
        this.#waiting.delete(fail);
      };
      const fail = (fault: PeerFault): void => {
        end();
        reject(fault);
      };
      const timer = setInterval(() => {
        if (this.blockBytes - seen < LEAST_PROGRESS)
          fail(new PeerFault('hung', `it sent no ${what} in ${patienceMs / 1000} s`));
        seen = this.blockBytes;
      }, patienceMs);
      this.#waiting.add(fail);
      answer.finally(end).then(resolve, reject);
    });
  }

  close(reason: unknown): void {
    if (this.fault) return;
    const fault = (this.fault = PeerFault.from(reason));
    this.socket.destroy();
    for (const tell of this.#waiting) tell(fault);
  }

  async #shakeHands(relays: boolean): Promise<void> {
    const next = (name: string, handle: Handler): Promise<void> =>
      new Promise((resolve) => {
        this.handlers.set(name, (payload) => {
          this.handlers.delete(name);
          resolve(handle(payload));
        });
      });
    const answers = [
      next('version', (payload) => {
        this.version = decodeVersion(payload);
        this.send('verack');
      }),
      next('verack', () => undefined),
    ];
    // Without this service btcd cannot read a transaction's witnesses. A true time would tell towers apart.
    const us = { services: Service.witness, time: BigInt(Math.floor(Date.now() / 60_000) * 60), height: 0 };
    const nonce = randomBytes(8).readBigUInt64LE();
    this.send('version', encodeVersion({ ...us, nonce, userAgent: this.context.userAgent, relays }));
    await this.within('greeting', Promise.all(answers));
    if (!(this.version.services & Service.witness))
      throw new PeerFault('faulty', 'it does not know witnesses');
  }

  #admit(name: string, size: number): boolean {
    if (name === 'block' && this.awaitsBlock()) return true;
    if (performance.now() - this.#renewedAt > ALLOWANCE_MS) {
      this.#allowance = Math.max(this.#allowance, ALLOWANCE);
      this.#renewedAt = performance.now();
    }
    this.charge(size);
    return name !== 'block' && this.handlers.has(name);
  }

  /** Throws once the peer has sent too much that nobody wanted. */
  charge(bytes: number): void {
    this.#allowance -= bytes + MESSAGE_COST;
    if (this.#allowance < 0) throw new PeerFault('faulty', 'it floods the tower with messages');
  }

  #receive(chunk: Buffer): void {
    try {
      if (this.#frames.arriving === 'block') this.blockBytes += chunk.length;
      for (const frame of this.#frames.read(chunk)) this.#handle(frame);
    } catch (error) {
      this.close(error);
    }
  }

  #handle({ name, payload }: Frame): void {
    if (!this.fault) this.handlers.get(name)?.(payload);
  }
}
