// Keeps what one source says of itself up to date.
import { isDeepStrictEqual } from 'node:util';
import { repeat, type Stoppable } from '../common/repeat.js';
import type { ChainSource } from './source.js';

interface Polling {
  pollMs: number;
  reference: () => ChainSource | undefined;
  onError: (error: unknown) => void;
  /** Hears of a new tip, condition or handicap. */
  onChange: (() => void) | undefined;
}

// Rehearsals follow the polls, and these may hang.
const REHEARSAL_PAUSE_MS = 60_000;

export function keepPolling(
  source: ChainSource,
  { pollMs, reference, onError, onChange }: Polling,
): Stoppable {
  let seen: unknown[] = [];
  const noteChange = (): void => {
    const before = seen;
    seen = [source.tip, source.condition, source.handicaps];
    if (!isDeepStrictEqual(before, seen)) onChange?.();
  };
  // Apart, so that a call that hangs in a rehearsal does not hide a new block.
  const rehearsals = repeat(
    REHEARSAL_PAUSE_MS,
    async () => source.rehearse?.(pollMs).then(noteChange),
    onError,
  );
  let hasWaited = false;
  const poll = async (): Promise<void> => {
    hasWaited = false;
    await source.poll(reference());
    noteChange();
    if (source.rehearse) rehearsals.hurry();
    const news = source.awaitNews?.(pollMs);
    hasWaited = news !== undefined;
    await news?.then(noteChange);
  };
  // A wait that ends at once must not make the polls spin.
  const polls = repeat((tookMs) => (hasWaited ? pollMs - tookMs : pollMs), poll, onError);
  return { stop: async () => void (await Promise.all([polls.stop(), rehearsals.stop()])) };
}
