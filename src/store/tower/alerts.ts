// The queue of alerts, shared by every tower process on the database. Each channel has a line of its own.
import { sql, type Insertable, type RawBuilder, type Selectable } from 'kysely';
import type { Db } from '../db/database.js';
import { defaultName } from '../db/node-ids.js';
import type { Page } from '../db/page.js';
import type { AdminTables } from '../db/tables/admin.js';

export type StoredAlert = Selectable<AdminTables['alerts']>;
export type NewAlert = Insertable<AdminTables['alerts']>;

export interface Backlog {
  channel: string;
  waiting: number;
  /** Why one of them has failed, if any has. */
  error: string | null;
  /** Zero or less when one can be claimed. */
  due_in_ms: number;
}

export const msSince = (column: string): RawBuilder<number> =>
  sql<number>`extract(epoch from now() - ${sql.ref(column)}) * 1000`;

/** An alert whose key is taken is dropped: another process was first. */
export async function queueAlerts(db: Db, alerts: NewAlert[]): Promise<void> {
  if (alerts.length === 0) return;
  await db
    .insertInto('alerts')
    .values(alerts)
    .onConflict((conflict) => conflict.columns(['key', 'channel']).doNothing())
    .execute();
}

export function readLastAlert(
  db: Db,
  channel: string,
  subject: string,
): Promise<(StoredAlert & { age_ms: number }) | undefined> {
  return db
    .selectFrom('alerts')
    .selectAll()
    .select(msSince('created_at').as('age_ms'))
    .where('channel', '=', channel)
    .where('subject', '=', subject)
    .orderBy('id', 'desc')
    .limit(1)
    .executeTakeFirst();
}

const inFuture = (ms: number): RawBuilder<Date> => sql<Date>`now() + ${ms} * interval '1 millisecond'`;

/** Of the alert named `a`. */
const isFirstOfSubject = sql`delivered_at is null and not exists (
  select from alerts earlier
  where earlier.subject = a.subject and earlier.channel = a.channel and earlier.id < a.id
    and earlier.delivered_at is null)`;

/** Those that wait only for the sender, and not for a receiver that has failed. */
export async function countUntriedAlerts(db: Db, channel: string): Promise<number> {
  const { rows } = await sql<{ count: number }>`
    select count(*) from alerts a where channel = ${channel} and attempts = 0 and ${isFirstOfSubject}`.execute(
    db,
  );
  return rows[0]?.count ?? 0;
}

export async function countBreachAlertsOfLastDay(db: Db, channel: string): Promise<number> {
  const { rows } = await sql<{ count: number }>`
    select count(*) from alerts
    where channel = ${channel} and subject like 'breach:%' and created_at > now() - interval '1 day'`.execute(
    db,
  );
  return rows[0]?.count ?? 0;
}

/** Takes a due alert for `leaseMs`. If this process dies, another takes it after that. */
export async function claimAlert(db: Db, channel: string, leaseMs: number): Promise<StoredAlert | undefined> {
  const { rows } = await sql<StoredAlert>`
    update alerts set attempts = attempts + 1, next_attempt_at = ${inFuture(leaseMs)}
    where id = (
      select id from alerts a
      where channel = ${channel} and next_attempt_at <= now() and ${isFirstOfSubject}
      order by attempts, id limit 1 for update skip locked)
    returning *`.execute(db);
  return rows[0];
}

export async function markDelivered(
  db: Db,
  { key, channel }: Pick<StoredAlert, 'key' | 'channel'>,
): Promise<void> {
  await db
    .updateTable('alerts')
    .set({ delivered_at: sql`now()`, last_error: null })
    .where('key', '=', key)
    .where('channel', '=', channel)
    .execute();
}

export async function markFailed(db: Db, id: number, error: string | null, retryInMs: number): Promise<void> {
  await db
    .updateTable('alerts')
    .set({ last_error: error, next_attempt_at: inFuture(retryInMs) })
    .where('id', '=', id)
    .execute();
}

/** One row for each channel that has alerts waiting. */
export async function readBacklogs(db: Db): Promise<Backlog[]> {
  const { rows } = await sql<Backlog>`
    select channel, count(*) as waiting, max(last_error) as error,
      -max(${msSince('next_attempt_at')}) filter (where place = 1) as due_in_ms
    from (
      select channel, last_error, next_attempt_at, row_number() over (partition by channel, subject order by id) as place
      from alerts where delivered_at is null
    ) as waiting group by channel`.execute(db);
  return rows;
}

export async function readLastDelivery(db: Db, channels: string[]): Promise<Date | null> {
  if (channels.length === 0) return null;
  const last = await db
    .selectFrom('alerts')
    .select('delivered_at')
    .where('delivered_at', 'is not', null)
    .where('channel', 'in', channels)
    .orderBy('id', 'desc')
    .limit(1)
    .executeTakeFirst();
  return last?.delivered_at ?? null;
}

/** Newest first. */
export function listAlerts(db: Db, { limit, after }: Page, onlyWaiting: boolean): Promise<StoredAlert[]> {
  let query = db.selectFrom('alerts').selectAll().orderBy('id', 'desc').limit(limit);
  if (after !== undefined) query = query.where('id', '<', after);
  return (onlyWaiting ? query.where('delivered_at', 'is', null) : query).execute();
}

/** A guest's channel has its node's id. For people it has the node's name. */
export async function readChannelNames(db: Db, nodeIds: string[]): Promise<Map<string, string>> {
  if (nodeIds.length === 0) return new Map();
  const { rows } = await sql<{ node: string; name: string | null }>`
    select node, coalesce(i.name, s.name) as name from unnest(${nodeIds}::text[]) as given (node)
    left join invites i on 'invite:' || i.id = node left join node_settings s using (node)`.execute(db);
  return new Map(rows.map(({ node, name }) => [node, name ?? defaultName(node)]));
}
