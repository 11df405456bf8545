// A rescan as the command sees it: queue the range, then show the watcher's progress through it.
import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import type { Progress } from '../common/progress.js';
import type { Stoppable } from '../common/repeat.js';
import { Troubles } from '../common/troubles.js';
import type { Settings } from '../config/settings.js';
import { countBreachesSince, lastBreachId } from '../store/breaches/records.js';
import type { Db, Store } from '../store/db/database.js';
import { readBacklog, type Backlog } from '../store/watch/matches.js';
import { hasUnofferedPenalty } from '../store/breaches/due-penalties.js';
import { cancelRescan, requestRescan, type Gap } from '../store/watch/rescans.js';
import type { Services } from '../store/services.js';
import { readWatchStatus, type WatchStatus } from '../store/watch/status.js';
import { withProgress } from './progress.js';
import { startWatching } from '../tower/watching.js';

export interface Range {
  fromHeight: number;
  toHeight: number | undefined;
}

export type RescanOutcome =
  { lastHeight: number; newBreaches: number; gaps: Gap[] } | { queuedBecause: string };

const POLL_MS = 200;
// A fault that lasts this many polls will not pass while the operator waits.
const PATIENCE_POLLS = 25;
const BLIND_STATES = ['no-node', 'no-watcher', 'stalled'];

/** Resolves to the status when the range is done, or when the tower has stopped watching. */
async function showProgress(db: Db, id: number, progress: Progress): Promise<WatchStatus> {
  let bar: { at: number; end: number } | undefined;
  for (let faultyPolls = 0; ; await sleep(POLL_MS)) {
    const status = await readWatchStatus(db);
    const rescan = status.rescans.find((each) => each.id === id);
    const { nextHeight = null, lastHeight = null, error = null } = rescan ?? {};
    if (!bar && nextHeight !== null && lastHeight !== null) {
      bar = { at: nextHeight, end: lastHeight + 1 };
      progress.stage('Reading blocks', bar.end - bar.at);
    }
    const read = bar ? (nextHeight ?? bar.end) - bar.at : 0;
    progress.advance(read);
    if (bar) bar.at += read;
    if (!rescan) return status;

    faultyPolls = error !== null || BLIND_STATES.includes(status.state) ? faultyPolls + 1 : 0;
    if (faultyPolls < PATIENCE_POLLS) continue;
    if (!status.watching) return status;
    throw new OperatorError(`the rescan stopped: ${error}`);
  }
}

function startOwnWatcher(settings: Settings, store: Store, log: Logger): Stoppable {
  const { network } = settings;
  const services: Services = { network, store, log, troubles: new Troubles(log), events: new EventEmitter() };
  return startWatching(services, settings);
}

async function awaitOffers(db: Db, progress: Progress): Promise<void> {
  const isOpening = ({ matches, setAside }: Backlog): boolean => matches > setAside;
  while (isOpening(await readBacklog(db)) && (await readWatchStatus(db)).state !== 'no-watcher') {
    progress.advance(0);
    await sleep(POLL_MS);
  }
  for (let polls = 0; polls < PATIENCE_POLLS && (await hasUnofferedPenalty(db)); polls++)
    await sleep(POLL_MS);
}

/** If no tower is watching, this process does for the while. Ctrl-C or a failure withdraws the request. */
export async function runRescan(
  settings: Settings,
  store: Store,
  log: Logger,
  range: Range,
): Promise<RescanOutcome> {
  const { db } = store;
  const knownBreachId = await lastBreachId(db);
  const isAlone = (await readWatchStatus(db)).state === 'no-watcher';
  const id = await requestRescan(db, range);
  const ownWatcher = isAlone ? startOwnWatcher(settings, store, log) : undefined;
  let status: WatchStatus;
  try {
    status = await withProgress(async (progress) => {
      const reached = await showProgress(db, id, progress);
      if (reached.watching) await awaitOffers(db, progress);
      return reached;
    });
  } catch (error) {
    await cancelRescan(db, id);
    throw error;
  } finally {
    await ownWatcher?.stop();
  }

  if (status.rescans.some((rescan) => rescan.id === id))
    return { queuedBecause: status.reason ?? status.state };
  const tipHeight = status.scannedHeight ?? 0;
  if (range.fromHeight > tipHeight) {
    throw new OperatorError(`--from ${range.fromHeight} is above the last block, which is ${tipHeight}`);
  }
  const lastHeight = Math.min(range.toHeight ?? tipHeight, tipHeight);
  return {
    lastHeight,
    newBreaches: await countBreachesSince(db, knownBreachId),
    gaps: status.gaps.filter((gap) => gap.lastHeight >= range.fromHeight && gap.firstHeight <= lastHeight),
  };
}
