// Asks peers for a transaction that they have been offered. Only a peer that holds it can hand it over.
import { doubleSha256 } from '../../../wire/hash.js';
import type { PeerContext } from './context.js';
import type { Reader } from './reader.js';
import type { Roster } from './roster.js';

export interface Sought {
  /** The wtxid, in hex. */
  key: string;
  txid: Buffer;
  size: number;
  isChecked: boolean;
  /** The names of the latest peers that it was given to. */
  told: string[];
  /** Those that have handed it over since they were last asked. */
  shownBy: string[];
  /** The peer whose word was taken, and when it last gave it. */
  proof: { witness: string; at: number } | undefined;
  askedAt: number;
  asksUntil: number;
}

// In one round of questions.
const MOST_ASKED = { checked: 200, unchecked: 50 };
const MOST_ASKED_BYTES = 500_000;

export const keyOf = (raw: Buffer): string => doubleSha256(raw).toString('hex');

export class Evidence {
  /** In the order of their turns. */
  readonly #due = { checked: new Set<Sought>(), unchecked: new Set<Sought>() };
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly context: PeerContext,
    private readonly roster: Roster,
  ) {
    context.signal.addEventListener('abort', () => clearTimeout(this.#timer));
  }

  /** A proof lapses unless it is renewed, since a mempool may drop what it holds. */
  isHeld({ proof }: Sought): boolean {
    return proof !== undefined && performance.now() - proof.at < 3 * this.context.timing.retellMs;
  }

  /** Core hands over nothing that it has not had the time to announce, so an early refusal means nothing. */
  seek(sought: Sought, forMs: number): void {
    sought.asksUntil = Math.max(sought.asksUntil, performance.now() + forMs);
    this.#lane(sought).add(sought);
    this.#schedule();
  }

  forget(sought: Sought): void {
    this.#lane(sought).delete(sought);
  }

  /**
   * A stranger that was given the transaction could hand it back and tell nobody. So of public peers it takes
   * one that was not given it, or half of them all.
   */
  weigh(sought: Sought, { name }: Reader): void {
    if (!sought.shownBy.includes(name)) sought.shownBy.push(name);
    const isBelieved =
      !this.roster.isPublic ||
      !sought.told.includes(name) ||
      (sought.proof?.witness === name && this.isHeld(sought)) ||
      2 * sought.shownBy.length >= this.#witnesses().length;
    if (!isBelieved) return;
    sought.proof = { witness: name, at: performance.now() };
    this.forget(sought);
  }

  #lane({ isChecked }: Sought): Set<Sought> {
    return this.#due[isChecked ? 'checked' : 'unchecked'];
  }

  #witnesses(): Reader[] {
    return this.roster.readers.filter(({ chain, connection }) => chain && connection.version.relays);
  }

  #schedule(): void {
    if (this.#timer || this.context.signal.aborted) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#ask([...this.#takeTurns('checked'), ...this.#takeTurns('unchecked')]);
      if (this.#due.checked.size + this.#due.unchecked.size > 0) this.#schedule();
    }, this.context.timing.probeMs);
  }

  #takeTurns(lane: keyof typeof MOST_ASKED): Sought[] {
    const due = this.#due[lane];
    const taken: Sought[] = [];
    let bytes = 0;
    for (const sought of due) {
      due.delete(sought);
      bytes += sought.size;
      if (taken.push(sought) >= MOST_ASKED[lane] || bytes > MOST_ASKED_BYTES) break;
    }
    for (const sought of taken) if (sought.asksUntil > performance.now()) due.add(sought);
    return taken;
  }

  #ask(batch: Sought[]): void {
    const now = performance.now();
    for (const reader of this.#witnesses()) {
      // A fresh proof is renewed by its witness alone, which saves the others' bytes.
      const wanted = batch.filter(
        ({ proof }) =>
          !proof || proof.witness === reader.name || now - proof.at > 1.5 * this.context.timing.retellMs,
      );
      if (wanted.length > 0) reader.askForTransactions(wanted);
    }
    for (const sought of batch) [sought.askedAt, sought.shownBy] = [now, []];
  }
}
