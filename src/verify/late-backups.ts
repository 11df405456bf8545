// lnd sends a backup a moment after it has logged the state, so one that is missing may only be on its way.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Progress } from '../common/progress.js';

export interface Absent {
  count: number;
  /** Whether any may be a channel's newest. A gap with later backups behind it is not waited for. */
  mayBeNewest: boolean;
}

const PAUSE_MS = 500;
// lnd works off a queue one state at a time.
const FACTOR_WHILE_ARRIVING = 4;

/** Has `askAgain` look for them until `waitMs` after `since`, and for longer while they keep arriving. */
export async function awaitLateBackups(
  first: Absent,
  { since, waitMs, progress }: { since: number; waitMs: number; progress: Progress },
  askAgain: () => Promise<Absent>,
): Promise<void> {
  if (first.count === 0 || waitMs === 0) return;
  progress.stage('Waiting for backups on their way');
  const giveUpAt = Date.now() + FACTOR_WHILE_ARRIVING * waitMs;
  for (let before = first; ;) {
    await sleep(PAUSE_MS);
    progress.advance(0);
    const askedAt = Date.now();
    const now = await askAgain();
    const isArriving = now.count < before.count && askedAt < giveUpAt;
    if (now.count === 0 || !(isArriving || (now.mayBeNewest && askedAt < since + waitMs))) return;
    before = now;
  }
}
