// The protocol's rules for terms and sequence numbers, as pure functions. The first rule that matches wins.
import { BLOB_TYPES, blobSize, isBlobType } from '../../wire/blob.js';
import { Code, type CreateSession, MIN_SWEEP_FEE_RATE, type StateUpdate } from '../../wire/messages.js';
import type { Session, Terms } from '../store/lnd/sessions.js';

/** The terms to store, or the code that refuses them. */
export function judgeTerms(request: CreateSession, mostUpdates: number): Terms | number {
  const { blobType, maxUpdates, sweepFeeRate } = request;
  if (!isBlobType(blobType)) return Code.blobTypeRefused;
  if (request.rewardBase !== 0 || request.rewardRate !== 0) return Code.rewardRateRefused;
  if (maxUpdates === 0 || maxUpdates > mostUpdates) return Code.maxUpdatesRefused;
  // At the upper bound, one weight unit would cost more bitcoin than any channel holds.
  if (sweepFeeRate < MIN_SWEEP_FEE_RATE || sweepFeeRate > Number.MAX_SAFE_INTEGER)
    return Code.sweepFeeRateRefused;
  return { blobType, blobSize: blobSize(blobType), maxUpdates, sweepFeeRate: Number(sweepFeeRate) };
}

/** Where an update falls in its session, or the code that refuses it. */
export function judgeUpdate(session: Session, update: StateUpdate): 'next' | 'resend' | 'ahead' | number {
  const { seq, lastApplied: echo } = update;
  if (session.isRevoked) return Code.permanentFailure;
  if (update.blob.length !== session.blobSize) return Code.temporaryFailure;
  if (seq <= echo) return Code.permanentFailure;
  if (echo < session.clientLastApplied) return Code.clientBehind;
  if (seq > session.maxUpdates) return Code.maxUpdatesExceeded;
  if (seq < session.lastApplied) return Code.seqOutOfOrder;
  if (seq === session.lastApplied) return 'resend';
  return seq === session.lastApplied + 1 ? 'next' : 'ahead';
}

/** A resend with a new hint adds a row. On average each number may have one, so rows stay under twice the terms. */
export function hasRoomForResend({ resendCount, maxUpdates }: Session): boolean {
  return resendCount < maxUpdates;
}

/** Whether an update for an unknown session could come from a real client whose session the tower lost. */
export function couldBeOrphan({ seq, lastApplied, blob }: StateUpdate): boolean {
  return seq > lastApplied && BLOB_TYPES.some((type) => blobSize(type) === blob.length);
}
