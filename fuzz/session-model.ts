// The rules of an lnd session, written a second time and naively, to judge the tower's replies.
import { blobSize, isBlobType } from '../wire/blob.js';
import { Code, type CreateSession, type StateUpdate } from '../wire/messages.js';

export class SessionModel {
  /** The updates that were acknowledged and not deleted since, by hint. */
  readonly acknowledged = new Map<string, StateUpdate>();
  #session: { blobSize: number; maxUpdates: number; applied: number; echoed: number } | undefined;

  constructor(private readonly mostUpdates: number) {}

  /** Each method gives the codes that the tower may answer with, and takes note if `code` was ok. */
  create(terms: CreateSession, code: number): number[] {
    const { blobType, maxUpdates, sweepFeeRate } = terms;
    if (this.#session?.applied) return [Code.sessionExists];
    if (!isBlobType(blobType)) return [Code.blobTypeRefused];
    if (terms.rewardBase || terms.rewardRate) return [Code.rewardRateRefused];
    if (maxUpdates === 0 || maxUpdates > this.mostUpdates) return [Code.maxUpdatesRefused];
    if (sweepFeeRate < 1000n || sweepFeeRate >= 2n ** 53n) return [Code.sweepFeeRateRefused];
    if (code === Code.ok) this.#session = { blobSize: blobSize(blobType), maxUpdates, applied: 0, echoed: 0 };
    return [Code.ok];
  }

  update(update: StateUpdate, code: number): number[] {
    const { seq, lastApplied: echo } = update;
    const session = this.#session;
    if (!session) return [Code.permanentFailure];
    if (update.blob.length !== session.blobSize) return [Code.temporaryFailure];
    if (seq <= echo) return [Code.permanentFailure];
    if (echo < session.echoed) return [Code.clientBehind];
    if (seq > session.maxUpdates) return [Code.maxUpdatesExceeded];
    if (seq !== session.applied && seq !== session.applied + 1) return [Code.seqOutOfOrder];
    const hint = update.hint.toString('hex');
    // Resends that add a row are limited.
    const mayBeFull = seq === session.applied && this.acknowledged.get(hint)?.seq !== seq;
    if (code === Code.ok) {
      Object.assign(session, { applied: seq, echoed: echo });
      this.acknowledged.set(hint, update);
    }
    if (this.acknowledged.size > 2 * session.maxUpdates) return [Code.maxUpdatesExceeded];
    return mayBeFull ? [Code.ok, Code.maxUpdatesExceeded] : [Code.ok];
  }

  delete(): number[] {
    const codes = [this.#session ? Code.ok : Code.sessionNotFound];
    this.#session = undefined;
    this.acknowledged.clear();
    return codes;
  }
}
