// How long is left before the cheater can take the money. Only a check sets a clock.
import { sql } from 'kysely';
import type { BreachRow } from '../db/tables/watch.js';

type Timed = Pick<
  BreachRow,
  'state' | 'breach_height' | 'csv_delay' | 'is_checked' | 'to_local' | 'spent_height' | 'dismissed_at'
>;

/** For warnings, when the delay is not known: the shortest that nodes commonly ask for. */
export const ASSUMED_CSV_DELAY = 144;

function blocksWaited(breach: Timed, tipHeight: number | null): number | null {
  const { state, breach_height, is_checked, to_local, spent_height, dismissed_at } = breach;
  const isTicking =
    state === 'invalid'
      ? to_local !== null && spent_height === null
      : is_checked && ['detected', 'sent'].includes(state);
  return isTicking && !dismissed_at && breach_height !== null && tipHeight !== null
    ? tipHeight - breach_height
    : null;
}

/** Blocks until one may hold the cheater's sweep; 0 once that is so. Null when no known clock runs. */
export function blocksLeft(breach: Timed, tipHeight: number | null): number | null {
  const waited = blocksWaited(breach, tipHeight);
  return waited === null || breach.csv_delay === null ? null : Math.max(0, breach.csv_delay - waited);
}

/** Whether the cheater's balance is still open with half of the time gone. */
export function isNearDeadline(breach: Timed, tipHeight: number | null): boolean {
  const waited = blocksWaited(breach, tipHeight);
  return waited !== null && 2 * waited >= (breach.csv_delay ?? ASSUMED_CSV_DELAY);
}

/** `isNearDeadline`, for a row whose clock runs. */
export const isHalfGone = (tipHeight: number): ReturnType<typeof sql> =>
  sql`2 * (${tipHeight} - breach_height) >= coalesce(csv_delay, ${sql.lit(ASSUMED_CSV_DELAY)})`;
