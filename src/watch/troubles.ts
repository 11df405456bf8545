// Turns the stored status into this process's troubles, whether or not it is the one that watches.
import type { Troubles } from '../common/troubles.js';
import { BREACH_PROBLEM_KEYS, readBreachProblems } from '../store/breaches/problems.js';
import { HANDICAPPED } from '../store/watch/broadcast-problem.js';
import type { Db } from '../store/db/database.js';
import { findUnansweredOffer } from '../store/breaches/due-penalties.js';
import type { Gap } from '../store/watch/rescans.js';
import type { WatchStatus } from '../store/watch/status.js';
import { describeNodes } from './report.js';

/** States that every start and every change of watcher passes through. */
const PASSING = ['starting', 'catching-up', 'no-watcher'];
const GAPS_NAMED = 5;

function describeGaps(gaps: Gap[]): string {
  const ranges = gaps.slice(0, GAPS_NAMED).map((gap) => `${gap.firstHeight} to ${gap.lastHeight}`);
  return (
    `blocks ${ranges.join(', ')}${gaps.length > GAPS_NAMED ? ' and more' : ''} were pruned before they were ` +
    'read, and may hide a breach. Add a node that has them, or see `bartizan gaps`'
  );
}

export class WatchTroubles {
  #lastWatchingAt = performance.now();

  constructor(
    private readonly troubles: Troubles,
    private readonly graceMs: number,
  ) {}

  notWatching(reason: string): void {
    this.troubles.raise('not-watching', 'critical', `not watching the chain: ${reason}`);
  }

  update(status: WatchStatus): void {
    const { watching, state, reason, gaps } = status;
    if (watching) {
      this.#lastWatchingAt = performance.now();
      this.troubles.clear('not-watching');
    } else if (!PASSING.includes(state) || performance.now() - this.#lastWatchingAt > this.graceMs) {
      this.notWatching(reason ?? state);
    }
    // Without any good node, the reason for not watching has named them all.
    const ailing = status.nodes.filter(
      (node) => watching && !['ok', 'connecting', HANDICAPPED].includes(node.state),
    );
    const failure = status.rescans.find(({ error }) => error !== null)?.error;
    this.#set('nodes', 'warning', ailing.length > 0 ? describeNodes(ailing) : undefined);
    this.#set('broadcast', status.broadcast?.severity ?? 'warning', status.broadcast?.message);
    this.#set('gaps', 'critical', gaps.length > 0 ? describeGaps(gaps) : undefined);
    this.#set('rescan', 'critical', failure ? `an earlier block must be read again: ${failure}` : undefined);
  }

  /** Its cost grows with the open breaches, so it runs apart from the heartbeat. */
  async updateBreaches(db: Db, tipHeight: number | null): Promise<void> {
    const silence = await findUnansweredOffer(db, this.graceMs);
    this.#set(
      'penalty',
      'critical',
      silence && `a penalty is due, but no node answers sendrawtransaction: ${silence}`,
    );
    const problems = await readBreachProblems(db, tipHeight);
    for (const key of BREACH_PROBLEM_KEYS) {
      const found = problems.find((problem) => problem.key === key);
      this.#set(key, found?.severity ?? 'warning', found?.message);
    }
  }

  #set(key: string, severity: 'critical' | 'warning', message: string | undefined): void {
    if (message === undefined) this.troubles.clear(key);
    else this.troubles.raise(key, severity, message);
  }
}
