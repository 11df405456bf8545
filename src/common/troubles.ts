// What is wrong in this process right now. One call puts a fault in the log, the status and the health check.
import type { Logger } from './log.js';

export interface Trouble {
  /** A stable name, such as `database`. */
  key: string;
  /** `critical` means that a promise is not being kept, and makes the tower not ready. */
  severity: 'critical' | 'warning';
  message: string;
  since: Date;
}

/** A trouble as it is read from what is stored, which seldom says since when. */
export type Finding = Omit<Trouble, 'since'> & { since?: Date | undefined };

const REMINDER_MS = 10 * 60_000;
const REWORDING_MS = 10_000;

export class Troubles {
  readonly #open = new Map<string, { trouble: Trouble; logged: string; loggedAt: number }>();

  constructor(private readonly log: Logger) {}

  /** Call as often as the fault shows: the log gets the start, changes of cause, and a rare reminder. */
  raise(key: string, severity: Trouble['severity'], message: string): void {
    const known = this.#open.get(key);
    const trouble = { key, severity, message, since: known?.trouble.since ?? new Date() };
    const now = performance.now();
    if (known && now - known.loggedAt < (known.logged === message ? REMINDER_MS : REWORDING_MS)) {
      known.trouble = trouble;
      return;
    }
    this.log[severity === 'critical' ? 'error' : 'warn']({ trouble: key }, message);
    this.#open.set(key, { trouble, logged: message, loggedAt: now });
  }

  clear(key: string): void {
    const known = this.#open.get(key);
    if (!known) return;
    this.#open.delete(key);
    this.log.info({ trouble: key }, `resolved: ${known.trouble.message}`);
  }

  list(): Trouble[] {
    return [...this.#open.values()].map(({ trouble }) => trouble);
  }
}
