// What both forms of verifying need of the tower, besides its blobs.
import type { Network } from '../../wire/networks.js';
import { messageOf, OperatorError } from '../common/errors.js';
import type { Progress } from '../common/progress.js';
import { readScrubRecord } from '../store/damage/records.js';
import { onDamage } from '../store/db/damage-errors.js';
import type { Db } from '../store/db/database.js';
import { commonFeeRates } from '../store/lnd/sessions.js';
import { recordVerification } from '../store/tower/verifications.js';
import { readWatchStatus } from '../store/watch/status.js';
import { LND_DEFAULT_RATE } from './penalty-fee.js';
import type { Totals } from './report.js';

export interface Tower {
  db: Db;
  network: Network;
  /** Under which the result is kept. */
  name: string;
  /** How long a backup may be on its way. */
  waitMs: number;
  estimateFeeRate(): Promise<number | null>;
  progress: Progress;
}

const MOST_RATES = 100;

export function damagedStore(what: string, cause?: unknown): OperatorError {
  const message = `the tower's store is damaged (${what}): run bartizan scrub --repair, and verify again. Nothing was verified`;
  return new OperatorError(message, { cause });
}

export function unlessDamaged<Result>(work: Promise<Result>): Promise<Result> {
  return work.catch(onDamage((cause) => Promise.reject(damagedStore(messageOf(cause), cause))));
}

export async function knownDamage(db: Db): Promise<string | null> {
  const { damage, suspicion } = await readScrubRecord(db);
  return damage ?? suspicion;
}

export function requireNetwork(nodes: Network | undefined, { network }: Pick<Tower, 'network'>): void {
  if (nodes === undefined || nodes === network) return;
  throw new OperatorError(
    `the node's channels are on ${nodes}, and this tower is on ${network}: give the right --network. Nothing was verified`,
  );
}

/** The node's rate, as far as the tower can tell. Where in doubt it is the lowest, which excuses the fewest states. */
export async function likelyFeeRate(db: Db, seen: Set<number>): Promise<number> {
  const rates = seen.size > 0 ? [...seen] : await commonFeeRates(db, MOST_RATES);
  return rates.length > 0 ? rates.reduce((a, b) => Math.min(a, b)) : LND_DEFAULT_RATE;
}

/** Keeps the result for the status, and gives what its reader should know of the tower. */
export async function conclude({ db, name }: Tower, totals: Totals): Promise<string[]> {
  const { proof, revoked, guarded, unguarded } = totals;
  const result = { name, verified_at: new Date(totals.verified_at), proof, revoked, guarded, unguarded };
  const isRecorded = await recordVerification(db, result);
  const { watching, reason } = await readWatchStatus(db);
  return [
    ...(isRecorded ? [] : ["the tower's status keeps the result of a later check"]),
    ...(watching ? [] : [`the tower would not answer a breach now (${reason}): see bartizan status`]),
  ];
}
