// The review's reading and writing: what the chain shows of a batch of records, and where they then stand.
import { sql } from 'kysely';
import { FINAL_DEPTH, UNCHECKED_BLOCKS } from './transactions.js';
import { CHANGE_COLUMNS, type BreachChange } from './records.js';
import type { Db } from '../db/database.js';
import type { BreachRow, Spender } from '../db/tables/watch.js';

export type Standing = Pick<
  BreachRow,
  'breach_height' | 'state' | 'cause' | 'is_void' | 'spent_height' | 'settled_txid' | 'settled_by'
> & { is_closed: boolean; is_dismissed: boolean };

export interface ChainFacts {
  height: number | null;
  replaced_by: Buffer | null;
  replaced_height: number | null;
  /** Of the spends of the followed outputs, the worst for the victim. */
  worst_height: number | null;
  worst_txid: Buffer | null;
  worst_spender: Spender | null;
  /** Null while any of them is unspent. */
  all_spent_height: number | null;
  is_to_local_spent: boolean;
}

export type Reviewed = BreachChange &
  Standing &
  ChainFacts &
  Pick<BreachRow, 'is_checked' | 'to_local'> & { was_sent: boolean };

const TRANSACTIONS_PER_STEP = 250;
const RECORDS_PER_STEP = 1000;
const INPUTS_PER_STEP = 10_000;

interface Place {
  txid: Buffer;
  /** The last record of this step, or null if the transaction has no more. */
  reviewedTo: number | null;
}

/** Those that have had the least of their review come first, so that a flood of rivals holds no other up. */
export async function takeForReview(db: Db): Promise<{ ids: number[]; places: Place[] }> {
  const { rows } = await sql<{ txid: Buffer; ids: number[]; weight: number; is_last: boolean }>`
    with taken as (
      select txid, reviewed_to from breach_transactions where reviewed_to is not null
      order by reviewed_to limit ${TRANSACTIONS_PER_STEP} for update skip locked
    )
    select txid, page.* from taken, (select ${RECORDS_PER_STEP} / greatest(count(*), 1) as share from taken) as shares,
    lateral (
      select coalesce(json_agg(id order by id) filter (where is_within), '[]') as ids,
        coalesce(sum(weight) filter (where is_within), 0) as weight,
        count(*) < share and coalesce(every(is_within), true) as is_last
      from (
        select id, cardinality(inputs) as weight,
          sum(cardinality(inputs)) over (order by id) - cardinality(inputs) < ${INPUTS_PER_STEP} as is_within
        from breaches where breach_txid = txid and id > reviewed_to order by id limit share
      ) as next
    ) as page
    order by reviewed_to`.execute(db);
  let weight = 0;
  const taken = rows.filter((row) => (weight += row.weight) - row.weight < INPUTS_PER_STEP);
  return {
    ids: taken.flatMap(({ ids }) => ids),
    places: taken.map(({ txid, ids, is_last }) => ({
      txid,
      reviewedTo: is_last ? null : (ids.at(-1) ?? null),
    })),
  };
}

export async function readForReview(db: Db, ids: number[]): Promise<Reviewed[]> {
  const { rows } = await sql<Reviewed>`
    select ${sql.raw(CHANGE_COLUMNS.join(', '))}, spent_height, settled_txid, is_checked, to_local,
      closed_at is not null as is_closed, dismissed_at is not null as is_dismissed, sent_at is not null as was_sent,
      height, replaced_by, replaced_height, spend.*
    from breaches join breach_transactions on txid = breach_txid
    left join lateral (
      select o.spent_height as worst_height, spender_txid as worst_txid, spender as worst_spender,
        case when every(o.spent_height is not null) over () then max(o.spent_height) over () end as all_spent_height,
        coalesce(bool_or(followed = to_local and o.spent_height is not null) over (), false) as is_to_local_spent
      from unnest(case state when 'invalid' then array_remove(array[to_local], null) else inputs end) as followed
      left join lateral (
        select * from breach_outputs where breach_outputs.breach_txid = txid and output_index = followed limit 1
      ) as o on true
      order by o.spent_height is null, array_position(array['cheater', 'unknown', 'victim'], spender),
        spender_txid is null, followed is distinct from to_local, o.spent_height, followed
      limit 1
    ) as spend on true
    where id = any(${ids}) order by id`.execute(db);
  return rows;
}

export async function saveStandings(db: Db, changes: (Standing & { id: number })[]): Promise<void> {
  if (changes.length === 0) return;
  const json = changes.map((each) => ({ ...each, settled_txid: each.settled_txid?.toString('hex') }));
  await sql`
    update breaches
    set (breach_height, cause, is_void, spent_height, settled_by) =
        (new.breach_height, coalesce(breaches.cause, new.cause), new.is_void, new.spent_height, new.settled_by),
      -- A node's answer may have come since the row was read, and it stands unless the chain overrules it.
      state = case when breaches.state = 'invalid' then 'invalid' else new.state end,
      settled_txid = decode(new.settled_txid, 'hex'),
      state_changed_at = case new.state when breaches.state then state_changed_at else now() end,
      closed_at = case when is_closed or breaches.state = 'invalid' and to_local is null then coalesce(closed_at, now()) end,
      dismissed_at = case when is_dismissed then dismissed_at end
    from json_to_recordset(${JSON.stringify(json)}) as new (id bigint, breach_height integer, state text, cause text,
      is_void boolean, spent_height integer, settled_txid text, settled_by text, is_closed boolean, is_dismissed boolean)
    where breaches.id = new.id and breaches.id = any(${changes.map(({ id }) => id)})`.execute(db);
}

/** A finished review is due again at the next height at which depth alone can change a record. */
export async function savePlaces(db: Db, places: Place[], tipHeight: number): Promise<void> {
  const txids = places.map(({ txid }) => txid);
  await sql`
    update breach_transactions t set reviewed_to = place.id, review_height = least(review_height, (
      select min(due) from (
        select spent_height + ${FINAL_DEPTH - 1} from breach_outputs where breach_txid = t.txid and place.id is null
        union all values (replaced_height + ${FINAL_DEPTH - 1}), (height + ${UNCHECKED_BLOCKS})
      ) as heights (due) where due > ${tipHeight}))
    from unnest(${txids}::bytea[], ${places.map(({ reviewedTo }) => reviewedTo)}::bigint[]) as place (txid, id)
    where t.txid = place.txid and t.txid = any(${txids})`.execute(db);
}

export async function hasReviews(db: Db): Promise<boolean> {
  const { rows } = await sql`select from breach_transactions where reviewed_to is not null limit 1`.execute(
    db,
  );
  return rows.length > 0;
}
