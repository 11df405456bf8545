// The tasks that run under the watch lock, from winning it to losing it.
import { messageOf } from '../common/errors.js';
import { throttledWarning } from '../common/log.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import { hasArrivals } from '../store/watch/arrivals.js';
import type { WatcherReport } from '../store/watch/status.js';
import type { WatchContext } from './context.js';
import { LateBackups } from './late-backups.js';
import { storedScanRecord } from './scan-record.js';
import { Opener } from './opener.js';
import { buildReport } from './report.js';
import { Rescanner } from './rescanner.js';
import { Responder } from './responder.js';
import { reviewAll } from './review.js';
import { searchSpends } from './spend-search.js';
import { TipFollower } from './tip-follower.js';
import { classifyEarlierRecords } from './earlier-records.js';
import type { WatchLock } from '../store/watch/lock.js';

export interface ActiveWatch extends Stoppable {
  readonly isOver: boolean;
  /** Work is under way, or a retry waits. */
  readonly isBusy: boolean;
  readonly lock: WatchLock;
  report(): WatcherReport;
}

// For tasks that, when idle, look at memory alone.
const GLANCE_MS = 25;

/** The tasks wait on nodes side by side, so none holds up another. What they record goes in one by one. */
export function beginWatch(shared: Omit<WatchContext, 'offer' | 'wakeOpener'>): ActiveWatch {
  const { db, lock, pool, log, lull, timing } = shared;
  const context = {
    ...shared,
    offer: (ids: number[]) => responders.forEach((responder) => responder.offer(ids)),
    wakeOpener: () => opener.wake(),
  };
  const opener: Opener = new Opener(context);
  const responders: Responder[] = pool.sources.map((source) => new Responder(context, source, opener));
  const lateBackups = new LateBackups();
  const follower = new TipFollower(context, storedScanRecord(context, lateBackups));
  const rescanner = new Rescanner(context, () => follower.readChain());

  const warn = throttledWarning(log);
  const run = (name: string, pauseMs: number, task: (signal: AbortSignal) => Promise<void>): Stoppable =>
    repeat(
      pauseMs,
      task,
      (error) => warn(name, {}, `could not ${name}; trying again: ${messageOf(error)}`),
      lull,
    );
  let hasEarlierRecords = true;
  const tasks = [
    run('follow the chain', GLANCE_MS, (signal) => follower.step(signal)),
    run('open matched backups', GLANCE_MS, (signal) => opener.run(signal)),
    run('look at records of an earlier release', timing.retryMs, async (signal) => {
      if (hasEarlierRecords) await classifyEarlierRecords(context, signal);
      hasEarlierRecords = false;
    }),
    run('review breaches', 2 * timing.pollMs, (signal) => reviewAll(context, signal)),
    ...responders.map((responder) => run('send penalties', GLANCE_MS, (signal) => responder.step(signal))),
    run('check new backups', 3 * timing.pollMs, async () => {
      if (await hasArrivals(db)) await lock.transaction((transaction) => lateBackups.drain(transaction));
    }),
    run('read old blocks', timing.pollMs, (signal) => rescanner.step(signal)),
    run('look for the spends of a breach', 2 * timing.pollMs, async (signal) => {
      const view = follower.levelChain();
      if (view) await searchSpends(context, view, signal);
    }),
  ];
  return {
    get isOver() {
      return !lock.isHeld;
    },
    get isBusy() {
      return !follower.isLevel || opener.state !== 'idle' || responders.some(({ hasDue }) => hasDue);
    },
    lock,
    report: () => buildReport(pool.sources, follower),
    async stop() {
      await Promise.all([...tasks.map((task) => task.stop()), lock.release()]);
    },
  };
}
