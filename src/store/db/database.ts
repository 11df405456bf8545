// Connections to Postgres, each checked for durability before it is used.
import { Kysely, PostgresDialect } from 'kysely';
import type { Socket } from 'node:net';
import pg from 'pg';
import { isEmbeddedUrl } from '../../common/embedded-url.js';
import { messageOf, OperatorError } from '../../common/errors.js';
import { throttledWarning, type Logger } from '../../common/log.js';
import { tellsOfDamage } from './damage-errors.js';
import { Dialer } from './libpq/dialer.js';
import { sessionCheck } from './pooler.js';
import type { AdminTables } from './tables/admin.js';
import type { NodeTables } from './tables/nodes.js';
import type { ScrubTables } from './tables/scrub.js';
import type { SessionTables } from './tables/sessions.js';
import type { TeosTables } from './tables/teos.js';
import type { VerifyTables } from './tables/verify.js';
import type { WatchTables } from './tables/watch.js';

/** The database, or a transaction in it. */
export type Db = Kysely<
  SessionTables & WatchTables & TeosTables & AdminTables & ScrubTables & VerifyTables & NodeTables
>;

export interface StoreOptions {
  url: string;
  allowFsyncOff: boolean;
  log: Logger;
  /** How long a query may go unanswered before its connection is cut. 0 is for bulk work: no limit. */
  patienceMs?: number;
}

export interface Store {
  readonly db: Db;
  /** The pool under `db`, for COPY. */
  readonly pool: pg.Pool;
  /** A further pool, closed with the store. Its connections get these server `settings`. */
  openPool(size: number, settings?: Record<string, string>): pg.Pool;
  /** Hears of every sign of damage that any connection meets, until the returned function is called. */
  onDamage(listener: (sign: string) => void): () => void;
  close(): Promise<void>;
}

/** For a pool that runs prepared statements whose every row is found by its key. */
export const KEYED_PLANS = {
  plan_cache_mode: 'force_generic_plan',
  enable_seqscan: 'off',
  enable_hashjoin: 'off',
  enable_mergejoin: 'off',
};

const OLDEST_POSTGRES = 150000;
// Shorter than the 15 s that lnd waits, so that a client hears code 40 from a tower whose database hangs.
const DEFAULT_PATIENCE_MS = 10_000;
// An outside server's `fsync` can be switched off by a reload, and only a new connection is checked.
const CONNECTION_LIFETIME_SECONDS = 60;

// The driver reads dates in ISO form only.
const SESSION_SETTINGS = { jit: 'off', default_transaction_isolation: 'read committed', datestyle: 'ISO' };

const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.INT8, Number);
types.setTypeParser(pg.types.builtins.NUMERIC, Number);

async function prepare(client: pg.ClientBase, allowFsyncOff: boolean, settings: object): Promise<void> {
  const { rows } = await client.query<{ version: number; fsync: boolean; standby: boolean }>(
    `select current_setting('server_version_num')::int as version, current_setting('fsync')::bool as fsync,
       pg_is_in_recovery() as standby,
       set_config('synchronous_commit',
         case current_setting('synchronous_commit') when 'remote_apply' then 'remote_apply' else 'on' end, false),
       (select count(set_config(key, value, false)) from json_each_text($1))`,
    [JSON.stringify({ ...SESSION_SETTINGS, ...settings })],
  );
  const [server] = rows;
  if (!server || server.version < OLDEST_POSTGRES) throw new OperatorError('Postgres 15 or later is needed');
  if (server.standby) throw new OperatorError('this Postgres is a read-only standby: give the primary');
  if (!server.fsync && !allowFsyncOff) {
    throw new OperatorError(
      'Postgres runs with fsync off, so a power cut would lose acknowledged backups. ' +
        'Turn fsync on, or accept that with --allow-fsync-off',
    );
  }
}

const socketOf = (client: pg.ClientBase): Socket => (client as pg.Client).connection.stream as Socket;

const awaitsReply = (client: pg.ClientBase): boolean => !('readyForQuery' in client && client.readyForQuery);

/** Connects on first use, but a wrong URL throws at once. */
export function connectStore({
  url,
  allowFsyncOff,
  log,
  patienceMs = DEFAULT_PATIENCE_MS,
}: StoreOptions): Store {
  // The dialer gives up before the pool does, since it can say why.
  const dialer = new Dialer(url, { patienceMs: 0.9 * patienceMs, seeksPrimary: true });
  const requireOwnSession = sessionCheck(dialer);
  const warn = throttledWarning(log);
  const pools: pg.Pool[] = [];
  let isClosing = false;
  const onLost = (error: Error): void => {
    if (!isClosing) warn('lost', {}, `lost a database connection: ${messageOf(error)}`);
  };

  const damageListeners = new Set<(sign: string) => void>();
  const onMessage = (said: { message?: string }): void => {
    if (tellsOfDamage(said))
      for (const listener of damageListeners) listener(said.message ?? 'no cause given');
  };

  const openPool = (size: number, settings = {}): pg.Pool => {
    const pool = dialer.openPool({
      types,
      max: size,
      connectionTimeoutMillis: patienceMs || dialer.patienceMs + DEFAULT_PATIENCE_MS,
      idleTimeoutMillis: CONNECTION_LIFETIME_SECONDS * 1000,
      maxLifetimeSeconds: isEmbeddedUrl(url) ? 0 : CONNECTION_LIFETIME_SECONDS,
      // eslint-disable-next-line @typescript-eslint/no-misused-promises -- the pool awaits it, though its types say void
      onConnect: async (client) => {
        const socket = socketOf(client).setTimeout(patienceMs);
        // Cutting is the only safe time limit: a commit cancelled while it waits for a standby reports success.
        socket.on('timeout', () => {
          if (awaitsReply(client)) socket.destroy(new Error(`Postgres was silent for ${patienceMs} ms`));
        });
        client.on('error', onLost);
        (client as pg.Client).connection.on('errorMessage', onMessage).on('notice', onMessage);
        await requireOwnSession(client);
        await prepare(client, allowFsyncOff, settings);
      },
    });
    pool.on('error', onLost);
    pools.push(pool);
    return pool;
  };

  const pool = openPool(8);
  return {
    db: new Kysely({ dialect: new PostgresDialect({ pool }) }),
    pool,
    openPool,
    onDamage(listener) {
      damageListeners.add(listener);
      return () => void damageListeners.delete(listener);
    },
    async close() {
      isClosing = true;
      await Promise.all(pools.filter((each) => !each.ending).map((each) => each.end()));
    },
  };
}
