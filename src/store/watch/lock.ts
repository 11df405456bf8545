// The Postgres lock that makes one process the watcher.
import { Kysely, PostgresDialect, type PostgresPoolClient } from 'kysely';
import type pg from 'pg';
import { hasCode } from '../../common/errors.js';
import { inOrder } from '../../common/in-order.js';
import { repeat } from '../../common/repeat.js';
import type { Db, Store } from '../db/database.js';
import { LOCK_CLASS, LOCK_OBJECT, VOUCH } from './status.js';

export interface WatchLock {
  readonly isHeld: boolean;
  /** From `true` until `false`, the stored report counts as fresh without being written again. */
  vouchForReport(isTrue: boolean): void;
  /**
   * Runs on the lock's own connection, one transaction at a time. So a watcher that has lost the lock
   * cannot commit, whether it knows yet or not, and leaves no row locked.
   */
  transaction<Result>(work: (db: Db) => Promise<Result>): Promise<Result>;
  release(): Promise<void>;
}

const HEARTBEAT_MS = 1000;
const VOUCH_MS = 2000;
// Postgres ends a session that has been silent for this long, which frees the lock of a watcher cut off.
const LEASE = '6s';
const IN_FAILED_TRANSACTION = '25P02';

export function openLockPool(store: Store): pg.Pool {
  return store.openPool(1, {
    idle_session_timeout: LEASE,
    idle_in_transaction_session_timeout: LEASE,
    tcp_user_timeout: LEASE,
  });
}

function hold(client: pg.PoolClient, pid: number): WatchLock {
  let isHeld = true;
  let vouches = false;
  const drop = (): void => {
    if (isHeld) client.release(true);
    isHeld = false;
  };
  client.on('error', drop);

  // The heartbeat slips in between the statements of a transaction, which may wait on other work.
  const nextStatement = inOrder();
  const query = (text: string, values?: unknown[]): Promise<pg.QueryResult> =>
    nextStatement(() => client.query(text, values));
  const beat = async (): Promise<void> => {
    // A pooler that is switched to transaction mode moves us off the session that has the lock.
    const text = `select ${vouches ? VOUCH : ''} where pg_backend_pid() = ${pid}`;
    if ((await query(text)).rowCount === 0) drop();
  };
  const heartbeat = repeat(
    () => (vouches ? VOUCH_MS : HEARTBEAT_MS),
    beat,
    (error) => {
      if (!hasCode(error, IN_FAILED_TRANSACTION)) drop();
    },
  );

  const connection = { query, release: () => undefined } as unknown as PostgresPoolClient;
  const pool = { connect: () => Promise.resolve(connection), end: () => Promise.resolve() };
  const db: Db = new Kysely({ dialect: new PostgresDialect({ pool }) });
  const nextTransaction = inOrder();
  return {
    get isHeld() {
      return isHeld;
    },
    vouchForReport: (isTrue) => void (vouches = isTrue),
    transaction: (work) => nextTransaction(() => db.transaction().execute(work)),
    async release() {
      drop();
      await heartbeat.stop();
    },
  };
}

/** Undefined if another process is the watcher. */
export async function tryWatchLock(pool: pg.Pool): Promise<WatchLock | undefined> {
  const client = await pool.connect();
  try {
    const { rows } = await client.query<{ won: boolean; pid: number }>(
      `select pg_try_advisory_lock(${LOCK_CLASS}, ${LOCK_OBJECT}::integer) as won, pg_backend_pid() as pid`,
    );
    if (rows[0]?.won) return hold(client, rows[0].pid);
  } catch (error) {
    client.release(true);
    throw error;
  }
  client.release();
  return undefined;
}
