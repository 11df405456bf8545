// Connects to the Postgres of a URL as psql would. It knows nothing of the tower, so it serves for any database.
import type { Socket } from 'node:net';
import pg from 'pg';
import { hasCode, OperatorError } from '../../../common/errors.js';
import { connectError, type Failure } from './failures.js';
import { logIn, undialled, type Encryption } from './login.js';
import { resolveTarget, type Endpoint, type Target } from './target.js';

export interface DialOptions {
  env?: NodeJS.ProcessEnv;
  /** The time for all hosts together. Without it, each host gets its connect_timeout, or 10 s. */
  patienceMs?: number;
  /** Among several hosts, pass over standbys even if the URL does not ask for that. */
  seeksPrimary?: boolean;
}

const HOST_PATIENCE_MS = 10_000;
const LEAST_HOST_PATIENCE_MS = 2000;
const WRONG_PASSWORD = '28P01';
const NOT_ADMITTED = '28000';
const POOLER_REFUSAL = '08P01';

const TRIES: Record<string, Encryption[]> = {
  disable: ['none'],
  allow: ['none', 'required'],
  prefer: ['if-offered', 'none'],
};

/** Whether the other kind of connection might fare better. */
function dependsOnTls(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return hasCode(error, NOT_ADMITTED, POOLER_REFUSAL);
  return !(error instanceof AggregateError) && !hasCode(error, 'ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN');
}

async function requireKind(client: pg.Client, wanted: string): Promise<void> {
  if (wanted === 'any') return;
  const { rows } = await client.query<{ standby: boolean; frozen: boolean }>(
    "select pg_is_in_recovery() as standby, current_setting('transaction_read_only')::bool as frozen",
  );
  const { standby, frozen } = rows[0] ?? {};
  const kinds = [standby ? 'standby' : 'primary', frozen ? 'read-only' : 'read-write'];
  if (!kinds.includes(wanted))
    throw new OperatorError(`it is a ${kinds[1]} ${kinds[0]}, and the session must be ${wanted}`);
}

export class Dialer {
  readonly target: Target;
  readonly #hostPatienceMs: number;
  readonly #wanted: string[];
  #lastGood: Endpoint | undefined;

  /** Throws if the URL is wrong. */
  constructor(url: string, { env, patienceMs, seeksPrimary }: DialOptions = {}) {
    this.target = resolveTarget(url, env);
    const { keywords, endpoints } = this.target;
    const asked = Math.max(0, Number(keywords.get('connect_timeout') ?? 0)) * 1000 || HOST_PATIENCE_MS;
    const share = patienceMs ? patienceMs / endpoints.length : Infinity;
    this.#hostPatienceMs = Math.max(LEAST_HOST_PATIENCE_MS, Math.min(asked, share));
    const kind = keywords.get('target_session_attrs') ?? 'any';
    const isOpen = kind === 'any' || kind === 'prefer-standby';
    if (isOpen && seeksPrimary) this.#wanted = [endpoints.length > 1 ? 'primary' : 'any'];
    else this.#wanted = kind === 'prefer-standby' ? ['standby', 'any'] : [kind];
  }

  /** The longest that a connection can take. */
  get patienceMs(): number {
    return this.#hostPatienceMs * this.target.endpoints.length * this.#wanted.length;
  }

  /** The host that last answered goes first, so that a dead one is not waited for again and again. */
  #inOrder(): Endpoint[] {
    const { endpoints, keywords } = this.target;
    const isRandom = keywords.get('load_balance_hosts') === 'random';
    return endpoints
      .map((each, at) => ({ each, rank: each === this.#lastGood ? -1 : isRandom ? Math.random() : at }))
      .sort((one, other) => one.rank - other.rank)
      .map(({ each }) => each);
  }

  async #tryHost(endpoint: Endpoint, wanted: string, failures: Failure[]): Promise<pg.Client | undefined> {
    const limit = new AbortController();
    const silence = `no answer in ${Math.round(this.#hostPatienceMs / 1000)} s: check the host and the firewall`;
    const timer = setTimeout(() => limit.abort(new OperatorError(silence)), this.#hostPatienceMs);
    const sslmode = endpoint.socket === undefined ? this.target.sslmode : 'disable';
    try {
      for (const wish of TRIES[sslmode] ?? ['required' as const]) {
        let client: pg.Client | undefined;
        try {
          client = await logIn(endpoint, this.target, wish, limit.signal);
          await requireKind(client, wanted);
          return client;
        } catch (error) {
          failures.push({ endpoint, error });
          await client?.end();
          if (client || limit.signal.aborted || !dependsOnTls(error)) break;
        }
      }
      return undefined;
    } finally {
      clearTimeout(timer);
    }
  }

  /** A client of its own, with the driver's default types. Fails with a `ConnectError`. */
  async connect(): Promise<pg.Client> {
    const failures: Failure[] = [];
    for (const wanted of this.#wanted) {
      for (const endpoint of this.#inOrder()) {
        const client = await this.#tryHost(endpoint, wanted, failures);
        if (client) {
          this.#lastGood = endpoint;
          return client;
        }
        if (!endpoint.isGuess && hasCode(failures.at(-1)?.error, WRONG_PASSWORD, NOT_ADMITTED))
          throw connectError(failures, this.target);
      }
    }
    throw connectError(failures, this.target);
  }

  /** A pool whose connections are made by `connect`. */
  openPool(config: pg.PoolConfig): pg.Pool {
    const connect = (): Promise<pg.Client> => this.connect();
    class Client extends pg.Client {
      constructor() {
        super({ types: config.types, ssl: false, sslnegotiation: 'postgres' });
        takeOver(this, connect);
      }
    }
    return new pg.Pool({ ...config, Client });
  }
}

interface Dialling {
  stream: Socket;
  connect: () => void;
}

/**
 * The pool makes a client first and connects it once, but finding a server may take several logins.
 * So its client does not dial: it takes the socket of the login that succeeded.
 */
function takeOver(heir: pg.Client, connect: () => Promise<pg.Client>): void {
  const connection = heir.connection as pg.Connection & Dialling;
  const attach = connection.connect.bind(connection);
  const inherit = (client: pg.Client): void => {
    const socket = client.connection.stream as Socket;
    client.connection.removeAllListeners().on('error', () => undefined);
    if (socket.destroyed) throw new Error('Postgres closed the connection just after the login');
    connection.stream = undialled(socket.removeAllListeners('data'));
    attach();
    connection.emit('backendKeyData', { processID: announcedPid(client) });
    connection.emit('readyForQuery', { status: 'I' });
  };
  connection.connect = () =>
    void connect()
      .then(inherit)
      .catch((error: unknown) => connection.emit('error', error));
}

/** The process id that the server gave at the login. A pooler makes one up. */
export const announcedPid = (client: pg.ClientBase): unknown => 'processID' in client && client.processID;
