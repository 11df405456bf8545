// Updates of many breaches, in statements short enough for the limit on a silent connection.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from './database.js';

const BATCH_SIZE = 2000;

/**
 * Runs `update` over the breaches that meet `condition`, and joins what it returns. A client can file any
 * number of penalties for a transaction of its own, and one statement that is cut would stop a block for good.
 */
export async function updateInBatches<Row>(
  db: Db,
  condition: RawBuilder<unknown>,
  update: (isInBatch: RawBuilder<unknown>) => RawBuilder<Row>,
): Promise<Row[]> {
  const changed: Row[] = [];
  let ids: number[] = [];
  do {
    const { rows } = await sql<{ id: number }>`
      select id from breaches where id > ${ids.at(-1) ?? 0} and (${condition})
      order by id limit ${BATCH_SIZE}`.execute(db);
    ids = rows.map(({ id }) => id);
    if (ids.length > 0)
      changed.push(...(await update(sql`breaches.id = any(${ids}::bigint[])`).execute(db)).rows);
  } while (ids.length === BATCH_SIZE);
  return changed;
}

/** Has `applySpends` judge these closed pursuits again. */
export async function reopenBreaches(db: Db, condition: RawBuilder<unknown>): Promise<void> {
  await updateInBatches(
    db,
    sql`closed_at is not null and state <> 'invalid' and ${condition}`,
    (isInBatch) => sql`update breaches set closed_at = null where ${isInBatch}`,
  );
}
