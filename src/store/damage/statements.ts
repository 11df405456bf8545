// Running SQL that may fail on damage, or has to wait for a table, without harm to the work around it.
import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import pg from 'pg';
import { hasCode } from '../../common/errors.js';
import type { Progress } from '../../common/progress.js';
import type { Db } from '../db/database.js';

/** How long work reports itself, rests and is stopped. */
export interface Pace {
  stage(label: string, total?: number): void;
  /** Called between statements. It may rest, and throws once the work should stop. */
  step(amount: number): Promise<void>;
}

export const FULL_SPEED: Pace = { stage: () => undefined, step: () => Promise.resolve() };

export const paceOf = (progress: Progress): Pace => ({
  stage: (label, total) => progress.stage(label, total),
  step: (amount) => Promise.resolve().then(() => progress.advance(amount)),
});

// Whoever waits for a table holds up all who come after. This is just long enough to make autovacuum give way.
export const LOCK_PATIENCE = "lock_timeout = '2s'";
const LOCK_REST_MS = 2000;
const LOCK_FAILURES = ['55P03', '40P01'];

export const quoted = (...names: readonly string[]): string =>
  names.map((name) => pg.escapeIdentifier(name)).join(', ');

export const literal = (text: string): string => pg.escapeLiteral(text);

/** For SQL of our own making. Resolves to the number of rows that a lone statement changed. */
export async function run(db: Db, text: string): Promise<number> {
  return Number((await sql.raw(text).execute(db)).numAffectedRows ?? 0);
}

export async function select<Row>(db: Db, text: string): Promise<Row[]> {
  return (await sql.raw<Row>(text).execute(db)).rows;
}

/** Keeps the planner from these ways of reading until the transaction ends. */
export function avoid(db: Db, ...plans: string[]): Promise<number> {
  const settings = plans.map((plan) => `set local enable_${plan} = off;`).join(' ');
  return run(db, `${settings} set local max_parallel_workers_per_gather = 0`);
}

/** Runs `work` and takes back all that it did, so neither an error nor a setting outlives it. */
export async function peek<Result>(db: Db, work: (db: Db) => Promise<Result>): Promise<Result> {
  if (db.isTransaction) {
    await run(db, 'savepoint peek');
    return work(db).finally(() => run(db, 'rollback to savepoint peek; release savepoint peek'));
  }
  const transaction = await db.startTransaction().execute();
  return work(transaction).finally(() => transaction.rollback().execute());
}

/** All or nothing, also inside a transaction, which outlives a failure. */
export async function attempt<Result>(db: Db, work: (db: Db) => Promise<Result>): Promise<Result> {
  if (!db.isTransaction) return db.transaction().execute(work);
  await run(db, 'savepoint attempt');
  try {
    return await work(db);
  } catch (error) {
    await run(db, 'rollback to savepoint attempt');
    throw error;
  } finally {
    await run(db, 'release savepoint attempt');
  }
}

export function inSnapshot<Result>(db: Db, work: (db: Db) => Promise<Result>): Promise<Result> {
  return db.transaction().setIsolationLevel('repeatable read').execute(work);
}

/** Tries `work` until it gets its locks. */
export async function untilLocked<Result>(pace: Pace, work: () => Promise<Result>): Promise<Result> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!hasCode(error, ...LOCK_FAILURES)) throw error;
    }
    await pace.step(0);
    await sleep(LOCK_REST_MS);
  }
}

/** A transaction that locks whole tables, and lets the tower go on while it waits for them. */
export function lockingTransaction<Result>(
  db: Db,
  pace: Pace,
  work: (db: Db) => Promise<Result>,
): Promise<Result> {
  return untilLocked(pace, () =>
    attempt(db, async (transaction) => {
      await run(transaction, `set local ${LOCK_PATIENCE}`);
      const result = await work(transaction);
      await pace.step(0);
      return result;
    }),
  );
}

/** Makes a temporary table from `definition`, in place of any earlier one. */
export function scratchTable(db: Db, name: string, definition: string): Promise<number> {
  return run(db, `drop table if exists pg_temp.${name}; create temporary table ${name} ${definition}`);
}
