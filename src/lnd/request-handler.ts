// Answers a client's three requests from the store. Every method gives a reply, also when Postgres fails.
import { LRUCache } from 'lru-cache';
import { HINT_SIZE } from '../../wire/blob.js';
import { Code, describeCode, type CreateSession, type StateUpdate } from '../../wire/messages.js';
import { messageOf } from '../common/errors.js';
import { throttledWarning, type ThrottledWarning } from '../common/log.js';
import type { Db } from '../store/db/database.js';
import { lndNode } from '../store/db/node-ids.js';
import type { Services } from '../store/services.js';
import { deleteSession } from '../store/lnd/session-deletion.js';
import * as sessions from '../store/lnd/sessions.js';
import {
  holdsUpdate,
  storeOutOfTurn,
  updateAppender,
  type AppendUpdate,
} from '../store/lnd/update-writer.js';
import { refusalRecorder, type NoteRefusal } from '../store/tower/refusals.js';
import type { Admission, Refused } from './admission.js';
import { couldBeOrphan, hasRoomForResend, judgeTerms, judgeUpdate } from './rules.js';

export interface Client extends sessions.SessionName {
  /** Key and invite as one string. */
  id: string;
  /** As known at the handshake. The store checks again with each update. */
  isRevoked: boolean;
}

export interface Answer {
  code: number;
  lastApplied: number;
}

export const STORING_TROUBLE = 'storing';

/**
 * True when written, and false when the session changed meanwhile and must be read again. A bare code is no
 * trouble of the node's, or is on record as a stuck session.
 */
type Outcome = Refused | number | boolean;

const CACHED_SESSIONS = 10_000;
const MOST_TRIES = 5;
const REVOKED: Refused = { cause: 'revoked', code: Code.permanentFailure };

export class RequestHandler {
  // Saves a read for each update. It may be stale: writes check the revision, and refusals read afresh.
  readonly #cache = new LRUCache<string, sessions.Session>({ max: CACHED_SESSIONS });
  readonly #db: Db;
  readonly #find: sessions.FindSession;
  readonly #append: AppendUpdate;
  readonly #noteForNode: NoteRefusal;
  readonly #warn: ThrottledWarning;

  constructor(
    private readonly services: Services,
    private readonly admission: Admission,
    private readonly policy: { maxUpdates: number; heal: boolean },
  ) {
    this.#db = services.store.db;
    this.#warn = throttledWarning(services.log);
    this.#noteForNode = refusalRecorder(this.#db, services.log);
    this.#find = sessions.sessionFinder(this.#db);
    this.#append = updateAppender(services.store, (count, seconds) => this.#committed(count, seconds));
  }

  async create(client: Client, request: CreateSession): Promise<Answer> {
    let lastApplied = 0;
    const code = await this.#settle(client, async (session) => {
      lastApplied = session?.lastApplied ?? 0;
      if (lastApplied > 0) return Code.sessionExists;
      const terms = judgeTerms(request, this.policy.maxUpdates);
      if (typeof terms === 'number') return { cause: 'terms', code: terms };
      if (client.isRevoked) return REVOKED;
      const open = (): Promise<boolean> => sessions.openSession(this.#db, client, terms);
      return session
        ? open()
        : this.admission.withNewSession(client.inviteId, HINT_SIZE + terms.blobSize, open);
    });
    return { code, lastApplied };
  }

  async update(client: Client, update: StateUpdate): Promise<Answer> {
    const code =
      (await this.#appendCached(client, update)) ??
      (await this.#settle(client, (session) =>
        session ? this.#place(client, session, update) : this.#meetOrphan(client, update),
      ));
    return { code, lastApplied: code === Code.ok ? update.seq : 0 };
  }

  delete(client: Client): Promise<number> {
    return this.#settle(client, async (session) => {
      const deleted = session && (await deleteSession(this.#db, session.id));
      if (!deleted) return Code.sessionNotFound;
      this.admission.noteDeleted(client.inviteId, deleted.bytes);
      return true;
    });
  }

  /** The fast path. Undefined leaves the update to a fresh read. */
  async #appendCached(client: Client, update: StateUpdate): Promise<number | undefined> {
    const session = this.#cache.get(client.id);
    if (!session || judgeUpdate(session, update) !== 'next') return undefined;
    try {
      return (await this.#appendNext(client, session, update)) === true ? Code.ok : undefined;
    } catch (error) {
      return this.#failed(error);
    }
  }

  /** Reads the session and acts on it, again if it changed in between. */
  async #settle(
    client: Client,
    act: (session: sessions.Session | undefined) => Promise<Outcome>,
  ): Promise<number> {
    this.#cache.delete(client.id);
    try {
      for (let tries = 0; tries < MOST_TRIES; tries++) {
        const session = await this.#find(client);
        const outcome = await act(session);
        if (outcome === true) return Code.ok;
        if (outcome === false) continue;
        const code = typeof outcome === 'number' ? outcome : outcome.code;
        if (session) await sessions.noteRefusal(this.#db, session.id, code);
        if (typeof outcome !== 'number') await this.#noteForNode(lndNode(client.inviteId), outcome);
        return this.#refused(client, code);
      }
      return this.#refused(client, Code.temporaryFailure);
    } catch (error) {
      return this.#failed(error);
    }
  }

  async #place(client: Client, session: sessions.Session, update: StateUpdate): Promise<Outcome> {
    const verdict = judgeUpdate(session, update);
    switch (verdict) {
      case 'next':
        return this.#appendNext(client, session, update);
      case 'resend':
        if (await holdsUpdate(this.#db, session, update))
          return storeOutOfTurn(this.#db, session, update, false);
        return hasRoomForResend(session)
          ? this.#addOutOfTurn(client, session, update)
          : { cause: 'protocol', code: Code.maxUpdatesExceeded };
      case 'ahead':
        if (this.policy.heal) return this.#heal(client, session, update);
        await this.#noteStuck(client, update, session.lastApplied);
        return Code.seqOutOfOrder;
      default:
        return session.isRevoked ? REVOKED : { cause: 'protocol', code: verdict };
    }
  }

  async #appendNext(client: Client, session: sessions.Session, update: StateUpdate): Promise<Outcome> {
    const bytes = HINT_SIZE + session.blobSize;
    const outcome = await this.admission.withBytes(client.inviteId, bytes, () =>
      this.#append(session, update),
    );
    if (outcome === true) {
      const { seq: lastApplied, lastApplied: clientLastApplied } = update;
      this.#cache.set(client.id, {
        ...session,
        revision: session.revision + 1,
        lastApplied,
        clientLastApplied,
      });
    }
    return outcome;
  }

  #addOutOfTurn(client: Client, session: sessions.Session, update: StateUpdate): Promise<Outcome> {
    return this.admission.withBytes(client.inviteId, HINT_SIZE + session.blobSize, async () => {
      const began = performance.now();
      const isStored = await storeOutOfTurn(this.#db, session, update, true);
      if (isStored) this.#committed(1, (performance.now() - began) / 1000);
      return isStored;
    });
  }

  async #heal(client: Client, session: sessions.Session, update: StateUpdate): Promise<Outcome> {
    const outcome = await this.#addOutOfTurn(client, session, update);
    if (outcome === true) {
      const gap = `${session.lastApplied + 1} to ${update.seq - 1}`;
      this.#warn(
        'healed',
        nameOf(client),
        `healed a session; its updates ${gap} are lost, and those states unguarded`,
      );
    }
    return outcome;
  }

  async #meetOrphan(client: Client, update: StateUpdate): Promise<Outcome> {
    if (client.isRevoked) return REVOKED;
    if (!couldBeOrphan(update)) return { cause: 'protocol', code: Code.permanentFailure };
    if (!this.policy.heal) {
      await this.#noteStuck(client, update, null);
      return Code.permanentFailure;
    }
    const { maxUpdates } = this.policy;
    const blobSize = update.blob.length;
    const outcome =
      update.seq > maxUpdates
        ? Code.maxUpdatesExceeded
        : await this.admission.withNewSession(client.inviteId, HINT_SIZE + blobSize, () =>
            sessions.adoptSession(this.#db, client, blobSize, maxUpdates),
          );
    // Once adopted it is read again, and the update takes the usual way.
    if (typeof outcome === 'boolean') return false;
    await sessions.noteStuck(this.#db, client, update.seq, null);
    return outcome;
  }

  async #noteStuck(client: Client, update: StateUpdate, towerSeq: number | null): Promise<void> {
    await sessions.noteStuck(this.#db, client, update.seq, towerSeq);
    this.#warn(
      'stuck',
      { ...nameOf(client), clientSeq: update.seq, towerSeq },
      'a client is ahead of the tower, as after a restore, and its backups are refused: --heal accepts them',
    );
  }

  #committed(count: number, seconds: number): void {
    this.services.troubles.clear(STORING_TROUBLE);
    this.services.events.emit('committed', 'lnd', count, seconds);
  }

  #refused(client: Client, code: number): number {
    this.services.events.emit('refused', 'lnd', code);
    this.#warn(String(code), { ...nameOf(client), code }, `refused a request: ${describeCode(code)}`);
    return code;
  }

  #failed(error: unknown): number {
    this.services.troubles.raise(
      STORING_TROUBLE,
      'critical',
      `backups cannot be stored: ${messageOf(error)}`,
    );
    this.services.events.emit('refused', 'lnd', Code.temporaryFailure);
    return Code.temporaryFailure;
  }
}

const nameOf = (client: Client): object => ({ session: client.clientKey.toString('hex') });
