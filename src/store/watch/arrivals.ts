// The queue of backups that have not been compared with the recent blocks.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';

/** Removes some rows and returns their hint heads. Call it in the transaction that acts on them. */
export async function takeArrivals(db: Db, limit: number): Promise<Buffer[]> {
  const { rows } = await sql<{ hint_heads: Buffer }>`
    delete from arrivals where ctid = any(array(select ctid from arrivals limit ${limit}))
    returning hint_heads`.execute(db);
  return rows.map((row) => row.hint_heads);
}

export async function hasArrivals(db: Db): Promise<boolean> {
  return (await db.selectFrom('arrivals').select('hint_heads').limit(1).execute()).length > 0;
}
