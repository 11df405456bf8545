// Opens the blobs under matched hints, in short steps that go round the parties.
import { setImmediate as yieldToUploads } from 'node:timers/promises';
import { LIMITS } from '../../wire/penalty-check.js';
import { parseTransaction, type Transaction } from '../../wire/transaction.js';
import { messageOf } from '../common/errors.js';
import {
  invalidTerms,
  recordBreaches,
  termsOf,
  type NewRecord,
  type Terms,
} from '../store/breaches/records.js';
import { dropFinishedMatches, listAgain, listStrandedAgain, setAside } from '../store/watch/matches.js';
import {
  deferToSearch,
  dropOrphans,
  listOpenings,
  listRetries,
  nextParty,
  readBreaches,
  removeOpenings,
  type Lane,
  type Opening,
} from '../store/watch/openings.js';
import type { HeldBlob } from '../store/protocol.js';
import { BreachNews } from './breach-news.js';
import { protocolNamed, type WatchContext } from './context.js';
import { Lister } from './lister.js';

const BLOBS_PER_STEP = 250;
const BYTES_PER_STEP = 300_000;
const STEP_MS = 50;
const YIELD_MS = 4;
/** Rivals that reach the responder together go by fee rate, so penalties wait for a moment and a few blobs. */
const GATHERING = { ms: 750, blobs: 20 };
const TOO_LARGE = `the breach has more than the ${LIMITS.breachBytes} bytes that a tower reads, without witnesses`;

/** The first, and as many more as fit into a step. */
function fitting(openings: Opening[]): Opening[] {
  const counted = new Set<number>();
  let bytes = 0;
  return openings.filter(({ match_id, size, breach_size }, at) => {
    bytes += size + (counted.has(match_id) ? 0 : breach_size);
    counted.add(match_id);
    return at === 0 || bytes <= BYTES_PER_STEP;
  });
}

export class Opener {
  /** Unless it is idle, more penalties are about to come. `gathering` is before it has passed any on. */
  state: 'idle' | 'gathering' | 'busy' = 'idle';
  readonly #lister: Lister;
  readonly #lanes: Lane[] = [false, true].map((may_search) => ({ may_search, party: 0 }));
  #news = new BreachNews();
  #newsAt = 0;
  #opened = 0;
  #nextLookAt = 0;
  #quickSteps = 0;

  constructor(private readonly context: WatchContext) {
    this.#lister = new Lister(context);
  }

  wake(): void {
    this.#nextLookAt = 0;
    if (this.state === 'idle') this.state = 'gathering';
  }

  /** Works until nothing is left. When idle it looks only after a wake, and for what was set aside. */
  async run(signal: AbortSignal): Promise<void> {
    if (performance.now() < this.#nextLookAt) return;
    const { db, timing } = this.context;
    this.#nextLookAt = performance.now() + timing.retryMs;
    this.#newsAt = performance.now() + GATHERING.ms;
    this.#opened = 0;
    try {
      while (!signal.aborted && ((await this.#step()) || (await listStrandedAgain(db)))) {
        // A step counts as a blob, so that a long listing does not keep a penalty back.
        if (++this.#opened >= GATHERING.blobs && performance.now() >= this.#newsAt) this.#tell(false);
        else if (this.state === 'idle') this.state = 'gathering';
      }
    } catch (error) {
      this.#nextLookAt = performance.now() + timing.pollMs;
      throw error;
    } finally {
      this.#tell(true);
      if (this.#nextLookAt !== 0) this.state = 'idle';
      await this.#lister.rest();
    }
  }

  #tell(isAll: boolean): void {
    this.#news.publish(this.context.log, isAll);
    this.context.offer(this.#news.due.splice(0));
    this.#newsAt = performance.now() + GATHERING.ms;
    this.state = 'busy';
  }

  async #step(): Promise<boolean> {
    const hasListed = await this.#lister.step();
    const [quick, slow] = this.#lanes as [Lane, Lane];
    const hasOpened = await this.#serve(quick);
    // A search can take a second, so searches get one step in twenty while other blobs wait.
    if (hasOpened && ++this.#quickSteps % 20 !== 0) return true;
    if (!hasListed && !hasOpened && this.#news.due.length > 0) this.#tell(false);
    const hasSearched = await this.#serve(slow);
    const retries = await listRetries(this.context.db);
    await this.#open(retries);
    return hasListed || hasOpened || hasSearched || retries.length > 0;
  }

  async #serve(lane: Lane): Promise<boolean> {
    const { db } = this.context;
    const party = await nextParty(db, lane);
    if (party === undefined) return false;
    // Now and then by age, so that no stream of new blobs can keep an old one waiting for good.
    lane.isByAge = Math.random() < 1 / 4;
    lane.party = party;
    const openings = await listOpenings(db, lane, BLOBS_PER_STEP);
    await (openings.length > 0 ? this.#open(fitting(openings)) : dropOrphans(db, lane, BLOBS_PER_STEP));
    return true;
  }

  /** A failure is narrowed down by halves, and the one blob that causes it is set aside. */
  async #open(openings: Opening[]): Promise<void> {
    const [first] = openings;
    if (!first) return;
    try {
      await this.#openTogether(first, openings);
    } catch (error) {
      const { lock, timing } = this.context;
      if (openings.length === 1)
        return lock.transaction((db) => setAside(db, 'openings', first.id, messageOf(error), timing.retryMs));
      await this.#open(openings.slice(0, openings.length >> 1));
      await this.#open(openings.slice(openings.length >> 1));
    }
  }

  /** A party has one protocol. What does not fit into the step's time is left for its next turn. */
  async #openTogether({ protocol }: Opening, openings: Opening[]): Promise<void> {
    const blobs = await protocolNamed(this.context, protocol).read(openings);
    const stored = await readBreaches(this.context.db, [
      ...new Set(openings.map(({ match_id }) => match_id)),
    ]);
    const breaches = new Map([...stored].map(([id, raw]) => [id, raw && parseTransaction(raw)]));
    const records: NewRecord[] = [];
    const [done, moved, deferred]: [Opening[], Opening[], Opening[]] = [[], [], []];
    const began = performance.now();
    let yieldAt = began + YIELD_MS;
    for (const [at, opening] of openings.entries()) {
      const blob = blobs[at];
      const terms = blob && (await openBlob(blob, breaches.get(opening.match_id), opening.may_search));
      if (blob && terms) {
        const { party, hint, breach_txid, search_from: searchFrom } = opening;
        records.push({
          origin: { protocol, party, owner: blob.owner, hint, breach_txid },
          terms,
          searchFrom,
        });
      }
      (!blob ? moved : terms ? done : deferred).push(opening);
      if (performance.now() - began > STEP_MS) break;
      if (performance.now() > yieldAt)
        yieldAt = await yieldToUploads().then(() => performance.now() + YIELD_MS);
    }

    const added = await this.context.lock.transaction(async (db) => {
      const rows = await recordBreaches(db, records);
      await deferToSearch(
        db,
        deferred.map(({ id }) => id),
      );
      await listAgain(
        db,
        moved.map(({ match_id }) => match_id),
      );
      await removeOpenings(
        db,
        [...done, ...moved].map(({ id }) => id),
      );
      await dropFinishedMatches(
        db,
        done.map(({ match_id }) => match_id),
      );
      return rows;
    });
    this.#news.add(added);
    this.#opened += records.length;
    this.#news.due.push(...added.filter(({ state }) => state !== 'invalid').map(({ id }) => id));
  }
}

async function openBlob(
  blob: HeldBlob,
  breach: Transaction | null | undefined,
  maySearch: boolean,
): Promise<Terms | undefined> {
  if (!breach) return invalidTerms(TOO_LARGE);
  const outcome = await blob.open(breach, maySearch);
  return outcome && termsOf(outcome, breach);
}
