// How long a penalty has before the cheater can take the money.
import type { BreachRow } from './tables/watch.js';

type Timed = Pick<BreachRow, 'state' | 'breach_height' | 'csv_delay'>;

/** For warnings, when the blob names no delay: the shortest that nodes commonly ask for. */
export const ASSUMED_CSV_DELAY = 144;

function blocksWaited({ state, breach_height }: Timed, tipHeight: number | null): number | null {
  const isPending = state === 'detected' || state === 'sent';
  return isPending && breach_height !== null && tipHeight !== null ? tipHeight - breach_height : null;
}

/** Blocks until one may hold the cheater's sweep; 0 once that is so. Null when no known clock runs. */
export function blocksLeft(breach: Timed, tipHeight: number | null): number | null {
  const waited = blocksWaited(breach, tipHeight);
  return waited === null || breach.csv_delay === null ? null : Math.max(0, breach.csv_delay - waited);
}

/** Whether a penalty is still unconfirmed with half of its time gone. */
export function isNearDeadline(breach: Timed, tipHeight: number | null): boolean {
  const waited = blocksWaited(breach, tipHeight);
  return waited !== null && 2 * waited >= (breach.csv_delay ?? ASSUMED_CSV_DELAY);
}
