// Turns matches into the blobs that are to be opened, and gives each blob its turn.
import { messageOf } from '../common/errors.js';
import {
  finishListing,
  listDeeper,
  listUnlisted,
  setAside,
  type UnlistedMatch,
} from '../store/watch/matches.js';
import { addOpenings, type NewOpening } from '../store/watch/openings.js';
import type { ListedBlob } from '../store/protocol.js';
import { protocolNamed, type WatchContext } from './context.js';
import { Turns } from './turns.js';
import { FIRST_ROWS } from '../store/db/first-rows.js';

/**
 * The rows that each level reads under a hint. One that has as many goes on to the next, and after the last
 * is read to its end. The levels work side by side, so a hint waits only behind others as crowded as itself.
 */
const DEPTHS = [FIRST_ROWS, 16, 64, 256, 1024];
const ROWS_PER_LEVEL = 4096;
/** Real penalties of any usual size cost one turn, so nothing is gained by filing a smaller one. */
const BYTES_PER_TURN = 4000;

export class Lister {
  readonly #turns = new Turns();
  #crowd: { match: UnlistedMatch; pages: AsyncIterator<ListedBlob[]> } | undefined;

  constructor(private readonly context: WatchContext) {}

  /** Returns whether there was anything to do. */
  async step(): Promise<boolean> {
    const counts = [...DEPTHS.map((depth) => ROWS_PER_LEVEL / depth), this.#crowd ? 0 : 1];
    const waiting = await listUnlisted(this.context.db, counts);
    for (const depthLevel of DEPTHS.keys()) {
      for (const { name } of this.context.protocols)
        await this.#list(waiting.filter(({ protocol, level }) => protocol === name && level === depthLevel));
    }
    return (
      (await this.#listCrowd(waiting.find(({ level }) => level === DEPTHS.length))) || waiting.length > 0
    );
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

  async #listFirst({ protocol, level }: UnlistedMatch, matches: UnlistedMatch[]): Promise<void> {
    const hints = new Map(matches.map(({ hint }) => [hint.toString('hex'), hint]));
    const { blobs, crowded } = await protocolNamed(this.context, protocol).listFirst(
      [...hints.values()],
      DEPTHS[level],
    );
    const isCrowded = new Set(crowded.map((hint) => hint.toString('hex')));
    const openings = this.#giveTurns(matches, blobs);
    await this.context.lock.transaction(async (db) => {
      await addOpenings(db, openings);
      const idsOf = (areCrowded: boolean): number[] =>
        matches.filter(({ hint }) => isCrowded.has(hint.toString('hex')) === areCrowded).map(({ id }) => id);
      await listDeeper(db, idsOf(true));
      await finishListing(db, idsOf(false));
    });
  }

  async #listCrowd(next: UnlistedMatch | undefined): Promise<boolean> {
    const { lock } = this.context;
    if (next) {
      const pages = protocolNamed(this.context, next.protocol).listAll(next.hint);
      this.#crowd = { match: next, pages: pages[Symbol.asyncIterator]() };
    }
    if (!this.#crowd) return false;
    const { match, pages } = this.#crowd;
    try {
      const page = await pages.next();
      if (page.done) this.#crowd = undefined;
      await lock.transaction((transaction) =>
        page.done
          ? finishListing(transaction, [match.id])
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
    const byHint = new Map<string, UnlistedMatch[]>();
    for (const match of matches) {
      const key = match.hint.toString('hex');
      if (!byHint.get(key)?.push(match)) byHint.set(key, [match]);
    }
    const ofHint = new Turns();
    return blobs
      .toSorted((a, b) => a.size - b.size)
      .flatMap(({ hint, place, party, holder, size }) =>
        (byHint.get(hint.toString('hex')) ?? []).map(({ id: match_id, stake }) => {
          const cost = Math.ceil((size + 1) / BYTES_PER_TURN);
          const turn = Math.max(this.#turns.take(cost, holder), ofHint.take(cost, `${party} ${match_id}`));
          return { match_id, place, party, size, turn, stake };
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
