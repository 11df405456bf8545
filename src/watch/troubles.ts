// Turns the stored status into this process's troubles, whether or not it is the one that watches.
import type { Finding, Troubles } from '../common/troubles.js';
import { findUnansweredOffer } from '../store/breaches/due-penalties.js';
import { BREACH_PROBLEM_KEYS, readBreachProblems } from '../store/breaches/problems.js';
import type { Db } from '../store/db/database.js';
import { notWatching, WATCH_PROBLEM_KEYS, watchProblems } from '../store/watch/problems.js';
import type { WatchStatus } from '../store/watch/status.js';

/** States that every start and every change of watcher passes through. */
const PASSING = ['starting', 'catching-up', 'no-watcher'];

export class WatchTroubles {
  /** Whether the last look at the breaches found anything wrong. */
  hasBreachFindings = false;
  #unwatchedSince: number | undefined = performance.now();

  constructor(
    private readonly troubles: Troubles,
    private readonly graceMs: number,
  ) {}

  notWatching(reason: string): void {
    this.#follow(['not-watching'], [notWatching(reason)]);
  }

  update(status: WatchStatus): void {
    const now = performance.now();
    const since = this.#unwatchedSince ?? now;
    this.#unwatchedSince = status.watching ? undefined : since;
    const isPassing = PASSING.includes(status.state) && now - since <= this.graceMs;
    const keys = WATCH_PROBLEM_KEYS.filter((key) => !isPassing || key !== 'not-watching');
    this.#follow(keys, [...watchProblems(status)]);
  }

  /** Its cost grows with the open breaches, so it runs apart from the heartbeat. */
  async updateBreaches(db: Db, tipHeight: number | null): Promise<void> {
    const found = await readBreachProblems(db, tipHeight);
    const silence = await findUnansweredOffer(db, this.graceMs);
    if (silence !== undefined) {
      const message = `a penalty is due, but no node answers sendrawtransaction: ${silence}`;
      found.push({ key: 'penalty', severity: 'critical', message });
    }
    this.hasBreachFindings = found.length > 0;
    this.#follow(['penalty', ...BREACH_PROBLEM_KEYS], found);
  }

  #follow(keys: readonly string[], findings: Finding[]): void {
    for (const key of keys) {
      const found = findings.find((each) => each.key === key);
      if (found) this.troubles.raise(key, found.severity, found.message);
      else this.troubles.clear(key);
    }
  }
}
