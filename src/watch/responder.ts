// Offers every due penalty to one node. Each node has its own responder, so a hung one delays no other.
import { displayHash } from '../../wire/hash.js';
import type { BitcoinNode, Tip } from '../chain/bitcoin-node.js';
import type { RefusalKind } from '../chain/refusals.js';
import {
  listDueIds,
  readDuePenalties,
  recordAcceptance,
  recordRefusal,
  recordRejection,
  type DuePenalty,
} from '../store/pursuits.js';
import { BreachNews } from './breach-news.js';
import type { WatchContext } from './context.js';

const PAGE_SIZE = 25;
const POLLS_BETWEEN_TRIES = 4;

export class Responder {
  /** For each due penalty that has been offered: in which turn last, and with what answer. */
  #offers = new Map<number, { turn: number; answer: RefusalKind }>();
  #turn = 0;
  #isWoken = true;
  #nextRoundAt = 0;
  #tip: Tip | undefined;

  constructor(
    private readonly context: WatchContext,
    private readonly node: BitcoinNode,
  ) {}

  wake(): void {
    this.#isWoken = true;
  }

  /** A round follows news of a breach, each new tip or return of the node, and the timer. */
  async step(signal: AbortSignal): Promise<void> {
    const { tip } = this.node;
    if (!tip || !(this.#isWoken || tip !== this.#tip || performance.now() >= this.#nextRoundAt)) return;
    this.#tip = tip;
    this.#isWoken = false;
    const { retryMs, pollMs } = this.context.timing;
    let isAnswered = false;
    try {
      isAnswered = await this.#round(signal);
    } finally {
      this.#nextRoundAt = performance.now() + (isAnswered ? retryMs : POLLS_BETWEEN_TRIES * pollMs);
    }
  }

  /**
   * All rivals are offered, the best fee rate first: the node then turns the others down as conflicts,
   * and takes one of them if it refused the best. Returns whether the node answered every offer.
   */
  async #round(signal: AbortSignal): Promise<boolean> {
    const { db } = this.context;
    const ids = await listDueIds(db, this.node.name);
    const due = new Set(ids);
    this.#offers = new Map([...this.#offers].filter(([id]) => due.has(id)));
    // A round that was cut short goes on where it stopped, after any penalty that is new.
    const lastTurn = (id: number): number => this.#offers.get(id)?.turn ?? 0;
    ids.sort((a, b) => lastTurn(a) - lastTurn(b));
    this.#turn += 1;

    for (let start = 0; start < ids.length; start += PAGE_SIZE) {
      if (start > 0 && this.#isWoken) break;
      for (const penalty of await readDuePenalties(db, ids.slice(start, start + PAGE_SIZE))) {
        if (signal.aborted || !this.node.tip) return false;
        await this.#offer(penalty, signal);
      }
    }
    return [...this.#offers.values()].every(({ answer }) => answer !== 'no-answer');
  }

  async #offer({ id, penalty, penalty_txid, breach_txid }: DuePenalty, signal: AbortSignal): Promise<void> {
    const { db, log, pool } = this.context;
    const { name } = this.node;
    const { answer, words } = await this.node.send(penalty);
    if (answer === 'no-answer' && signal.aborted) return;
    const isNews = this.#offers.get(id)?.answer !== answer;
    this.#offers.set(id, { turn: this.#turn, answer });
    const fields = { id, breach: displayHash(breach_txid), penalty: displayHash(penalty_txid), node: name };

    // The block that holds it will be read.
    if (answer === 'mined') return;
    if (answer === 'in-mempool') {
      if (isNews) log.info(fields, 'penalty sent');
      return recordAcceptance(db, id, name);
    }
    await recordRefusal(db, id, name, answer, words);
    if (answer === 'invalid') {
      const news = new BreachNews();
      news.add(
        await recordRejection(
          db,
          id,
          name,
          pool.nodes.map((node) => node.name),
        ),
      );
      news.publish(log);
    } else if (isNews) {
      log.warn({ ...fields, kind: answer }, `penalty refused for now, and will be sent again: ${words}`);
    }
  }
}
