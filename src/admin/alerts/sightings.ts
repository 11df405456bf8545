// How long this process has seen each problem, and how long it has not.
import type { Problem } from '../health.js';
import type { Timing } from './loop.js';
import { NOT_WATCHING, STUCK_SESSIONS } from './problem-words.js';

interface Sighting {
  /** Until it has lasted long enough to be told. Short spells add up, so that one that flaps is told too. */
  leftMs: number;
  lastAt: number;
  isPresent: boolean;
}

/** Short spells further apart than this many looks do not add up. */
const LOOKS_REMEMBERED = 30;

type Named = Pick<Problem, 'key' | 'severity'>;

export const isAsBad = (found: Named, than: Named): boolean =>
  found.severity === 'critical' || than.severity === 'warning';

const nameOf = ({ key, severity }: Named): string => `${severity} ${key}`;

export class Sightings {
  readonly #all = new Map<string, Sighting>();
  /** Before this, what is stored could not be read, so absence meant nothing. */
  #sightedSince = Infinity;

  constructor(private readonly timing: Timing) {}

  note(problems: Problem[], isSighted: boolean): void {
    const now = performance.now();
    const { lookMs, briskMs, recoveryMs } = this.timing;
    this.#sightedSince = isSighted ? Math.min(this.#sightedSince, now) : Infinity;
    const present = new Map(problems.map((found) => [nameOf(found), found]));
    for (const [name, seen] of this.#all) {
      if (present.has(name)) continue;
      seen.isPresent = false;
      if (now - seen.lastAt > (seen.leftMs > 0 ? LOOKS_REMEMBERED * lookMs : recoveryMs))
        this.#all.delete(name);
    }
    for (const [name, found] of present) {
      const seen = this.#all.get(name);
      const lastedMs = seen?.isPresent ? now - seen.lastAt : briskMs / 2;
      const leftMs = (seen?.leftMs ?? this.#holdMs(found)) - lastedMs;
      this.#all.set(name, { leftMs, lastAt: now, isPresent: true });
    }
  }

  /** Zero or less once a problem that is present has lasted long enough to be told. */
  msUntilSettled(found: Problem): number {
    return this.#all.get(nameOf(found))?.leftMs ?? Infinity;
  }

  /** Zero or less once the problem has been gone, or milder, for long enough. */
  msUntilGone(told: Problem): number {
    const names = [nameOf(told), `critical ${told.key}`];
    const lastAt = Math.max(this.#sightedSince, ...names.map((name) => this.#all.get(name)?.lastAt ?? 0));
    return lastAt + this.timing.recoveryMs - performance.now();
  }

  #holdMs({ key, node }: Problem): number {
    // These are judged from what is stored, and do not come and go.
    if (node || key === STUCK_SESSIONS) return 0;
    return key === NOT_WATCHING || key === 'tor' ? this.timing.outageMs : this.timing.problemMs;
  }
}
