// The queue of alerts, shared by every tower process on the database.
import { sql, type Insertable, type RawBuilder, type Selectable } from 'kysely';
import type { Db } from '../db/database.js';
import type { AdminTables } from '../db/tables/admin.js';

export type StoredAlert = Selectable<AdminTables['alerts']>;
export type NewAlert = Insertable<AdminTables['alerts']>;

/** An alert whose key is taken is dropped: another process was first. */
export async function queueAlerts(db: Db, alerts: NewAlert[]): Promise<void> {
  if (alerts.length === 0) return;
  await db
    .insertInto('alerts')
    .values(alerts)
    .onConflict((conflict) => conflict.column('key').doNothing())
    .execute();
}

export function readLastAlert(
  db: Db,
  subject: string,
): Promise<(StoredAlert & { age_ms: number }) | undefined> {
  return db
    .selectFrom('alerts')
    .selectAll()
    .select(sql<number>`extract(epoch from now() - created_at) * 1000`.as('age_ms'))
    .where('subject', '=', subject)
    .orderBy('id', 'desc')
    .limit(1)
    .executeTakeFirst();
}

/** The place of a subject's next alert. Of the processes that saw the same last one, one gets it. */
export function following(subject: string, last: StoredAlert | undefined): Pick<NewAlert, 'key' | 'subject'> {
  return { subject, key: `${subject}:after:${last?.id ?? 0}` };
}

const inFuture = (ms: number): RawBuilder<Date> => sql<Date>`now() + ${ms} * interval '1 millisecond'`;

/** Of the alert named `a`. */
const isFirstOfSubject = sql`delivered_at is null and not exists (
  select from alerts earlier
  where earlier.subject = a.subject and earlier.id < a.id and earlier.delivered_at is null)`;

/** Those that wait only for the sender, and not for a receiver that has failed. */
export async function countUntriedAlerts(db: Db): Promise<number> {
  const { rows } = await sql<{ count: number }>`
    select count(*) from alerts a where attempts = 0 and ${isFirstOfSubject}`.execute(db);
  return rows[0]?.count ?? 0;
}

/** Takes a due alert for `leaseMs`. If this process dies, another takes it after that. */
export async function claimAlert(db: Db, leaseMs: number): Promise<StoredAlert | undefined> {
  const { rows } = await sql<StoredAlert>`
    update alerts set attempts = attempts + 1, next_attempt_at = ${inFuture(leaseMs)}
    where id = (
      select id from alerts a
      where next_attempt_at <= now() and ${isFirstOfSubject}
      order by attempts, id limit 1 for update skip locked)
    returning *`.execute(db);
  return rows[0];
}

export async function markDelivered(db: Db, id: number): Promise<void> {
  await db
    .updateTable('alerts')
    .set({ delivered_at: sql`now()`, last_error: null })
    .where('id', '=', id)
    .execute();
}

export async function markFailed(db: Db, id: number, error: string | null, retryInMs: number): Promise<void> {
  await db
    .updateTable('alerts')
    .set({ last_error: error, next_attempt_at: inFuture(retryInMs) })
    .where('id', '=', id)
    .execute();
}

/** How many alerts wait, and why one of them has failed, if any has. */
export function readBacklog(db: Db): Promise<{ waiting: number; error: string | null }> {
  return db
    .selectFrom('alerts')
    .select([sql<number>`count(*)`.as('waiting'), sql<string | null>`max(last_error)`.as('error')])
    .where('delivered_at', 'is', null)
    .executeTakeFirstOrThrow();
}

export async function readLastDelivery(db: Db): Promise<Date | null> {
  const last = await db
    .selectFrom('alerts')
    .select('delivered_at')
    .where('delivered_at', 'is not', null)
    .orderBy('id', 'desc')
    .limit(1)
    .executeTakeFirst();
  return last?.delivered_at ?? null;
}
