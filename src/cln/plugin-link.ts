// The plugin's end of JSON-RPC with lightningd, over standard input and output.
import type { Readable, Writable } from 'node:stream';
import * as z from 'zod';
import { messageOf, OperatorError } from '../common/errors.js';
import { printable } from '../common/text.js';
import { parseLoosely, splitObjects } from './json-stream.js';
import { shaped } from './shapes.js';

/** lightningd shows `warn` as UNUSUAL and `error` as BROKEN, and tells other plugins of both. */
export type Log = (level: 'debug' | 'info' | 'warn' | 'error', message: string) => void;

export type Handler = (params: unknown) => unknown;

const INVALID_REQUEST = -32600;
const UNKNOWN_METHOD = -32601;
const QUIET_MS = 60_000;
const MOST_REMEMBERED = 1000;

const request = z.object({
  id: z.union([z.string(), z.number()]).nullish(),
  method: z.string(),
  params: z.unknown().optional(),
});

const UNREADABLE = Symbol('unreadable');

/** lightningd passes on parameters that are not quite JSON, and their caller waits for an answer all the same. */
function parseRequest(text: string): unknown {
  try {
    return parseLoosely(text);
  } catch (error) {
    const id = /"id"\s*:\s*("[^"]*"|\d+)/.exec(text)?.[1];
    if (id === undefined) throw error;
    return { id: JSON.parse(id) as unknown, method: '', params: UNREADABLE };
  }
}

function refuseParams(): never {
  throw new OperatorError('the parameters are not JSON');
}

export class PluginLink {
  readonly #saidAt = new Map<string, number>();

  constructor(private readonly output: Writable) {
    // Only a lightningd that has ended closes it, and the end of the input then says the same.
    output.on('error', () => output.destroy());
  }

  /** An error is repeated once a minute at most, since a full disk gives one for each payment. */
  readonly log: Log = (level, message) => {
    if (level === 'warn' || level === 'error') {
      if (performance.now() - (this.#saidAt.get(message) ?? -Infinity) < QUIET_MS) return;
      if (this.#saidAt.size >= MOST_REMEMBERED) this.#saidAt.clear();
      this.#saidAt.set(message, performance.now());
    }
    this.#send({ method: 'log', params: { level, message: printable(message) } });
  };

  /** Resolves when the input ends. No request waits for another. */
  async serve(input: Readable, handlers: Map<string, Handler>): Promise<void> {
    for await (const text of splitObjects(input)) {
      this.#answer(text, handlers).catch((error: unknown) =>
        this.log('error', `cannot handle a message from lightningd: ${messageOf(error)}`),
      );
    }
  }

  async #answer(text: string, handlers: Map<string, Handler>): Promise<void> {
    const { id, method, params } = shaped(request, parseRequest(text), 'it is no request');
    const handler = params === UNREADABLE ? refuseParams : handlers.get(method);
    if (id === undefined || id === null) return void (await handler?.(params));
    try {
      if (handler) this.#send({ id, result: await handler(params) });
      else
        this.#send({ id, error: { code: UNKNOWN_METHOD, message: `unknown method ${printable(method)}` } });
    } catch (error) {
      this.#send({ id, error: { code: INVALID_REQUEST, message: printable(messageOf(error)) } });
    }
  }

  #send(message: object): void {
    if (this.output.writable) this.output.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n\n`);
  }
}
