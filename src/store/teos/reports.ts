// What operators see of Eye of Satoshi users and appointments.
import { sql, type Selectable } from 'kysely';
import type { Db } from '../db/database.js';
import type { TeosTables } from '../db/tables/teos.js';
import { triggerOf } from './sql.js';

export type TeosUser = Selectable<TeosTables['teos_users']>;
export type TeosAppointment = Selectable<TeosTables['teos_appointments']> & {
  /** Present once a breach has triggered the appointment. */
  response: { disputeTxid: Buffer; penaltyTxid: Buffer; penalty: Buffer } | undefined;
};

export interface TeosTotals {
  /** Lapsed users are not counted. */
  users: number;
  appointments: number;
  bytes: number;
  lastAppointmentAt: Date | null;
}

export function readTeosTotals(db: Db): Promise<TeosTotals> {
  return db
    .selectFrom('teos_users')
    .select([
      sql<number>`count(*) filter (where lapsed_at is null)`.as('users'),
      sql<number>`coalesce(sum(appointment_count), 0)`.as('appointments'),
      sql<number>`coalesce(sum(bytes), 0)`.as('bytes'),
      sql<Date | null>`max(last_used_at)`.as('lastAppointmentAt'),
    ])
    .executeTakeFirstOrThrow();
}

/** A page of the users who have not lapsed, in the order of their ids. */
export function listTeosUsers(db: Db, page: { limit: number; after?: Buffer }): Promise<TeosUser[]> {
  return db
    .selectFrom('teos_users')
    .selectAll()
    .where('lapsed_at', 'is', null)
    .where('user_id', '>', page.after ?? Buffer.alloc(0))
    .orderBy('user_id')
    .limit(page.limit)
    .execute();
}

/** `digits` are lower-case hex. */
export async function listUserIdsStarting(db: Db, digits: string, limit: number): Promise<Buffer[]> {
  const bound = (filler: string): Buffer => Buffer.from(digits.padEnd(66, filler), 'hex');
  const rows = await db
    .selectFrom('teos_users')
    .select('user_id')
    .where((where) => where.between('user_id', bound('0'), bound('f')))
    .limit(limit)
    .execute();
  return rows.map(({ user_id }) => user_id);
}

export interface AppointmentPage {
  limit: number;
  /** The last row of the page before. */
  after?: Pick<TeosAppointment, 'user_id' | 'locator'>;
  userId?: Buffer;
  locator?: Buffer;
}

/** A page of appointments, by user and then by locator. */
export async function listTeosAppointments(
  db: Db,
  { limit, after, userId, locator }: AppointmentPage,
): Promise<TeosAppointment[]> {
  let query = db
    .selectFrom('teos_appointments')
    .leftJoinLateral(
      sql<{ breach_txid: Buffer; penalty_txid: Buffer; penalty: Buffer }>`(
        ${sql.raw(triggerOf('teos_appointments'))} order by state in ('confirmed', 'final') desc, id limit 1
      )`.as('breach'),
      (join) => join.onTrue(),
    )
    .selectAll('teos_appointments')
    .select(['breach_txid', 'penalty_txid', 'penalty']);
  if (userId) query = query.where('user_id', '=', userId);
  if (locator) query = query.where('locator', '=', locator);
  if (after) query = query.where(sql<boolean>`(user_id, locator) > (${after.user_id}, ${after.locator})`);
  const rows = await query.orderBy('user_id').orderBy('locator').limit(limit).execute();
  return rows.map(({ breach_txid: disputeTxid, penalty_txid: penaltyTxid, penalty, ...appointment }) => ({
    ...appointment,
    response: disputeTxid && penaltyTxid && penalty ? { disputeTxid, penaltyTxid, penalty } : undefined,
  }));
}

export async function countTriggeredAppointments(db: Db): Promise<number> {
  const { count } = await db
    .selectFrom('teos_appointments')
    .select(sql<number>`count(*)`.as('count'))
    .where(sql<boolean>`exists (${sql.raw(triggerOf('teos_appointments'))})`)
    .executeTakeFirstOrThrow();
  return count;
}
