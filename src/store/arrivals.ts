// The queue of backups that have not been compared with the recent blocks.
import { sql } from 'kysely';
import type { Db } from './database.js';

/** Removes the oldest rows and returns their hint heads. Call it in the transaction that acts on them. */
export async function takeArrivals(db: Db, limit: number): Promise<Buffer[]> {
  const { rows } = await sql<{ hint_heads: Buffer }>`
    delete from arrivals where id = any(array(select id from arrivals order by id limit ${limit}))
    returning hint_heads`.execute(db);
  return rows.map((row) => row.hint_heads);
}

export async function hasArrivals(db: Db): Promise<boolean> {
  return (await db.selectFrom('arrivals').select('id').orderBy('id').limit(1).execute()).length > 0;
}
