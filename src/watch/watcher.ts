// The watcher's entry point. Every tower process runs it; the one that wins the lock reads the chain.
import { isDeepStrictEqual } from 'node:util';
import type pg from 'pg';
import { SourcePool } from '../chain/source-pool.js';
import type { ChainSource } from '../chain/source.js';
import { messageOf } from '../common/errors.js';
import { throttledWarning } from '../common/log.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import { describeHandicaps, findBroadcastProblem } from '../store/watch/broadcast-problem.js';
import type { Protocol } from '../store/protocol.js';
import type { Services } from '../store/services.js';
import { openLockPool, tryWatchLock } from '../store/watch/lock.js';
import {
  offerTakeover,
  readWatchStatus,
  reportWatcher,
  type WatcherReport,
  type WatchStatus,
} from '../store/watch/status.js';
import { DEFAULT_TIMING, type WatchTiming } from './context.js';
import { WatchTroubles } from './troubles.js';
import { beginWatch, type ActiveWatch } from './active-watch.js';

const HEARTBEAT_MS = 2000;
const REST_FACTOR = 20;

class Watcher implements Stoppable {
  readonly #pool: SourcePool;
  readonly #lockPool: pg.Pool;
  readonly #troubles: WatchTroubles;
  readonly #ticks: Stoppable;
  readonly #breachLooks: Stoppable;
  readonly #dropDuty: (() => void) | undefined;
  #status: WatchStatus | undefined;
  #watch: ActiveWatch | undefined;
  #reported: { report: WatcherReport; at: number } | undefined;
  #endedWatches = Promise.resolve();
  #lastAbleAt = 0;
  #standsAsideUntil = 0;

  constructor(
    private readonly services: Services,
    sources: ChainSource[],
    private readonly protocols: Protocol[],
    private readonly timing: WatchTiming,
  ) {
    const { lull } = services;
    this.#dropDuty = lull?.stayAwakeWhile(() => this.#isBusy());
    this.#troubles = new WatchTroubles(services.troubles, timing.graceMs);
    const onError = (error: unknown): void => this.#troubles.notWatching(messageOf(error));
    this.#pool = new SourcePool(sources, timing.pollMs, onError, () => lull?.stir());
    this.#lockPool = openLockPool(services.store);
    this.#ticks = repeat(
      2 * timing.pollMs,
      (signal) => this.#tick(signal),
      (error) => onError(`the database fails: ${messageOf(error)}`),
      lull,
      services.isDatabaseEmbedded ? undefined : HEARTBEAT_MS,
    );
    const warn = throttledWarning(services.log);
    this.#breachLooks = repeat(
      (tookMs) => Math.max(2 * timing.pollMs, Math.min(REST_FACTOR * tookMs, timing.retryMs)),
      () => this.#troubles.updateBreaches(services.store.db, this.#status?.tipHeight ?? null),
      (error) => warn('breaches', {}, `could not look at the breaches: ${messageOf(error)}`),
      lull,
    );
  }

  async stop(): Promise<void> {
    this.#dropDuty?.();
    this.#endWatch();
    await Promise.all([this.#ticks.stop(), this.#breachLooks.stop(), this.#pool.stop()]);
    await this.#endedWatches;
  }

  #isBusy(): boolean {
    const [watch, status] = [this.#watch, this.#status];
    if (!watch || !status?.watching) return true;
    return watch.isOver || watch.isBusy || status.rescans.length > 0 || this.#troubles.hasBreachFindings;
  }

  async #tick(signal: AbortSignal): Promise<void> {
    const { db } = this.services.store;
    if (this.#watch?.isOver) {
      this.services.log.warn("lost the watcher's lock along with its database connection");
      this.#endWatch();
    }
    if (!this.#watch && performance.now() >= this.#standsAsideUntil) await this.#contend(signal);
    if (this.#watch) await this.#report(this.#watch);
    const status = await readWatchStatus(db);
    if (signal.aborted) return;
    if (!this.#watch && this.#couldDoBetter(status)) await offerTakeover(db);
    this.#troubles.update(status);
    if (status.scannedHeight !== this.#status?.scannedHeight) this.services.events.emit('scanned');
    this.#status = status;
  }

  async #contend(signal: AbortSignal): Promise<void> {
    const { store, log, lull } = this.services;
    const lock = await tryWatchLock(this.#lockPool);
    if (!lock || signal.aborted) return lock?.release();
    log.debug('this process is now the watcher');
    const { protocols, timing } = this;
    this.#watch = beginWatch({ db: store.db, lock, pool: this.#pool, protocols, log, lull, timing });
    this.#lastAbleAt = performance.now();
  }

  /** The old watch may wait on a hung node for a while yet. Without the lock it can record nothing. */
  #endWatch(): void {
    this.#endedWatches = Promise.all([this.#endedWatches, this.#watch?.stop()]).then(() => undefined);
    this.#watch = this.#reported = undefined;
  }

  async #report(watch: ActiveWatch): Promise<void> {
    const { store, log, events, isDatabaseEmbedded = false } = this.services;
    const report = watch.report();
    const now = performance.now();
    const isHandicapped = findBroadcastProblem(report.nodes)?.severity === 'critical';
    if (report.state !== 'no-node' && report.state !== 'stalled' && !isHandicapped) this.#lastAbleAt = now;
    const last = this.#reported;
    // On an outside database, writing it again fetches offers to take over and shows that commits get through.
    const isFresh = last && (isDatabaseEmbedded ? this.#isStored(last.report) : now - last.at < HEARTBEAT_MS);
    const isSame = isDeepStrictEqual(last?.report, report);
    if (isFresh && isSame) return;
    watch.lock.vouchForReport(false);
    const { hasTakeoverOffer, transactionId } = await reportWatcher(store.db, report);
    watch.lock.vouchForReport(isDatabaseEmbedded);
    if (isSame) events.emit('heartbeat', BigInt(transactionId));
    if (report.state === 'watching' && last?.report.state !== 'watching') {
      log.info({ height: report.nodeHeight }, 'watching the chain');
    }
    this.#reported = { report, at: now };

    if (hasTakeoverOffer && now - this.#lastAbleAt > this.timing.graceMs) {
      log.warn('handing the watch to another process, whose node is in better shape');
      this.#standsAsideUntil = now + HEARTBEAT_MS;
      this.#endWatch();
    }
  }

  /** A repair may have emptied the table. */
  #isStored({ state }: WatcherReport): boolean {
    return this.#status?.state === state;
  }

  /** Holding the lock is no use to a process that has lost its nodes, when this one has not. */
  #couldDoBetter({ state, scannedHeight, broadcast }: WatchStatus): boolean {
    const isBlind = state === 'no-node' || state === 'stalled';
    if (!isBlind && broadcast?.severity !== 'critical') return false;
    return this.#pool.sources.some(
      ({ isCurrent, tip, handicaps }) =>
        isCurrent &&
        (tip?.height ?? 0) >= (scannedHeight ?? 0) &&
        (isBlind || (handicaps !== undefined && describeHandicaps(handicaps) === null)),
    );
  }
}

/** Returns at once. A node or a database that is down is a trouble, not an error. */
export function startWatcher(
  services: Services,
  sources: ChainSource[],
  protocols: Protocol[],
  timing: Partial<WatchTiming> = {},
): Stoppable {
  return new Watcher(services, sources, protocols, { ...DEFAULT_TIMING, ...timing });
}
