// Whether the tower takes on another session or more bytes.
import { Code } from '../../wire/messages.js';
import { throttledWarning, type Logger, type ThrottledWarning } from '../common/log.js';
import { TokenBucket } from '../common/token-bucket.js';
import type { Grounds } from '../store/tower/refusals.js';
import type { Usage } from '../store/tower/usage.js';

export interface AdmissionLimits {
  retire: boolean;
  maxSessions: number;
  sessionsPerMinute: number;
}

export type Refused = Grounds & { code: number };

const LIMITS = {
  retiring: 'the tower is retiring (--retire)',
  'max-sessions': '--max-sessions is reached',
  'sessions-per-minute': '--sessions-per-minute is reached',
  quota: "its invite's --max-bytes is reached",
  'tower-full': '--max-bytes is reached',
};

export class Admission {
  // By invite, not by address: clients behind Tor share one, and one guest must not use up another's turn.
  readonly #rates = new Map<number | null, TokenBucket>();
  readonly #warn: ThrottledWarning;

  constructor(
    private readonly limits: AdmissionLimits,
    private readonly usage: Usage,
    log: Logger,
  ) {
    this.#warn = throttledWarning(log);
  }

  /** Runs `insert` if a new session is allowed. Otherwise says why not. */
  async withNewSession(
    inviteId: number | null,
    updateBytes: number,
    insert: () => Promise<boolean>,
  ): Promise<boolean | Refused> {
    const { retire, maxSessions, sessionsPerMinute } = this.limits;
    if (retire) return this.#refuse('a new session', 'retiring', Code.permanentFailure);
    if (this.usage.sessions >= maxSessions) return this.#refuse('a new session', 'max-sessions');
    if (!this.usage.hasRoom(updateBytes, inviteId))
      return this.#refuseBytes('a new session', updateBytes, inviteId);
    const rate = this.#rates.get(inviteId) ?? new TokenBucket(sessionsPerMinute);
    this.#rates.set(inviteId, rate);
    if (!rate.take()) return this.#refuse('a new session', 'sessions-per-minute');

    this.usage.countSessions(1);
    let isInserted = false;
    try {
      return (isInserted = await insert());
    } finally {
      if (!isInserted) this.usage.countSessions(-1);
    }
  }

  /** Runs `write` if there is room for its bytes. Otherwise says why not. */
  async withBytes(
    inviteId: number | null,
    bytes: number,
    write: () => Promise<boolean>,
  ): Promise<boolean | Refused> {
    if (!this.usage.reserve(bytes, inviteId)) return this.#refuseBytes('a backup', bytes, inviteId);
    let isWritten = false;
    try {
      return (isWritten = await write());
    } finally {
      if (!isWritten) this.usage.release(bytes, inviteId);
    }
  }

  noteDeleted(inviteId: number | null, bytes: number): void {
    this.usage.countSessions(-1);
    this.usage.release(bytes, inviteId);
  }

  #refuseBytes(what: string, wantedBytes: number, inviteId: number | null): Refused {
    return { ...this.#refuse(what, this.usage.limitReached(wantedBytes, inviteId)), wantedBytes };
  }

  #refuse(what: string, cause: keyof typeof LIMITS, code: number = Code.temporaryFailure): Refused {
    const message = `refused ${what}: ${LIMITS[cause]}`;
    this.#warn(message, { code }, message);
    return { cause, code };
  }
}
