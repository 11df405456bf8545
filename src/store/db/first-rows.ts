// The look-up that costs the same for a hint with a million blobs as for one with a few.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from './database.js';
import { HintList } from './hints.js';

export const FIRST_ROWS = 4;
// On a slow disk with a cold cache, a query with many more would outlast its time limit.
const HINTS_PER_QUERY = 8192;

/**
 * Left to itself, the planner reads the whole table for each hint if the table is small, or if a guest has
 * crowded a few hints so that it expects rows of any at once. Nor would it notice an index that misses a row.
 */
export function byIndex<Row>(db: Db, query: RawBuilder<Row>): Promise<Row[]> {
  return db.transaction().execute(async (transaction) => {
    await sql`set local enable_bitmapscan = off; set local enable_seqscan = off`.execute(transaction);
    return (await query.execute(transaction)).rows;
  });
}

/** `read` gives `depth` rows at most for each hint. `crowded` are the hints that may have more. */
export async function readFirstRows<Row extends { hint: Buffer }>(
  hints: Iterable<Buffer>,
  depth: number,
  read: (hints: HintList) => Promise<Row[]>,
): Promise<{ rows: Row[]; crowded: Buffer[] }> {
  let rows: Row[] = [];
  for (const slice of HintList.of(hints).slices(HINTS_PER_QUERY)) rows = rows.concat(await read(slice));
  const counts = new Map<string, number>();
  const crowded = rows.flatMap(({ hint }) => {
    const key = hint.toString('latin1');
    const count = (counts.get(key) ?? 0) + 1;
    counts.set(key, count);
    return count === depth ? [hint] : [];
  });
  return { rows, crowded };
}
