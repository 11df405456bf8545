// Where each matched transaction stands on the chain. Its records follow in a review, which is stored work.
import { sql, type RawBuilder } from 'kysely';
import type { Outpoint } from '../../../wire/transaction.js';
import type { Db } from '../db/database.js';

/** Confirmations after which a spend is taken to be for good. */
export const FINAL_DEPTH = 100;
/** An unchecked penalty that no node has taken is given up this many blocks after its breach. */
export const UNCHECKED_BLOCKS = 2016;

export interface SeenTransaction {
  txid: Buffer;
  /** What its first input spends: of a commitment, the channel. */
  funding: Outpoint | undefined;
}

export async function markForReview(db: Db, condition: RawBuilder<unknown>): Promise<void> {
  await sql`update breach_transactions set reviewed_to = 0, review_height = null where ${condition}`.execute(
    db,
  );
}

export const markDueReviews = (db: Db, tipHeight: number): Promise<void> =>
  markForReview(db, sql`review_height <= ${tipHeight}`);

/** A height of null leaves a transaction that is on record where it is. */
export async function recordTransactions(
  db: Db,
  seen: SeenTransaction[],
  height: number | null,
): Promise<void> {
  if (seen.length === 0) return;
  await sql`
    insert into breach_transactions (txid, funding_txid, funding_index, height)
    select distinct *, ${height}::integer from unnest(${seen.map(({ txid }) => txid)}::bytea[],
      ${seen.map(({ funding }) => funding?.txid)}::bytea[], ${seen.map(({ funding }) => funding?.index)}::bigint[])
    on conflict (txid) do update set funding_txid = excluded.funding_txid, funding_index = excluded.funding_index
    where breach_transactions.funding_txid is null`.execute(db);
}

/** Returns those of `txids` that are on record and were not on the chain. */
export async function placeTransactions(db: Db, txids: Buffer[], height: number): Promise<Buffer[]> {
  const { rows } = await sql<{ txid: Buffer }>`
    update breach_transactions
    set height = ${height}, replaced_by = null, replaced_height = null, reviewed_to = 0
    where height is null and txid = any(${txids}) returning txid`.execute(db);
  return rows.map(({ txid }) => txid);
}

/** Lets a scan skip the look-ups that can find nothing. */
export async function readWatchedKinds(db: Db): Promise<{ hasAny: boolean; hasDisplaced: boolean }> {
  return db
    .selectNoFrom([
      sql<boolean>`exists (select from breach_transactions)`.as('hasAny'),
      sql<boolean>`exists (select from breach_transactions where height is null)`.as('hasDisplaced'),
    ])
    .executeTakeFirstOrThrow();
}

/** Every txid that `findWatchedTxids` could give. Undefined if there are more than `most`. */
export async function listWatchedTxids(db: Db, most: number): Promise<Buffer[] | undefined> {
  const { rows } = await sql<{ txid: Buffer; funding: Buffer | null }>`
    select txid, case when height is null then funding_txid end as funding from breach_transactions
    limit ${most + 1}`.execute(db);
  return rows.length > most
    ? undefined
    : rows.flatMap(({ txid, funding }) => (funding ? [txid, funding] : [txid]));
}

/** Those of `txids` that are a matched transaction, or fund one that is not on the chain. */
export async function findWatchedTxids(db: Db, txids: Buffer[]): Promise<Buffer[]> {
  const { rows } = await sql<{ given: Buffer }>`
    select given from unnest(${txids}::bytea[]) as given
    where exists (select from breach_transactions where txid = given)
      or exists (select from breach_transactions where height is null and funding_txid = given)`.execute(db);
  return rows.map(({ given }) => given);
}

/** Notes the displaced breaches whose funding output another transaction has taken. */
export async function recordReplacements(
  db: Db,
  height: number,
  spends: (Outpoint & { spenderTxid: Buffer })[],
): Promise<void> {
  await sql`
    update breach_transactions set replaced_by = spend.by_txid, replaced_height = ${height}, reviewed_to = 0
    from unnest(${spends.map(({ txid }) => txid)}::bytea[], ${spends.map(({ index }) => index)}::bigint[],
      ${spends.map(({ spenderTxid }) => spenderTxid)}::bytea[]) as spend (txid, index, by_txid)
    where height is null and replaced_by is null and funding_txid = spend.txid and funding_index = spend.index
  `.execute(db);
}

/** Call it before the spends above `height` are forgotten. */
export async function displaceAbove(db: Db, height: number): Promise<void> {
  const unburied = height - FINAL_DEPTH;
  await markForReview(
    db,
    sql`height > ${height} or replaced_height > ${unburied}
      or txid in (select breach_txid from breach_outputs where spent_height > ${unburied})`,
  );
  await sql`update breach_transactions set height = null where height > ${height}`.execute(db);
  await sql`
    update breach_transactions set replaced_by = null, replaced_height = null where replaced_height > ${height}
  `.execute(db);
}
