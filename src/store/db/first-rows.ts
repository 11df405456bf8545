// The look-up that costs the same for a hint with a million blobs as for one with a few.
import { sql, type RawBuilder } from 'kysely';

export const FIRST_ROWS = 4;

/**
 * Ends a select on an indexed `column`. With `=` and no order, a guest who crowds a few hints would make the
 * planner expect rows of any hint at once, and read the whole table for each that has none.
 */
export function firstUnder(column: string, value: string, depth: number): RawBuilder<unknown> {
  return sql.raw(`where ${column} between ${value} and ${value} order by ${column} limit ${depth}`);
}

/** Of rows that were read `depth` at most for each hint: the hints that may have more. */
export function crowdedHints(rows: { hint: Buffer }[], depth: number): Buffer[] {
  const counts = new Map<string, number>();
  return rows.flatMap(({ hint }) => {
    const key = hint.toString('latin1');
    const count = (counts.get(key) ?? 0) + 1;
    counts.set(key, count);
    return count === depth ? [hint] : [];
  });
}
