// Ending Eye of Satoshi appointments: refunds, expiry and deletion. Each takes the user's row lock first.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from '../db/database.js';
import { teosNode } from '../db/node-ids.js';
import { APPOINTMENT_OVERHEAD_BYTES } from '../db/tables/teos.js';
import { HEIGHT, slotsOf, triggerOf } from './sql.js';
import { lockTeosUser } from './users.js';

/** Small enough for one statement to end well within the store's patience. */
const ROWS_PER_DELETE = 2000;

/** Deletes some of a locked user's appointments, and keeps the counters right, the copy's too. */
async function removeAppointments(
  transaction: Db,
  userId: Buffer,
  { only = sql`true`, refund = false }: { only?: RawBuilder<unknown>; refund?: boolean },
): Promise<void> {
  await sql`
    with gone as (
      delete from teos_appointments where user_id = ${userId} and locator = any(array(
        select locator from teos_appointments where user_id = ${userId} and ${only} limit ${ROWS_PER_DELETE}))
      returning length(encrypted_blob) as size
    ), copied as (
      update teos_user_copies set appointment_count = greatest(appointment_count - (select count(*) from gone), 0)
      where user_id = ${userId}
    )
    update teos_users set appointment_count = appointment_count - total.count,
      bytes = teos_users.bytes - total.bytes,
      available_slots = least(available_slots + case when ${refund} then total.slots else 0 end, 4294967295)
    from (
      select count(*) as count, coalesce(sum(size + ${APPOINTMENT_OVERHEAD_BYTES}), 0) as bytes,
        coalesce(sum(${sql.raw(slotsOf('size'))}), 0) as slots
      from gone
    ) as total
    where user_id = ${userId}`.execute(transaction);
}

/** Gives back the slots of appointments whose pursuit is over. The row goes with them, so it happens once. */
export async function refundFinished(db: Db): Promise<void> {
  const { rows } = await sql<{ user_id: Buffer; locators: Buffer[] }>`
    select user_id, array_agg(distinct locator) as locators
    from breaches as finished join teos_appointments on user_id = finished.owner and locator = finished.hint
    where finished.protocol = 'teos' and finished.state in ('final', 'settled') and finished.closed_at is not null
      and not exists (${sql.raw(triggerOf('teos_appointments'))} and closed_at is null)
    group by user_id`.execute(db);
  for (const { user_id: userId, locators } of rows) {
    await db.transaction().execute(async (transaction) => {
      await lockTeosUser(transaction, userId);
      await removeAppointments(transaction, userId, { only: sql`locator = any(${locators})`, refund: true });
    });
  }
}

/** Gives subscriptions made while the height was unknown their full length from the real `height`. */
export async function anchorSubscriptions(db: Db, height: number): Promise<void> {
  await sql`
    update teos_users set provisional_height = null,
      subscription_expiry = least(subscription_expiry + greatest(${height} - provisional_height, 0), 4294967295)
    where user_id in (
      select user_id from teos_users where provisional_height is not null for update skip locked
    )`.execute(db);
}

/** Nobody lapses while any block is still to be read or any match to be opened, or while a penalty of theirs is pursued. */
function findLapsing(db: Db, graceBlocks: number, userId?: Buffer): Promise<{ user_id: Buffer } | undefined> {
  return db
    .selectFrom('teos_users')
    .select('user_id')
    .where(
      sql<boolean>`provisional_height is null
        and (lapsed_at is null or appointment_count > 0
          and exists (select from teos_appointments where user_id = teos_users.user_id))
        and subscription_expiry <= ${sql.raw(HEIGHT)} - ${graceBlocks}::bigint
        and not exists (select from rescans) and not exists (select from matches where protocol = 'teos')
        and not exists (select from breaches where protocol = 'teos' and owner = user_id and closed_at is null)`,
    )
    .$if(userId !== undefined, (query) => query.where('user_id', '=', userId as Buffer))
    .limit(1)
    .executeTakeFirst();
}

/**
 * Deletes the appointments of users whose grace period is over, a batch at a time, and yields each user as
 * they lapse. That is with the first batch, so that a renewal before the last one still shows the loss.
 */
export async function* lapseUsers(db: Db, graceBlocks: number, signal?: AbortSignal): AsyncIterable<Buffer> {
  while (!signal?.aborted) {
    const userId = (await findLapsing(db, graceBlocks))?.user_id;
    if (!userId) return;
    const hasLapsed = await db.transaction().execute(async (transaction) => {
      const user = await lockTeosUser(transaction, userId);
      // They may have renewed while the lock was awaited.
      if (!(await findLapsing(transaction, graceBlocks, userId))) return false;
      await removeAppointments(transaction, userId, {});
      if (user?.lapsed_at) return false;
      await sql`update teos_users set lapsed_at = now() where user_id = ${userId}`.execute(transaction);
      return true;
    });
    if (hasLapsed) yield userId;
  }
}

/** Forgets a user altogether. Their penalties are still pursued. */
export async function deleteTeosUser(db: Db, userId: Buffer): Promise<void> {
  await db.transaction().execute(async (transaction) => {
    await transaction.deleteFrom('teos_users').where('user_id', '=', userId).execute();
    await transaction.deleteFrom('teos_user_copies').where('user_id', '=', userId).execute();
    await transaction.deleteFrom('teos_appointments').where('user_id', '=', userId).execute();
    for (const table of ['node_settings', 'node_refusals'] as const)
      await transaction.deleteFrom(table).where('node', '=', teosNode(userId)).execute();
  });
}
