// Deleting lnd's sessions. A session's updates lie all over the table, a page for each, so removing 65,535 at
// once takes seconds. The session ends at once, and what is left of its updates goes in steps. No reader takes
// an update without its session, and no id is given out twice.
import { sql, type Selectable } from 'kysely';
import { keepToIndexes } from '../db/by-index.js';
import type { Db } from '../db/database.js';
import { lndNode } from '../db/node-ids.js';
import type { SessionTables } from '../db/tables/sessions.js';

/** More than a full session of lnd's default size. */
export const UPDATES_PER_STEP = 2000;

/** True if none is left. */
async function removeSomeUpdates(transaction: Db, id: number): Promise<boolean> {
  // With a limit, the planner would bet on meeting a large session's rows early in a scan of the whole table.
  await keepToIndexes(transaction);
  // The row is asked for its session too: after a page is lost, the index may lead to another's row in its place.
  const { numAffectedRows = 0n } = await sql`
    delete from updates
    where ctid = any (array(select ctid from updates where session_id = ${id} limit ${UPDATES_PER_STEP}))
      and session_id + 0 = ${id}
  `.execute(transaction);
  return numAffectedRows < UPDATES_PER_STEP;
}

/** lnd deletes sessions by itself, and the node's last backup must outlast that. A trial by `check` is none. */
async function rememberTimes(transaction: Db, session: Selectable<SessionTables['sessions']>): Promise<void> {
  const { invite_id, update_count, last_used_at, created_at } = session;
  await sql`
    insert into node_history as past (node, last_backup_at, last_opened_at)
    select ${lndNode(invite_id)}, ${update_count > 0 ? last_used_at : null}, ${created_at}
    where ${update_count > 1} or ${created_at} < now() - interval '1 minute'
    on conflict (node) do update set last_backup_at = greatest(past.last_backup_at, excluded.last_backup_at),
      last_opened_at = greatest(past.last_opened_at, excluded.last_opened_at)`.execute(transaction);
}

/** Ends the session, and says what it held. Recorded breaches stay. */
export function deleteSession(db: Db, id: number): Promise<{ updates: number; bytes: number } | undefined> {
  return db.transaction().execute(async (transaction) => {
    // The session goes first: that waits for a commit under way, whose row the next statement then sees.
    const session = await transaction
      .deleteFrom('sessions')
      .where('id', '=', id)
      .returningAll()
      .executeTakeFirst();
    if (!session) return undefined;
    await transaction.deleteFrom('session_copies').where('id', '=', id).execute();
    if (!(await removeSomeUpdates(transaction, id)))
      await transaction.insertInto('deleted_sessions').values({ id }).execute();
    await transaction
      .deleteFrom('stuck_sessions')
      .where('client_key', '=', session.client_key)
      .where('invite_id', 'is not distinct from', session.invite_id)
      .execute();
    await rememberTimes(transaction, session);
    return { updates: session.update_count, bytes: session.bytes };
  });
}

/** False if there was nothing to do, or another process is doing it. */
function purgeStep(db: Db): Promise<boolean> {
  return db.transaction().execute(async (transaction) => {
    const next = transaction.selectFrom('deleted_sessions').select('id').limit(1).forUpdate().skipLocked();
    const session = await next.executeTakeFirst();
    if (session && (await removeSomeUpdates(transaction, session.id)))
      await transaction.deleteFrom('deleted_sessions').where('id', '=', session.id).execute();
    return session !== undefined;
  });
}

/** Removes the updates that deleted sessions have left. */
export async function purgeDeleted(db: Db, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && (await purgeStep(db)));
}
