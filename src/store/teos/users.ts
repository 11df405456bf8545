// Eye of Satoshi users: finding them, and writing their subscriptions.
import { Kysely, PostgresDialect, sql } from 'kysely';
import { recallUser } from '../damage/owners.js';
import { copyUsers } from '../db/copies.js';
import type { Db, Store } from '../db/database.js';
import { readTeosTotals, type TeosUser } from './reports.js';
import { isExpired } from './sql.js';
import { readWatchStatus } from '../watch/status.js';

export type Subscription = Pick<
  TeosUser,
  'available_slots' | 'subscription_start' | 'subscription_expiry' | 'provisional_height'
>;

export type FoundUser = TeosUser & { is_expired: boolean };

export interface ChainHeight {
  /** The last block read, or 0. */
  height: number;
  /** False while the real chain may be far ahead of it. */
  isCurrent: boolean;
}

/** Connections of their own, so that a flood of requests cannot keep the watcher waiting for one. */
export function openTeosDb(store: Store): Db {
  return new Kysely({ dialect: new PostgresDialect({ pool: store.openPool(3) }) });
}

export async function readChainHeight(db: Db): Promise<ChainHeight & { isStarting: boolean }> {
  const { scannedHeight, watching, state } = await readWatchStatus(db);
  return {
    height: scannedHeight ?? 0,
    isCurrent: watching && scannedHeight !== null,
    isStarting: state === 'starting',
  };
}

export function findTeosUser(db: Db, userId: Buffer): Promise<FoundUser | undefined> {
  return db
    .selectFrom('teos_users')
    .selectAll()
    .select(sql.raw<boolean>(isExpired('teos_users')).as('is_expired'))
    .where('user_id', '=', userId)
    .executeTakeFirst();
}

export function lockTeosUser(transaction: Db, userId: Buffer): Promise<TeosUser | undefined> {
  return transaction
    .selectFrom('teos_users')
    .selectAll()
    .where('user_id', '=', userId)
    .forUpdate()
    .executeTakeFirst();
}

type Registration = Subscription & Pick<TeosUser, 'tower_id' | 'dialect' | 'both_dialects'>;

/** Writes what `decide` makes of the user's present row, which is locked meanwhile. It throws to refuse. */
export function registerTeosUser(
  db: Db,
  userId: Buffer,
  decide: (known: TeosUser | undefined, countUsers: () => Promise<number>) => Promise<Registration>,
): Promise<TeosUser> {
  return db.transaction().execute(async (transaction) => {
    let known = await lockTeosUser(transaction, userId);
    if (!known || known.lapsed_at) {
      // A new user has no row to lock, and must be counted against the limit alone.
      await sql`select pg_advisory_xact_lock('teos_users'::regclass::oid::int, 0)`.execute(transaction);
      if (!known) await recallUser(transaction, userId);
      known ??= await lockTeosUser(transaction, userId);
    }
    const countUsers = async (): Promise<number> => (await readTeosTotals(transaction)).users;
    const row = { ...(await decide(known, countUsers)), lapsed_at: null };
    const user = await transaction
      .insertInto('teos_users')
      .values({ user_id: userId, ...row })
      .onConflict((conflict) => conflict.column('user_id').doUpdateSet(row))
      .returningAll()
      .executeTakeFirstOrThrow();
    await sql
      .raw(copyUsers(`teos_users where user_id = '\\x${userId.toString('hex')}'`))
      .execute(transaction);
    return user;
  });
}
