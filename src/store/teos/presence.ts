// Whether any process listens for teos clients. Each that does shares a lock, which costs no write.
import { sql } from 'kysely';
import type pg from 'pg';
import { repeat, type Repeating, type Stoppable } from '../../common/repeat.js';
import type { Db, Store } from '../db/database.js';

// "teos". Towers in two schemas of one database have a lock each.
const LOCK_CLASS = 0x74656f73;
const LOCK_OBJECT = '(select oid from pg_namespace where nspname = current_schema())';
const RETRY_MS = 1000;
const PING_MS = 20_000;
// Postgres ends a session that is silent for this long, which frees the lock of a process that is cut off.
const LEASE = '60s';

export async function isTeosServed(db: Db): Promise<boolean> {
  const { rows } = await sql`
    select from pg_locks
    where locktype = 'advisory' and granted and classid = ${sql.lit(LOCK_CLASS)} and objid = ${sql.raw(LOCK_OBJECT)}
      and database = (select oid from pg_database where datname = current_database()) limit 1`.execute(db);
  return rows.length > 0;
}

/** Resolves after the first try. A lost connection is made anew. */
export function announceTeosListener(store: Store, onError: (error: unknown) => void): Promise<Stoppable> {
  const pool = store.openPool(1, { idle_session_timeout: LEASE });
  let held: pg.PoolClient | undefined;
  const drop = (): void => {
    held?.release(true);
    held = undefined;
  };
  const hold = async (onLost: () => void): Promise<void> => {
    if (held) return void (await held.query('select'));
    const client = (held = await pool.connect());
    client.on('error', () => {
      if (held !== client) return;
      drop();
      onLost();
    });
    await client.query(`select pg_advisory_lock_shared(${LOCK_CLASS}, ${LOCK_OBJECT}::integer)`);
  };
  return new Promise((resolve) => {
    const stop = (): Promise<void> => holding.stop().then(drop);
    const holding: Repeating = repeat(
      () => (held ? PING_MS : RETRY_MS),
      () => hold(() => holding.hurry()).finally(() => resolve({ stop })),
      (error) => {
        drop();
        onError(error);
      },
    );
  });
}
