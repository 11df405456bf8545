// The outputs that penalties spend, and the search for whoever did spend them.
import { sql } from 'kysely';
import type { Outpoint } from '../../wire/transaction.js';
import { reopenBreaches } from './breach-batches.js';
import type { Db } from './database.js';
import type { Spender } from './tables/watch.js';

export interface OutputSpend extends Outpoint {
  spenderTxid: Buffer;
  spender: Spender;
}

export interface OutputSearch extends Outpoint {
  height: number;
  /** The best few penalties that spend it. */
  penaltyTxids: Buffer[];
}

const isPursued = sql<boolean>`exists (
  select from breaches where breaches.breach_txid = breach_outputs.breach_txid and state <> 'invalid')`;

const isAmong = (outputs: Outpoint[]): ReturnType<typeof sql<boolean>> => sql<boolean>`
  (breach_txid, output_index) in (select * from unnest(
    ${outputs.map(({ txid }) => txid)}::bytea[], ${outputs.map(({ index }) => index)}::integer[]))`;

/** Those whose spender is not known. */
export async function listWatchedOutputs(db: Db): Promise<Outpoint[]> {
  return db
    .selectFrom('breach_outputs')
    .select(['breach_txid as txid', 'output_index as index'])
    .where('spender_txid', 'is', null)
    .where(isPursued)
    .execute();
}

/** A pursuit that had ended on an unknown spend is opened again, to be judged by the real one. */
export async function recordSpends(db: Db, height: number, spends: OutputSpend[]): Promise<void> {
  if (spends.length === 0) return;
  const txids = spends.map(({ txid }) => txid);
  await sql`
    update breach_outputs
    set spent_height = ${height}, spender_txid = spend.by_txid, spender = spend.by_whom, search_height = null
    from unnest(
      ${txids}::bytea[], ${spends.map(({ index }) => index)}::integer[],
      ${spends.map(({ spenderTxid }) => spenderTxid)}::bytea[], ${spends.map(({ spender }) => spender)}::text[]
    ) as spend (txid, index, by_txid, by_whom)
    where breach_txid = spend.txid and output_index = spend.index`.execute(db);
  await reopenBreaches(db, sql`breach_txid = any(${txids})`);
}

/** Notes that outputs of these breaches, or of all, may have been spent unseen from `height` on. */
export async function searchOutputsFrom(db: Db, height: number, breachTxids?: Buffer[]): Promise<void> {
  await sql`
    update breach_outputs set search_height = least(search_height, ${height})
    where spender_txid is null and ${breachTxids ? sql`breach_txid = any(${breachTxids})` : isPursued}`.execute(
    db,
  );
}

/** Newest first: those are the ones that can still be won. */
export async function listOutputSearches(db: Db, limit: number): Promise<OutputSearch[]> {
  const { rows } = await sql<OutputSearch>`
    select breach_txid as txid, output_index as index, search_height as height, array(
      select penalty_txid from breaches
      where breaches.breach_txid = breach_outputs.breach_txid and output_index = any(inputs)
      order by fee_rate desc nulls last limit 3
    ) as "penaltyTxids"
    from breach_outputs where spender_txid is null and search_height is not null
    order by search_height desc limit ${limit}`.execute(db);
  return rows;
}

/** The node holds this output unspent. */
export async function recordUnspent(db: Db, output: Outpoint): Promise<void> {
  await db
    .updateTable('breach_outputs')
    .set({ search_height: null, spent_height: null, spender: null })
    .where('spender_txid', 'is', null)
    .where(isAmong([output]))
    .execute();
}

export interface SearchStep {
  /** Outputs that the node holds to be spent. */
  outputs: Outpoint[];
  /** The blocks from `first` to `last` held no spend of them, or were pruned. */
  first: number;
  last: number;
  werePruned: boolean;
  positionHeight: number;
}

/** A search that ends empty-handed after stepping over pruned blocks has its spend in one of those. */
export async function advanceSearches(db: Db, step: SearchStep): Promise<void> {
  const { outputs, first, last, werePruned, positionHeight } = step;
  await sql`
    update breach_outputs
    set search_height = ${last + 1}, spender = case when ${werePruned} then 'unknown' else spender end
    where ${isAmong(outputs)} and search_height between ${first} and ${last}`.execute(db);
  await sql`
    update breach_outputs
    set search_height = null, spent_height = case when spender is not null and exists (
      select from breaches where breaches.breach_txid = breach_outputs.breach_txid and breach_height is not null
    ) then coalesce(spent_height, ${positionHeight}) end
    where ${isAmong(outputs)} and search_height > ${positionHeight}`.execute(db);
}
