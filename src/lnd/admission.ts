// Whether the tower takes on another session or more bytes.
import { Code } from '../../wire/messages.js';
import { throttledWarning, type Logger, type ThrottledWarning } from '../common/log.js';
import { TokenBucket } from '../common/token-bucket.js';
import type { Usage } from '../store/tower/usage.js';

export interface AdmissionLimits {
  retire: boolean;
  maxSessions: number;
  sessionsPerMinute: number;
}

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

  /** Runs `insert` if a new session is allowed. Otherwise gives the code that refuses it. */
  async withNewSession(
    inviteId: number | null,
    updateBytes: number,
    insert: () => Promise<boolean>,
  ): Promise<boolean | number> {
    const { retire, maxSessions, sessionsPerMinute } = this.limits;
    if (retire)
      return this.#refuse('a new session', 'the tower is retiring (--retire)', Code.permanentFailure);
    if (this.usage.sessions >= maxSessions) return this.#refuse('a new session', '--max-sessions is reached');
    if (!this.usage.hasRoom(updateBytes, inviteId)) return this.#refuseBytes('a new session', updateBytes);
    const rate = this.#rates.get(inviteId) ?? new TokenBucket(sessionsPerMinute);
    this.#rates.set(inviteId, rate);
    if (!rate.take()) return this.#refuse('a new session', '--sessions-per-minute is reached');

    this.usage.countSessions(1);
    let isInserted = false;
    try {
      return (isInserted = await insert());
    } finally {
      if (!isInserted) this.usage.countSessions(-1);
    }
  }

  /** Runs `write` if there is room for its bytes. Otherwise gives the code that refuses it. */
  async withBytes(
    inviteId: number | null,
    bytes: number,
    write: () => Promise<boolean>,
  ): Promise<boolean | number> {
    if (!this.usage.reserve(bytes, inviteId)) return this.#refuseBytes('a backup', bytes);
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

  #refuseBytes(what: string, bytes: number): number {
    const limit = this.usage.hasRoom(bytes, null) ? "its invite's --max-bytes" : '--max-bytes';
    return this.#refuse(what, `${limit} is reached`);
  }

  #refuse(what: string, cause: string, code: number = Code.temporaryFailure): number {
    const message = `refused ${what}: ${cause}`;
    this.#warn(message, { code }, message);
    return code;
  }
}
