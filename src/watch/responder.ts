// Offers every due penalty to one source. Each source has its own responder, so a hung one delays no other.
import { LRUCache } from 'lru-cache';
import { displayHash } from '../../wire/hash.js';
import type { Tip, Offer, ChainSource } from '../chain/source.js';
import {
  listDue,
  readDuePenalty,
  recordAcceptance,
  recordRefusal,
  recordRejection,
  type DuePenalty,
  type DueFilter,
  type QueuedPenalty,
} from '../store/breaches/due-penalties.js';
import { recordRelay } from '../store/breaches/relays.js';
import { BreachNews } from './breach-news.js';
import type { WatchContext } from './context.js';
import { OfferQueue } from './offer-queue.js';
import type { Opener } from './opener.js';

const POLLS_BETWEEN_TRIES = 4;
/** Unchecked penalties wait for the checked ones, but a flood of those must not keep them back for good. */
const UNCHECKED_WAIT_MS = 2000;
const CHECKED_PER_UNCHECKED = 4;
const MOST_UNCHECKED = 20_000;
const REMEMBERED_ANSWERS = 50_000;

export class Responder {
  /** Whether a penalty was due in the last round or since, so that time alone calls for the next. */
  hasDue = false;
  readonly #checked = new OfferQueue();
  readonly #unchecked = new OfferQueue();
  /** The last answer to each penalty, so that only a change is logged. */
  readonly #answers = new LRUCache<number, Offer['answer']>({
    maxSize: REMEMBERED_ANSWERS,
    sizeCalculation: () => 1,
  });
  /** Unchecked penalties are free to make, so each round takes only the next page of them. */
  #uncheckedBefore: number | undefined;
  #fresh: number[] = [];
  #offers = 0;
  #uncheckedSince = 0;
  #isAnswered = true;
  /** Infinity during a round. */
  #nextRoundAt = 0;
  #tip: Tip | undefined;

  constructor(
    private readonly context: WatchContext,
    private readonly source: ChainSource,
    private readonly opener: Pick<Opener, 'state'>,
  ) {}

  /** A node that is away is offered everything on its return. */
  offer(ids: number[]): void {
    if (this.#tip) for (const id of ids) this.#fresh.push(id);
  }

  #offerAgain(id: number): void {
    this.offer([id]);
    this.context.lull?.stir();
  }

  async step(signal: AbortSignal): Promise<void> {
    const { db, timing } = this.context;
    try {
      while (!signal.aborted && (await this.#refill())) {
        const waiting = this.#checked.size;
        const id = this.#take();
        if (id === undefined) break;
        const isChecked = this.#checked.size < waiting;
        const penalty = await readDuePenalty(db, id, this.source.name);
        if (penalty) await this.#offer(penalty, isChecked, signal);
      }
    } catch (error) {
      this.#nextRoundAt = performance.now() + POLLS_BETWEEN_TRIES * timing.pollMs;
      throw error;
    }
    if (this.#nextRoundAt === Infinity && this.#checked.size + this.#unchecked.size === 0) {
      const pauseMs = this.#isAnswered ? timing.retryMs : POLLS_BETWEEN_TRIES * timing.pollMs;
      this.#nextRoundAt = performance.now() + pauseMs;
      this.#isAnswered = true;
    }
  }

  /** A round of all that is due follows each new tip or return of the node, and the timer. */
  async #refill(): Promise<boolean> {
    const { tip } = this.source;
    const isNewTip = tip !== this.#tip;
    if (!tip) {
      [this.#tip, this.#fresh] = [undefined, []];
      return false;
    }
    if (this.opener.state !== 'gathering' && (isNewTip || performance.now() >= this.#nextRoundAt)) {
      [this.#tip, this.#nextRoundAt] = [tip, Infinity];
      this.hasDue = false;
      await this.#queueAll({ isChecked: true });
      const { page, next } = await listDue(this.context.db, this.source.name, {
        before: this.#uncheckedBefore,
      });
      this.hasDue ||= page.length > 0 || this.#uncheckedBefore !== undefined;
      this.#uncheckedBefore = next;
      // Time alone does not change a node's mind on junk.
      this.#queue(page.filter(({ id }) => isNewTip || this.#answers.peek(id) !== 'policy'));
    }
    if (this.#fresh.length > 0) await this.#queueAll({ ids: this.#fresh.splice(0) });
    return true;
  }

  async #queueAll(filter: DueFilter): Promise<void> {
    let before: number | undefined;
    do {
      const { page, next } = await listDue(this.context.db, this.source.name, { ...filter, before });
      this.#queue(page);
      before = next;
    } while (before !== undefined);
  }

  /** Rivals go by fee rate: the node turns the others down as conflicts, or takes one if it refused the best. */
  #queue(page: QueuedPenalty[]): void {
    this.hasDue ||= page.length > 0;
    if (this.#unchecked.size === 0) this.#uncheckedSince = performance.now();
    for (const penalty of page.sort((a, b) => b.stake - a.stake || (b.fee_rate ?? -1) - (a.fee_rate ?? -1))) {
      if (penalty.is_checked) this.#checked.add(penalty);
      // The others come with a later round.
      else if (this.#unchecked.size < MOST_UNCHECKED) this.#unchecked.add(penalty);
    }
  }

  #take(): number | undefined {
    const hasWaited = performance.now() - this.#uncheckedSince > UNCHECKED_WAIT_MS;
    const owed =
      hasWaited && ++this.#offers % (CHECKED_PER_UNCHECKED + 1) === 0 ? this.#unchecked.take() : undefined;
    return (
      owed ??
      this.#checked.take() ??
      (hasWaited || this.opener.state === 'idle' ? this.#unchecked.take() : undefined)
    );
  }

  async #offer(due: DuePenalty, isChecked: boolean, signal: AbortSignal): Promise<void> {
    const { id, penalty, penalty_txid, breach_txid } = due;
    const { db, log, pool, timing } = this.context;
    const { name } = this.source;
    const { answer, words } = await this.source.send(penalty, {
      isChecked,
      onNews: () => this.#offerAgain(id),
    });
    if (answer === 'pending') return;
    if (answer === 'no-answer') {
      if (signal.aborted) return;
      this.#isAnswered = false;
      const retryAt = performance.now() + POLLS_BETWEEN_TRIES * timing.pollMs;
      if (this.#nextRoundAt !== Infinity) this.#nextRoundAt = Math.min(this.#nextRoundAt, retryAt);
    }
    const isNews = this.#answers.get(id) !== answer;
    this.#answers.set(id, answer);
    const fields = { id, breach: displayHash(breach_txid), penalty: displayHash(penalty_txid), node: name };

    // The block that holds it will be read.
    if (answer === 'mined') return;
    if (answer === 'in-mempool') {
      if (isNews) log.info(fields, 'penalty sent');
      return recordAcceptance(db, id, name);
    }
    if (answer === 'relayed') {
      if (isNews) log.info(fields, `penalty relayed: ${words}`);
      return recordRelay(db, id, name, words);
    }
    await recordRefusal(db, id, name, answer, words);
    if (answer === 'invalid') {
      const news = new BreachNews();
      const names = pool.sources.filter((each) => each.givesVerdicts).map((each) => each.name);
      news.add(await recordRejection(db, id, name, names));
      news.publish(log);
    } else if (isNews) {
      log.warn({ ...fields, kind: answer }, `penalty refused for now, and will be sent again: ${words}`);
    }
  }
}
