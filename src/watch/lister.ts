// Turns matches into the blobs that are to be opened, and gives each blob its turn.
import { messageOf } from '../common/errors.js';
import { advanceMatches, listUnlisted, setAside, type UnlistedMatch } from '../store/watch/matches.js';
import { addOpenings, type NewOpening } from '../store/watch/openings.js';
import type { ListedBlob } from '../store/protocol.js';
import { protocolNamed, type WatchContext } from './context.js';
import { Turns } from './turns.js';

const MATCHES_PER_STEP = 1000;
/** What opening a blob costs besides its bytes. */
const BASE_COST = 500;

export class Lister {
  readonly #turns = new Turns();
  #crowd: { match: UnlistedMatch; pages: AsyncIterator<ListedBlob[]> } | undefined;

  constructor(private readonly context: WatchContext) {}

  /** Returns whether there was anything to do. A crowded hint takes many steps, and new ones go on beside it. */
  async step(): Promise<boolean> {
    const fresh = await listUnlisted(this.context.db, 'new', MATCHES_PER_STEP);
    for (const { name } of this.context.protocols)
      await this.#list(fresh.filter((each) => each.protocol === name));
    return (await this.#listCrowd()) || fresh.length > 0;
  }

  /** For when nothing waits. */
  async rest(): Promise<void> {
    this.#turns.reset();
    await this.#endCrowd();
  }

  /** A failure is narrowed down by halves, so that one damaged page sets only its own match aside. */
  async #list(matches: UnlistedMatch[]): Promise<void> {
    const [first] = matches;
    if (!first) return;
    try {
      await this.#listFirst(first, matches);
    } catch (error) {
      if (matches.length === 1) return this.#setAside(first, error);
      await this.#list(matches.slice(0, matches.length >> 1));
      await this.#list(matches.slice(matches.length >> 1));
    }
  }

  async #listFirst({ protocol }: UnlistedMatch, matches: UnlistedMatch[]): Promise<void> {
    const hints = new Map(matches.map(({ hint }) => [hint.toString('hex'), hint]));
    const { blobs, crowded } = await protocolNamed(this.context, protocol).listFirst([...hints.values()]);
    const isCrowded = new Set(crowded.map((hint) => hint.toString('hex')));
    const openings = this.#giveTurns(matches, blobs);
    await this.context.lock.transaction(async (db) => {
      await addOpenings(db, openings);
      for (const stage of ['crowded', 'listed'] as const) {
        const ofStage = matches.filter(
          ({ hint }) => isCrowded.has(hint.toString('hex')) === (stage === 'crowded'),
        );
        if (ofStage.length > 0) await advanceMatches(db, ofStage, stage);
      }
    });
  }

  async #listCrowd(): Promise<boolean> {
    const { db, lock } = this.context;
    if (!this.#crowd) {
      const [match] = await listUnlisted(db, 'crowded', 1);
      if (!match) return false;
      const pages = protocolNamed(this.context, match.protocol).listAll(match.hint);
      this.#crowd = { match, pages: pages[Symbol.asyncIterator]() };
    }
    const { match, pages } = this.#crowd;
    try {
      const page = await pages.next();
      if (page.done) this.#crowd = undefined;
      await lock.transaction((transaction) =>
        page.done
          ? advanceMatches(transaction, [match], 'listed')
          : addOpenings(transaction, this.#giveTurns([match], page.value)),
      );
    } catch (error) {
      await this.#endCrowd();
      await this.#setAside(match, error);
    }
    return true;
  }

  /** Small blobs go first: a real penalty is a few hundred bytes. */
  #giveTurns(matches: UnlistedMatch[], blobs: ListedBlob[]): NewOpening[] {
    const byHint = new Map<string, number[]>();
    for (const { id, hint } of matches) {
      const key = hint.toString('hex');
      if (!byHint.get(key)?.push(id)) byHint.set(key, [id]);
    }
    const ofHint = new Turns();
    return blobs
      .toSorted((a, b) => a.size - b.size)
      .flatMap(({ hint, place, party, holder, size }) =>
        (byHint.get(hint.toString('hex')) ?? []).map((match_id) => {
          const cost = BASE_COST + size;
          const turn = Math.max(this.#turns.take(cost, holder), ofHint.take(cost, `${party} ${match_id}`));
          return { match_id, place, party, size, turn };
        }),
      );
  }

  async #endCrowd(): Promise<void> {
    const crowd = this.#crowd;
    this.#crowd = undefined;
    await crowd?.pages.return?.();
  }

  #setAside({ id }: UnlistedMatch, error: unknown): Promise<void> {
    const { lock, timing } = this.context;
    return lock.transaction((db) => setAside(db, 'matches', id, messageOf(error), timing.retryMs));
  }
}
