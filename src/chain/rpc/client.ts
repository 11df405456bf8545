// JSON-RPC to a node, over HTTP or HTTPS.
import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import { dialable } from '../../common/address.js';
import { hasCode, messageOf } from '../../common/errors.js';
import { httpAgent } from '../../common/http-agent.js';
import { printable } from '../../common/text.js';
import { BackOff, demandedPause } from './back-off.js';
import { readCredentials, type Credentials } from './credentials.js';
import { usesTls, withoutSecrets, type NodeSettings } from './endpoint.js';
import * as failures from './http-failures.js';
import { TextReader, type ReplyReader } from './reply-readers.js';
import type { NodeFault } from '../source.js';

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

/** The node is there, but wants another login or fewer calls. */
export class TurnedAway extends NodeError {}

/** The node answered with an error of its own. */
export class RpcError extends NodeError {
  readonly #words: string;

  constructor(
    readonly code: number,
    message: string,
    words = message,
  ) {
    super(code === RPC_IN_WARMUP ? 'warming-up' : 'faulty', message);
    this.#words = words;
  }

  /** The node's text with no secret taken out, to judge by and never to show. */
  get words(): string {
    return this.#words;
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
// Through Tor, the first contact with an onion service may take 20 s.
const PROXY_FACTOR = 3;
// A call waits out a back-off that ends within this time. A longer one is a failure, so that it shows.
const BACK_OFF_PATIENCE_MS = 5000;
// How soon a waiting call notices a new cookie, or a stop.
const GLANCE_MS = 100;
const LONGEST_MESSAGE = 300;

const Envelope = z.object({
  result: z.unknown().optional(),
  error: z.object({ code: z.number(), message: z.string() }).nullish(),
});

export interface CallOptions {
  reader?: ReplyReader;
  /** It waits no longer than the node demands, and is not repeated here. */
  isPenalty?: boolean;
}

/** The call was not served, and the body is of no interest. */
const isRefusal = ({ statusCode, headers }: http.IncomingMessage): boolean =>
  statusCode === 401 || statusCode === 429 || (statusCode === 503 && demandedPause(headers) !== undefined);

export class RpcClient {
  readonly #agent: http.Agent;
  readonly #timeoutMs: number;
  #backOff = new BackOff();
  #refusal: { error: TurnedAway; auth: string | undefined } | undefined;
  #isClosed = false;

  /** `timeoutMs` is how long the node may stay silent during a call. */
  constructor(
    private readonly settings: NodeSettings,
    timeoutMs: number,
  ) {
    const { proxy } = settings;
    this.#timeoutMs = proxy ? PROXY_FACTOR * timeoutMs : timeoutMs;
    this.#agent = httpAgent({ isTls: usesTls(settings), keepAlive: true, proxy, timeoutMs: this.#timeoutMs });
  }

  /** Throws nothing but a `NodeError`. */
  async call<Result>(
    method: string,
    params: unknown[],
    shape: z.ZodType<Result>,
    { reader = new TextReader(), isPenalty = false }: CallOptions = {},
  ): Promise<Result> {
    const body = JSON.stringify({ jsonrpc: '1.0', id: 1, method, params });
    const { status, auth } = await this.#exchange(body, reader, isPenalty);
    const { result, error } = this.#parseEnvelope(method, status, reader.text());
    if (error?.message.includes('limited user not authorized')) {
      throw new ForbiddenCall(`its rpclimituser may not call ${method}: give the tower its rpcuser`);
    }
    if (error) {
      // Cut last, or a part of a token could be left.
      const shown = withoutSecrets(error.message, this.settings, auth).slice(0, LONGEST_MESSAGE);
      throw new RpcError(error.code, printable(shown), error.message.slice(0, LONGEST_MESSAGE));
    }
    const parsed = shape.safeParse(result);
    if (!parsed.success) throw new NodeError('faulty', `the reply to ${method} is not what a node sends`);
    return parsed.data;
  }

  /** Fails every call under way. */
  close(): void {
    this.#isClosed = true;
    this.#agent.destroy();
  }

  #parseEnvelope(method: string, status: number, text: string): z.infer<typeof Envelope> {
    if (status === 403) throw new ForbiddenCall(failures.explainForbidden(method, this.settings));
    let envelope: z.infer<typeof Envelope>;
    try {
      envelope = Envelope.parse(JSON.parse(text));
    } catch {
      throw new NodeError('faulty', failures.explainStatus(status, this.settings));
    }
    // A provider's own error, in JSON of its own.
    if (status >= 300 && !envelope.error)
      throw new NodeError('faulty', failures.explainStatus(status, this.settings));
    return envelope;
  }

  /** Posts when the back-off allows, and again after a rate limit that soon ends. */
  async #exchange(
    body: string,
    reader: ReplyReader,
    isPenalty: boolean,
  ): Promise<{ status: number; auth: string | undefined }> {
    const giveUpAt = performance.now() + BACK_OFF_PATIENCE_MS;
    for (;;) {
      const credentials = await this.#awaitTurn(isPenalty, giveUpAt);
      const { auth } = credentials;
      const response = await this.#post(credentials, body, reader);
      const status = response.statusCode ?? 0;
      if (!isRefusal(response)) {
        this.#backOff.noteAnswer();
        return { status, auth };
      }
      const demandedMs = demandedPause(response.headers);
      const error =
        status === 401
          ? new TurnedAway('unauthorized', failures.explainLogin(this.settings))
          : new TurnedAway('faulty', failures.explainRateLimit(status, demandedMs));
      this.#backOff.noteRefusal(isPenalty, demandedMs);
      this.#refusal = { error, auth };
      if (status === 401 || isPenalty) throw error;
    }
  }

  async #awaitTurn(isPenalty: boolean, giveUpAt: number): Promise<Credentials> {
    for (;;) {
      const credentials = await readCredentials(this.settings).catch((error: unknown) => {
        throw new NodeError('unreachable', messageOf(error));
      });
      // A new cookie is tried at once.
      if (this.#refusal?.error.fault === 'unauthorized' && this.#refusal.auth !== credentials.auth) {
        [this.#backOff, this.#refusal] = [new BackOff(), undefined];
      }
      const waitMs = this.#backOff.waitMs(isPenalty);
      if (waitMs === 0 || !this.#refusal || this.#isClosed) return credentials;
      if (performance.now() + waitMs > giveUpAt) throw this.#refusal.error;
      await sleep(Math.min(waitMs, GLANCE_MS));
    }
  }

  #open(credentials: Credentials): http.ClientRequest {
    const { address, path, headers } = this.settings;
    return (usesTls(this.settings) ? https : http).request({
      ...dialable(address),
      ...credentials,
      path,
      method: 'POST',
      agent: this.#agent,
      timeout: this.#timeoutMs,
      headers: { 'content-type': 'application/json', 'user-agent': 'bartizan', ...headers },
      // Spelt out, so that NODE_TLS_REJECT_UNAUTHORIZED cannot hand the password to a stranger.
      rejectUnauthorized: true,
      // The file may hold the server's own certificate without its authority's.
      allowPartialTrustChain: credentials.ca !== undefined,
    } as https.RequestOptions);
  }

  /** Resolves when the whole body has gone to `reader`. A refusal's does not go there. */
  #post(credentials: Credentials, body: string, reader: ReplyReader): Promise<http.IncomingMessage> {
    if (this.#isClosed) return Promise.reject(new NodeError('unreachable', 'the tower is stopping'));
    return new Promise((resolve, reject) => {
      const request = this.#open(credentials);
      let mayRepeat = true;
      const fail = (fault: NodeFault, message: string): void => {
        mayRepeat = false;
        clearTimeout(limit);
        reject(new NodeError(fault, message));
        request.destroy();
      };
      const giveUpAfter = (ms: number) => () => fail('hung', `no answer in ${ms / 1000} s`);
      const limitMs = SLOW_REPLY_FACTOR * this.#timeoutMs;
      const limit = setTimeout(giveUpAfter(limitMs), limitMs);
      request.on('close', () => clearTimeout(limit));
      request.on('timeout', giveUpAfter(this.#timeoutMs));
      request.on('error', (error) => {
        // The node may have closed an idle connection just as it was used again. Every call can be repeated.
        const isStale = request.reusedSocket && mayRepeat && hasCode(error, 'ECONNRESET', 'EPIPE');
        if (isStale) resolve(this.#post(credentials, body, reader));
        else fail('unreachable', printable(failures.explainConnection(error, request.socket, this.settings)));
      });
      request.on('response', (response) => {
        mayRepeat = false;
        const sink = isRefusal(response) ? undefined : reader;
        sink?.expect?.(Number(response.headers['content-length']) || undefined);
        let size = 0;
        response.on('data', (chunk: Buffer) => {
          sink?.push(chunk);
          size += chunk.length;
          if (size > MAX_REPLY_BYTES) fail('faulty', 'the reply is larger than any block');
        });
        response.on('error', () => fail('faulty', 'the reply was cut short'));
        response.on('end', () => resolve(response));
      });
      request.end(body);
    });
  }
}
