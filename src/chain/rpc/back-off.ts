// When a node that has turned a call away may be called again.
import type { IncomingHttpHeaders } from 'node:http';

const SHORTEST_MS = 1000;
// Short, since no new block is seen meanwhile.
const LONGEST_OWN_MS = 8000;
// A mistaken header must not blind the tower for good.
const LONGEST_DEMANDED_MS = 10 * 60_000;
// The node may have room for just one call when the pause ends.
const HEAD_START_MS = 250;
// A node that turns away penalties alone must still get to show its blocks.
const PENALTY_TRIES_IN_FRONT = 3;

/** `Retry-After` in milliseconds. A date is measured by the sender's own clock, if that is given. */
export function demandedPause({
  'retry-after': text = '',
  date = '',
}: IncomingHttpHeaders): number | undefined {
  const ms = /^\d+(\.\d+)?$/.test(text)
    ? Number(text) * 1000
    : /^[a-z]{3}/i.test(text)
      ? Date.parse(text.endsWith('GMT') ? text : `${text} GMT`) - (Date.parse(date) || Date.now())
      : NaN;
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(ms, SHORTEST_MS), LONGEST_DEMANDED_MS);
}

/** Every call waits as long as the node demands. If it names no time, all but penalties wait longer and longer. */
export class BackOff {
  #demandEndsAt = -Infinity;
  #ownEndsAt = -Infinity;
  #ownPauseMs = 0;
  #refusedPenalties = 0;
  #isPenaltyFirst = true;

  waitMs(isPenalty: boolean, now = performance.now()): number {
    const turnAt = this.#demandEndsAt + (isPenalty === this.#isPenaltyFirst ? 0 : HEAD_START_MS);
    return Math.max(0, turnAt - now, isPenalty ? 0 : this.#ownEndsAt - now);
  }

  noteRefusal(isPenalty: boolean, demandedMs: number | undefined, now = performance.now()): void {
    this.#demandEndsAt = Math.max(this.#demandEndsAt, now + (demandedMs ?? SHORTEST_MS));
    this.#isPenaltyFirst = !isPenalty || ++this.#refusedPenalties % PENALTY_TRIES_IN_FRONT !== 0;
    // Calls that were under way together count as one.
    if (isPenalty || demandedMs !== undefined || now < this.#ownEndsAt) return;
    this.#ownPauseMs = Math.min(2 * this.#ownPauseMs || SHORTEST_MS, LONGEST_OWN_MS);
    this.#ownEndsAt = now + this.#ownPauseMs;
  }

  /** A demand still holds: the answer may be to an earlier call. */
  noteAnswer(): void {
    this.#ownPauseMs = 0;
    this.#ownEndsAt = -Infinity;
  }
}
