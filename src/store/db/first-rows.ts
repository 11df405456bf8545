// The look-up that costs the same for a hint with a million blobs as for one with a few.
import { HintList } from './hints.js';

export const FIRST_ROWS = 4;
// On a slow disk with a cold cache, a query with many more would outlast its time limit.
const HINTS_PER_QUERY = 8192;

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
