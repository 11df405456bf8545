// The look-up that costs the same for a hint with a million blobs as for one with a few.

export const FIRST_ROWS = 4;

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
