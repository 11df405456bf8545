// The order in which penalties go to one node: parties in turn, and within a party no owner or breach twice
// before the others have been once. Among equals the larger sum goes first: users are free to make, and
// money is not.
import type { QueuedPenalty } from '../store/breaches/due-penalties.js';
import { Turns } from './turns.js';

interface Line {
  ids: number[];
  next: number;
}

/** A large penalty takes the turns of several. */
const BYTES_PER_TURN = 10_000;
const MAGNITUDES = 64;

const magnitude = (value: number): number => Math.floor(Math.log2(Math.max(value, 1)));

export class OfferQueue {
  readonly #queued = new Set<number>();
  readonly #turns = new Turns();
  /** Each party's lines, by the magnitudes of the turn and then of the sum. The party that is next comes first. */
  readonly #parties = new Map<number, (Line | undefined)[]>();

  get size(): number {
    return this.#queued.size;
  }

  /** One that is queued keeps its place, so that a round which is begun again goes on where it was. */
  add({ id, party, owner, breach, size, stake }: QueuedPenalty): void {
    if (this.#queued.has(id)) return;
    this.#queued.add(id);
    const turn = this.#turns.take(Math.ceil(size / BYTES_PER_TURN), owner, `${party} ${breach}`);
    const lines = this.#parties.get(party) ?? [];
    (lines[MAGNITUDES * (magnitude(turn) + 1) - magnitude(stake)] ??= { ids: [], next: 0 }).ids.push(id);
    this.#parties.set(party, lines);
  }

  take(): number | undefined {
    for (const [party, lines] of this.#parties) {
      this.#parties.delete(party);
      const line = lines.find((each) => each && each.next < each.ids.length);
      const id = line?.ids[line.next++];
      if (id === undefined) continue;
      this.#parties.set(party, lines);
      this.#queued.delete(id);
      return id;
    }
    this.#turns.reset();
    return undefined;
  }
}
