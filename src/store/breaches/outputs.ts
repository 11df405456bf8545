// The outputs that penalties spend, and the search for whoever did spend them.
import { sql } from 'kysely';
import type { Outpoint } from '../../../wire/transaction.js';
import { isBelieved } from './conditions.js';
import { markForReview } from './transactions.js';
import type { Db } from '../db/database.js';
import { integerArray } from '../db/hints.js';
import type { Spender } from '../db/tables/watch.js';

export interface OutputSpend extends Outpoint {
  spenderTxid: Buffer;
  spender: Spender;
}

export interface OutputSearch extends Outpoint {
  height: number;
  /** The first few checked penalties that spend it. */
  penaltyTxids: Buffer[];
}

const isPursued = sql<boolean>`breach_txid in (select breach_txid from breaches where ${isBelieved})`;

const isAmong = (outputs: Outpoint[]): ReturnType<typeof sql<boolean>> => sql<boolean>`
  (breach_txid, output_index) in (select * from unnest(
    ${outputs.map(({ txid }) => txid)}::bytea[], ${outputs.map(({ index }) => index)}::integer[]))`;

const reviewSpendsOf = (db: Db, outputs: { txid: Buffer }[]): Promise<void> =>
  markForReview(db, sql`txid = any(${outputs.map(({ txid }) => txid)})`);

export async function watchOutputs(
  db: Db,
  wanted: { txid: Buffer; inputs: number[]; searchFrom: number | null }[],
): Promise<void> {
  const some = wanted.filter(({ inputs }) => inputs.length > 0);
  if (some.length === 0) return;
  await sql`
    insert into breach_outputs (breach_txid, output_index, search_height)
    select txid, index, min(search_from) from unnest(${some.map(({ txid }) => txid)}::bytea[],
      ${some.map(({ inputs }) => integerArray(inputs))}::text[], ${some.map(({ searchFrom }) => searchFrom)}::integer[]
    ) as given (txid, inputs, search_from), unnest(inputs::integer[]) as index group by txid, index
    on conflict (breach_txid, output_index) do update set search_height = excluded.search_height
    where breach_outputs.spender_txid is null
      and excluded.search_height < coalesce(breach_outputs.search_height, ${2 ** 31 - 1})`.execute(db);
}

/** Keeps the spends of matched transactions, and passes over the others. */
export async function recordSpends(db: Db, height: number, spends: OutputSpend[]): Promise<void> {
  const { rows } = await sql<{ txid: Buffer }>`
    with spent as (
      insert into breach_outputs (breach_txid, output_index, spender_txid, spender, spent_height)
      select distinct on (txid, index) spend.*, ${height}::integer from unnest(
        ${spends.map(({ txid }) => txid)}::bytea[], ${spends.map(({ index }) => index)}::bigint[],
        ${spends.map(({ spenderTxid }) => spenderTxid)}::bytea[], ${spends.map(({ spender }) => spender)}::text[]
      ) as spend (txid, index, by_txid, by_whom)
      where index < ${2 ** 31}::bigint and exists (select from breach_transactions where txid = spend.txid)
      on conflict (breach_txid, output_index) do update
      set (spent_height, spender_txid, spender, search_height) =
        (excluded.spent_height, excluded.spender_txid, excluded.spender, null)
      where (breach_outputs.spent_height, breach_outputs.spender_txid, breach_outputs.spender)
        is distinct from (excluded.spent_height, excluded.spender_txid, excluded.spender)
      returning breach_txid
    )
    select distinct breach_txid as txid from spent`.execute(db);
  if (rows.length > 0) await reviewSpendsOf(db, rows);
}

/** A spend known only as "somewhere in the pruned blocks" keeps that mark, and the search confirms it. */
export async function forgetSpendsAbove(db: Db, height: number): Promise<void> {
  await sql`
    update breach_outputs
    set spent_height = null, spender_txid = null, spender = case when spender_txid is null then spender end,
      search_height = case when spender_txid is null then ${height + 1}::integer end
    where spent_height > ${height} or search_height > ${height + 1}`.execute(db);
}

/** Notes that outputs of these breaches, or of all that are believed, may have been spent unseen from `height` on. */
export async function searchOutputsFrom(db: Db, height: number, breachTxids?: Buffer[]): Promise<void> {
  await sql`
    update breach_outputs set search_height = least(search_height, ${height})
    where spender_txid is null and ${breachTxids ? sql`breach_txid = any(${breachTxids})` : isPursued}`.execute(
    db,
  );
}

/** Those of believed breaches first, and then the newest: they can still be won. */
export async function listOutputSearches(db: Db, limit: number): Promise<OutputSearch[]> {
  const searched = sql`breach_outputs where spender_txid is null and search_height is not null`;
  const { rows } = await sql<OutputSearch>`
    select breach_txid as txid, output_index as index, search_height as height, array(
      select distinct penalty_txid from (
        select penalty_txid, inputs from breaches
        where breaches.breach_txid = breach_outputs.breach_txid and is_checked order by id limit 4
      ) as checked where output_index = any(inputs)
    ) as "penaltyTxids"
    from (
      (select true as is_pursued, * from ${searched} and ${isPursued} order by search_height desc limit ${limit})
      union all (select false, * from ${searched} and not ${isPursued} order by search_height desc limit ${limit})
    ) as breach_outputs order by is_pursued desc, search_height desc limit ${limit}`.execute(db);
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
  await reviewSpendsOf(db, [output]);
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
      select from breach_transactions where txid = breach_txid and height is not null
    ) then coalesce(spent_height, ${positionHeight}) end
    where ${isAmong(outputs)} and search_height > ${positionHeight}`.execute(db);
  await reviewSpendsOf(db, outputs);
}
