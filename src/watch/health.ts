// Turns the stored status into this process's troubles, whether or not it is the one that watches.
import type { Troubles } from '../common/troubles.js';
import type { Db } from '../store/database.js';
import { blocksLeft, isNearDeadline } from '../store/deadline.js';
import { findUnansweredOffer, listDeadlines } from '../store/pursuits.js';
import type { Gap } from '../store/rescans.js';
import type { WatchStatus } from '../store/watch-status.js';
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

async function describeDeadline(db: Db, tipHeight: number | null): Promise<string | undefined> {
  const near = (await listDeadlines(db)).filter((breach) => isNearDeadline(breach, tipHeight));
  if (near.length === 0) return undefined;
  const least = near.reduce(
    (fewest, breach) => Math.min(fewest, blocksLeft(breach, tipHeight) ?? fewest),
    Infinity,
  );
  return (
    `a penalty is still unconfirmed${least === Infinity ? '' : `, with ${least} blocks left`}. A tower cannot ` +
    'raise its fee: `bartizan breaches show` gives the raw transaction to take elsewhere'
  );
}

export class Health {
  #lastWatchingAt = performance.now();

  constructor(
    private readonly troubles: Troubles,
    private readonly graceMs: number,
  ) {}

  notWatching(reason: string): void {
    this.troubles.raise('not-watching', 'critical', `not watching the chain: ${reason}`);
  }

  async update(db: Db, status: WatchStatus): Promise<void> {
    const { watching, state, reason, gaps } = status;
    if (watching) {
      this.#lastWatchingAt = performance.now();
      this.troubles.clear('not-watching');
    } else if (!PASSING.includes(state) || performance.now() - this.#lastWatchingAt > this.graceMs) {
      this.notWatching(reason ?? state);
    }
    // Without any good node, the reason for not watching has named them all.
    const ailing = status.nodes.filter((node) => watching && !['ok', 'connecting'].includes(node.state));
    const failure = status.rescans.find(({ error }) => error !== null)?.error;
    this.#set('nodes', 'warning', ailing.length > 0 ? describeNodes(ailing) : undefined);
    this.#set('gaps', 'critical', gaps.length > 0 ? describeGaps(gaps) : undefined);
    this.#set('rescan', 'critical', failure ? `an earlier block must be read again: ${failure}` : undefined);
    const silence = await findUnansweredOffer(db, this.graceMs);
    this.#set(
      'penalty',
      'critical',
      silence && `a penalty is due, but no node answers sendrawtransaction: ${silence}`,
    );
    this.#set('deadline', 'warning', await describeDeadline(db, status.tipHeight));
  }

  #set(key: string, severity: 'critical' | 'warning', message: string | undefined): void {
    if (message === undefined) this.troubles.clear(key);
    else this.troubles.raise(key, severity, message);
  }
}
