// The open connections, kept within a limit. Core Lightning's plugin forgets an appointment whose connection
// closes unanswered, so none is closed without a reply that tells it to try again.
import { STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { Refusal, refusalReply } from './refusal.js';

export class Connections {
  /** Those that wait on the client, longest wait first. */
  readonly #waiting = new Set<Duplex>();
  /** Those that wait on the tower. */
  readonly #served = new Set<Duplex>();

  constructor(
    private readonly limit: number,
    private readonly onLimit: () => void,
  ) {}

  /** A real client sends at once, so room is made at the cost of the one that has dawdled longest. */
  add(socket: Duplex): void {
    this.#waiting.add(socket);
    socket.once('close', () => this.#forget(socket));
    if (this.#waiting.size + this.#served.size <= this.limit) return;
    const [oldest = socket] = this.#waiting;
    this.turnAway(oldest, new Refusal('unavailable', 'the tower has too many connections: try again'));
    this.onLimit();
  }

  /** The connection is not closed to make room while `work` runs. */
  async serve<Result>(socket: Duplex, work: Promise<Result>): Promise<Result> {
    if (this.#waiting.delete(socket)) this.#served.add(socket);
    try {
      return await work;
    } finally {
      if (this.#served.delete(socket)) this.#waiting.add(socket);
    }
  }

  turnAway(socket: Duplex, refusal: Refusal): void {
    this.#forget(socket);
    const { status, body } = refusalReply(refusal, 'rust');
    const json = JSON.stringify(body);
    // Bytes still queued mean a client that does not read, and another reply would land inside the last.
    if (socket.writable && socket.writableLength === 0) {
      socket.write(
        `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n` +
          `Content-Type: application/json\r\nContent-Length: ${Buffer.byteLength(json)}\r\n\r\n${json}`,
      );
    }
    socket.destroy();
  }

  turnAwayAll(refusal: Refusal): void {
    for (const socket of [...this.#waiting, ...this.#served]) this.turnAway(socket, refusal);
  }

  #forget(socket: Duplex): void {
    this.#waiting.delete(socket);
    this.#served.delete(socket);
  }
}
