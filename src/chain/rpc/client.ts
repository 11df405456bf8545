// JSON-RPC to bitcoind over HTTP and to btcd over HTTPS.
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import { z } from 'zod';
import { dialable, type Address } from '../../common/address.js';
import { hasCode, messageOf } from '../../common/errors.js';
import { printable } from '../../common/text.js';
import { TextReader, type ReplyReader } from './reply-readers.js';
import type { NodeFault } from '../source.js';

export interface NodeSettings {
  kind: 'bitcoind' | 'btcd';
  address: Address;
  auth: { user: string; password: string } | { cookieFile: string };
  /** With it the connection is TLS, and this certificate alone is trusted. */
  certFile?: string;
}

/** The node gave no usable answer. */
export class NodeError extends Error {
  constructor(
    readonly fault: NodeFault,
    message: string,
  ) {
    super(message);
  }

  /** The node, or a proxy before it, does not allow this method: trying again will not help. */
  get isForbiddenCall(): boolean {
    return false;
  }
}

class ForbiddenCall extends NodeError {
  constructor(message: string) {
    super('unauthorized', message);
  }

  override get isForbiddenCall(): boolean {
    return true;
  }
}

/** The node answered with an error of its own. */
export class RpcError extends NodeError {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(code === RPC_IN_WARMUP ? 'warming-up' : 'faulty', message);
  }

  override get isForbiddenCall(): boolean {
    return this.code === RPC_METHOD_NOT_FOUND;
  }
}

const RPC_IN_WARMUP = -28;
const RPC_METHOD_NOT_FOUND = -32601;
// The largest block is 8 MB in hex.
const MAX_REPLY_BYTES = 16 * 1024 * 1024;
// A reply that keeps trickling gets this many times the limit on silence.
const SLOW_REPLY_FACTOR = 12;

const Envelope = z.object({
  result: z.unknown().optional(),
  error: z.object({ code: z.number(), message: z.string() }).nullish(),
});

async function readCredential(path: string, what: string): Promise<string> {
  try {
    return await readFile(path, 'utf8');
  } catch (error) {
    const cause = hasCode(error, 'ENOENT') ? `${path} does not exist` : messageOf(error);
    throw new NodeError('unreachable', `cannot read its ${what}: ${cause}`);
  }
}

function parseEnvelope(method: string, status: number | undefined, text: string): z.infer<typeof Envelope> {
  if (status === 401) throw new NodeError('unauthorized', 'wrong RPC user, password or cookie');
  if (status === 403) throw new ForbiddenCall(`HTTP 403 to ${method}: see its rpcallowip and rpcwhitelist`);
  try {
    return Envelope.parse(JSON.parse(text));
  } catch {
    const busy = status === 503 ? ' (its RPC queue is full, or it is shutting down)' : '';
    throw new NodeError('faulty', `the reply is not JSON-RPC: HTTP ${status}${busy}`);
  }
}

export class RpcClient {
  readonly #agent: http.Agent;
  #isClosed = false;

  /** `timeoutMs` is how long the node may stay silent during a call. */
  constructor(
    private readonly settings: NodeSettings,
    private readonly timeoutMs: number,
  ) {
    this.#agent = new (settings.certFile === undefined ? http : https).Agent({ keepAlive: true });
  }

  /** Throws nothing but a `NodeError`. */
  async call<Result>(
    method: string,
    params: unknown[],
    shape: z.ZodType<Result>,
    reader: ReplyReader = new TextReader(),
  ): Promise<Result> {
    const options = await this.#requestOptions();
    const body = JSON.stringify({ jsonrpc: '1.0', id: 1, method, params });
    const { result, error } = parseEnvelope(method, await this.#post(options, body, reader), reader.text());
    if (error?.message.includes('limited user not authorized')) {
      throw new ForbiddenCall(`its rpclimituser may not call ${method}: give the tower its rpcuser`);
    }
    if (error) throw new RpcError(error.code, printable(error.message.slice(0, 300)));
    const parsed = shape.safeParse(result);
    if (!parsed.success) throw new NodeError('faulty', `the reply to ${method} is not what a node sends`);
    return parsed.data;
  }

  /** Fails every call under way. */
  close(): void {
    this.#isClosed = true;
    this.#agent.destroy();
  }

  /** The files are read for each call, since a node writes a new cookie whenever it starts. */
  async #requestOptions(): Promise<https.RequestOptions> {
    const { address, auth, certFile } = this.settings;
    return {
      ...dialable(address),
      method: 'POST',
      agent: this.#agent,
      timeout: this.timeoutMs,
      headers: { 'content-type': 'application/json' },
      auth:
        'cookieFile' in auth
          ? (await readCredential(auth.cookieFile, 'cookie')).trim()
          : `${auth.user}:${auth.password}`,
      ca: certFile === undefined ? undefined : await readCredential(certFile, 'certificate'),
    };
  }

  /** Resolves to the HTTP status. */
  #post(options: https.RequestOptions, body: string, reader: ReplyReader): Promise<number | undefined> {
    if (this.#isClosed) return Promise.reject(new NodeError('unreachable', 'the tower is stopping'));
    return new Promise((resolve, reject) => {
      const request = (options.ca === undefined ? http : https).request(options);
      let mayRepeat = true;
      const fail = (fault: NodeFault, message: string): void => {
        mayRepeat = false;
        reject(new NodeError(fault, message));
        request.destroy();
      };
      const giveUpAfter = (ms: number) => () => fail('hung', `no answer in ${ms / 1000} s`);
      const limitMs = SLOW_REPLY_FACTOR * this.timeoutMs;
      const limit = setTimeout(giveUpAfter(limitMs), limitMs);
      request.on('close', () => clearTimeout(limit));
      request.on('timeout', giveUpAfter(this.timeoutMs));
      request.on('error', (error) => {
        // The node may have closed an idle connection just as it was used again. Every call can be repeated.
        const isStale = request.reusedSocket && mayRepeat && hasCode(error, 'ECONNRESET', 'EPIPE');
        if (isStale) resolve(this.#post(options, body, reader));
        else fail('unreachable', printable(messageOf(error).trim()));
      });
      request.on('response', (response) => {
        mayRepeat = false;
        reader.expect?.(Number(response.headers['content-length']) || undefined);
        let size = 0;
        response.on('data', (chunk: Buffer) => {
          reader.push(chunk);
          size += chunk.length;
          if (size > MAX_REPLY_BYTES) fail('faulty', 'the reply is larger than any block');
        });
        response.on('error', () => fail('faulty', 'the reply was cut short'));
        response.on('end', () => resolve(response.statusCode));
      });
      request.end(body);
    });
  }
}
