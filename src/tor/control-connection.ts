// One connection to Tor's control port: a command out, its reply back (Tor's control-spec).
import { connect, type Socket } from 'node:net';
import type { Address } from '../common/address.js';
import { printable } from '../common/text.js';

const REPLY_TIMEOUT_MS = 15_000;
const MAX_REPLY_LENGTH = 64 * 1024;
const LAST_LINE = /^(\d{3}) (.*)\r\n/m;

export class ControlConnection {
  readonly #socket: Socket;
  readonly #ended = new AbortController();
  #received = '';
  #wake: (() => void) | undefined;

  constructor({ host, port }: Address) {
    this.#socket = connect({ host, port }).setEncoding('utf8');
    this.#socket.on('error', (error) => this.close(error));
    this.#socket.on('close', () => this.close(new Error('Tor closed the control connection')));
    this.#socket.on('data', (text: string) => {
      this.#received += text;
      if (this.#received.length > MAX_REPLY_LENGTH || /^\D/.test(this.#received)) {
        this.close(new Error("the reply is not that of Tor's control port (is it the SOCKS port?)"));
      }
      this.#wake?.();
    });
  }

  /** Aborted, with the cause as its reason, once the connection is gone. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** This machine's address as Tor sees it. */
  get localHost(): string | undefined {
    return this.#socket.localAddress;
  }

  /** Resolves to the lines of a successful reply, without their status codes. One command at a time. */
  async ask(command: string): Promise<string[]> {
    const timer = setTimeout(() => this.close(new Error('Tor does not answer')), REPLY_TIMEOUT_MS);
    this.#socket.write(`${command}\r\n`);
    let last: RegExpExecArray | null;
    try {
      while (!(last = LAST_LINE.exec(this.#received))) {
        this.ended.throwIfAborted();
        await new Promise<void>((resolve) => (this.#wake = resolve));
      }
    } finally {
      clearTimeout(timer);
    }
    const [line, status, text = ''] = last;
    const reply = this.#received.slice(0, last.index + line.length);
    this.#received = this.#received.slice(reply.length);
    // Only the verb is named: the arguments are passwords and keys.
    if (status !== '250') throw new Error(`Tor refused ${command.split(' ')[0]}: ${printable(text)}`);
    return reply
      .trimEnd()
      .split('\r\n')
      .map((each) => each.slice('250-'.length));
  }

  close(cause = new Error('the control connection is closed')): void {
    this.#ended.abort(cause);
    this.#socket.destroy();
    this.#wake?.();
  }
}
