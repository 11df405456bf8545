// Keeps the planner to plain index scans, whatever the statistics say.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from './database.js';

/** It holds until the transaction ends. */
export async function keepToIndexes(transaction: Db): Promise<void> {
  await sql`set local enable_bitmapscan = off; set local enable_seqscan = off`.execute(transaction);
}

/**
 * Left to itself, the planner reads the whole table for each hint if the table is small, or if a guest has
 * crowded a few hints so that it expects rows of any at once. Nor would it notice an index that misses a row.
 */
export function byIndex<Row>(db: Db, query: RawBuilder<Row>): Promise<Row[]> {
  return db.transaction().execute(async (transaction) => {
    await keepToIndexes(transaction);
    return (await query.execute(transaction)).rows;
  });
}
