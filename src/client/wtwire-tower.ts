// A wtwire tower that we know: its sessions, and the delivery of its queue.
import { join } from 'node:path';
import { curve, randomSecretKey } from '../../wire/curve.js';
import { Code } from '../../wire/messages.js';
import type { ClientDirectory, TowerFolder } from './client-directory.js';
import type { DialOptions } from './dial.js';
import { TowerError } from './errors.js';
import { fromHex, toHex } from './fields.js';
import { Queue } from './queue.js';
import { RecordFolder } from './record-folder.js';
import {
  sessionRecord,
  updateReceiptRecord,
  updateRecord,
  type SessionRecord,
  type StoredUpdate,
  type TowerRecord,
  type UpdateReceipt,
} from './records.js';
import { parseTowerUri } from './tower-uri.js';
import {
  WtwireSession,
  type NumberedUpdate,
  type SessionPolicy,
  type SessionTerms,
} from './wtwire-session.js';

/** A session of a `BackupClient`, as the client last knew it. */
export interface SessionSummary extends SessionPolicy {
  /** The session's public key, in hex. */
  id: string;
  /** The tower's public key, in hex. */
  towerId: string;
  /** The tower has lost a `broken` session, or disagrees about it; its updates go to another. */
  state: 'opening' | 'open' | 'full' | 'broken';
  /** How many the tower has accepted. */
  updates: number;
  /** Why it is `broken`. */
  lastError?: string;
}

type Run = [id: string, update: StoredUpdate][];

const idOf = (session: SessionRecord): string => toHex(curve.publicKey(fromHex(session.secretKey)));

const sameTerms = (one: SessionTerms, other: SessionTerms): boolean =>
  one.blobType === other.blobType && one.sweepFeeRate === other.sweepFeeRate;

const hasRoom = ({ state, applied, maxUpdates, bound }: SessionRecord): boolean =>
  state !== 'broken' && applied < maxUpdates && applied === (bound?.seq ?? 0);

const isFinal = (error: unknown, step: string): error is TowerError =>
  error instanceof TowerError && error.permanent && error.step === step;

export class WtwireTower {
  readonly protocol = 'wtwire';
  readonly queue: Queue<StoredUpdate, UpdateReceipt>;
  readonly #sessions: RecordFolder<SessionRecord>;

  constructor(
    private readonly directory: ClientDirectory,
    readonly folder: TowerFolder,
    readonly record: Extract<TowerRecord, { protocol: 'wtwire' }>,
    private readonly dialing: DialOptions,
  ) {
    this.queue = new Queue(folder.path, updateRecord, updateReceiptRecord);
    this.#sessions = new RecordFolder(join(folder.path, 'sessions'), sessionRecord);
  }

  async sessions(): Promise<SessionSummary[]> {
    return [...(await this.#sessions.all()).values()].map((session) => this.#summarize(session));
  }

  async openSession(terms: SessionTerms): Promise<SessionSummary> {
    const { maxUpdates } = this.record;
    const unfinished = [...(await this.#sessions.all()).values()].find(({ state }) => state === 'opening');
    const session = await this.#draft({ ...terms, maxUpdates }, unfinished?.secretKey);
    await this.#create(session);
    return this.#summarize(session);
  }

  async deleteSession(id: string): Promise<boolean> {
    const session = await this.#sessions.read(id);
    if (!session) return false;
    const existed = await this.#remote(session).delete();
    const copies = [...(await this.queue.delivered.all())].filter(
      ([, copy]) => copy.receipt.sessionId === id,
    );
    await this.queue.delivered.remove(...copies.map(([backupId]) => backupId));
    await this.#sessions.remove(id);
    return existed;
  }

  deliver(): Promise<void> {
    return this.queue.drain(async (pending) => {
      const { session, run } = await this.#plan(pending);
      const isNew = session.state === 'opening';
      try {
        if (isNew) await this.#create(session);
        await this.#remote(session).sendUpdates(this.#numbered(session, run));
      } catch (error) {
        if (isFinal(error, 'update')) return this.#giveUp(session, error, isNew);
        const blamesTerms: (number | undefined)[] = [Code.blobTypeRefused, Code.sweepFeeRateRefused];
        if (!isFinal(error, 'session') || !blamesTerms.includes(error.code)) throw error;
        for (const [id, update] of run) await this.queue.refuse(id, update, error.message);
      }
    });
  }

  /** The next session to send to, and what it has room for. An update that has a number goes first. */
  async #plan(pending: Map<string, StoredUpdate>): Promise<{ session: SessionRecord; run: Run }> {
    const sessions = [...(await this.#sessions.all()).values()];
    for (const session of sessions) {
      const backupId = session.state === 'open' ? session.bound?.backupId : undefined;
      const update = backupId === undefined ? undefined : pending.get(backupId);
      if (backupId !== undefined && update) return { session, run: [[backupId, update]] };
    }
    const [{ blobType, sweepFeeRate }] = [...pending.values()] as [StoredUpdate];
    const policy = { blobType, sweepFeeRate, maxUpdates: this.record.maxUpdates };
    const session =
      sessions.find((candidate) => hasRoom(candidate) && sameTerms(candidate, policy)) ??
      (await this.#draft(policy));
    const run = [...pending].filter(([, update]) => sameTerms(update, policy));
    return { session, run: run.slice(0, session.maxUpdates - session.applied) };
  }

  /** Binds each number on disk before it is sent, so that a resend after a crash is the same update. */
  async *#numbered(session: SessionRecord, run: Run): AsyncGenerator<NumberedUpdate> {
    const sessionId = idOf(session);
    for (const [index, [backupId, update]] of run.entries()) {
      const seq = session.bound?.backupId === backupId ? session.bound.seq : session.applied + 1;
      if (seq > session.applied) {
        await this.#save(session, { bound: { seq, backupId } });
        const isComplete = index === run.length - 1;
        yield { seq, isComplete, hint: fromHex(update.hint), blob: fromHex(update.blob) };
        await this.#save(session, { applied: seq });
      }
      await this.queue.accept(backupId, update, { sessionId, seq });
    }
  }

  /** Leaves a session that the tower will not continue, and queues again what it may have lost with it. */
  async #giveUp(session: SessionRecord, error: TowerError, isNew: boolean): Promise<void> {
    const id = idOf(session);
    if (error.code !== Code.maxUpdatesExceeded) {
      await this.queue.requeueDelivered(({ sessionId }) => sessionId === id);
    }
    await this.#save(session, { state: 'broken', lastError: error.message });
    if (!isNew) return;
    // Opening yet another at once could go on for ever.
    const permanent = session.applied === 0;
    throw new TowerError('update', `${error.message}, in a new session`, { code: error.code, permanent });
  }

  /** The key is stored before the tower hears of it, so that a crash leaves no session that we cannot use. */
  async #draft(policy: SessionPolicy, secretKey = toHex(randomSecretKey())): Promise<SessionRecord> {
    const session: SessionRecord = { ...policy, secretKey, state: 'opening', applied: 0 };
    await this.#save(session, {});
    return session;
  }

  async #create(session: SessionRecord): Promise<void> {
    try {
      await this.#remote(session).create();
    } catch (error) {
      if (isFinal(error, 'session')) await this.#sessions.remove(idOf(session));
      if (!isFinal(error, 'session') || error.code !== Code.sessionExists) throw error;
      // Only in a folder restored from a backup. The next key will do.
      throw new TowerError('session', error.message, { code: error.code });
    }
    await this.#save(session, { state: 'open' });
  }

  #save(session: SessionRecord, changes: Partial<SessionRecord>): Promise<void> {
    return this.#sessions.write(idOf(session), Object.assign(session, changes));
  }

  #remote(session: SessionRecord): WtwireSession {
    return new WtwireSession({
      ...this.dialing,
      tower: parseTowerUri(this.record.uri),
      socksProxy: this.record.socksProxy,
      network: this.directory.network,
      secretKey: fromHex(session.secretKey),
      policy: session,
    });
  }

  #summarize(session: SessionRecord): SessionSummary {
    const { blobType, sweepFeeRate, maxUpdates, applied: updates, lastError } = session;
    const state = session.state === 'open' && updates === maxUpdates ? 'full' : session.state;
    const towerId = this.folder.id;
    return { id: idOf(session), towerId, state, blobType, sweepFeeRate, updates, maxUpdates, lastError };
  }
}
