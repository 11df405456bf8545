// How a breach moves from state to state: by what the nodes answer, and by what the chain shows.
import { sql } from 'kysely';
import { reopenBreaches, updateInBatches } from './breach-batches.js';
import { changeColumns, storable, type BreachChange } from './breaches.js';
import type { Db } from './database.js';
import type { BreachRow } from './tables/watch.js';

export type DuePenalty = Pick<BreachRow, 'id' | 'breach_txid'> & {
  penalty: Buffer;
  penalty_txid: Buffer;
};

/** Confirmations after which a spend is taken to be for good. */
const FINAL_DEPTH = 100;
const MOST_CLOCKS = 1000;

const isDue = sql<boolean>`closed_at is null and state in ('detected', 'sent') and breach_height is not null`;

/** The newest breaches first, and among rivals the best fee rate. */
export async function listDueIds(db: Db, node: string): Promise<number[]> {
  const { rows } = await sql<{ id: number }>`
    select id from breaches where ${isDue} and ${node} <> all(rejected_by)
    order by breach_height desc, fee_rate desc nulls last, id`.execute(db);
  return rows.map(({ id }) => id);
}

/** Those of `ids` that are still due, in that order. */
export async function readDuePenalties(db: Db, ids: number[]): Promise<DuePenalty[]> {
  const { rows } = await sql<DuePenalty>`
    select id, breach_txid, penalty, penalty_txid
    from unnest(${ids}::bigint[]) with ordinality as wanted (id, place) join breaches using (id)
    where ${isDue} order by place`.execute(db);
  return rows;
}

export async function hasUnofferedPenalty(db: Db): Promise<boolean> {
  const { rows } = await sql`
    select from breaches where ${isDue} and state = 'detected' and last_refusal is null limit 1`.execute(db);
  return rows.length > 0;
}

/** The words on a penalty that no node has taken or refused, though it has been due for `graceMs`. */
export async function findUnansweredOffer(db: Db, graceMs: number): Promise<string | undefined> {
  const { rows } = await sql<{ last_refusal: string }>`
    select last_refusal from breaches
    where ${isDue} and state = 'detected' and last_refusal_kind = 'no-answer'
      and state_changed_at < now() - make_interval(secs => ${graceMs / 1000}) limit 1`.execute(db);
  return rows[0]?.last_refusal;
}

/** The clocks that are running, each once. Of very many, those that reach their halfway mark first. */
export async function listDeadlines(
  db: Db,
): Promise<Pick<BreachRow, 'state' | 'breach_height' | 'csv_delay'>[]> {
  const clock = ['state', 'breach_height', 'csv_delay'] as const;
  return db
    .selectFrom('breaches')
    .select(clock)
    .where(isDue)
    .groupBy(clock)
    .orderBy(sql`2 * breach_height + coalesce(csv_delay, 0)`)
    .limit(MOST_CLOCKS)
    .execute();
}

export async function recordAcceptance(db: Db, id: number, node: string): Promise<void> {
  const isOthers = sql`not starts_with(last_refusal, ${`${node}: `})`;
  await sql`
    update breaches set state = 'sent', sent_at = coalesce(sent_at, now()), last_sent_at = now(),
      state_changed_at = case state when 'sent' then state_changed_at else now() end,
      last_refusal = case when ${isOthers} then last_refusal end,
      last_refusal_kind = case when ${isOthers} then last_refusal_kind end,
      last_refusal_at = case when ${isOthers} then last_refusal_at end
    where id = ${id} and ${isDue}`.execute(db);
}

/** One node's silence does not replace another's answer, so a stored `no-answer` holds for all of them. */
export async function recordRefusal(
  db: Db,
  id: number,
  node: string,
  kind: string,
  text: string,
): Promise<void> {
  await sql`
    update breaches
    set last_refusal = ${storable(`${node}: ${text}`)}, last_refusal_kind = ${kind}, last_refusal_at = now()
    where id = ${id} and ${isDue} and (${kind !== 'no-answer'}
      or coalesce(last_refusal_kind, 'no-answer') = 'no-answer' or starts_with(last_refusal, ${`${node}: `}))`.execute(
    db,
  );
}

/** One node's word is not enough: the penalty becomes invalid when all of `allNodes` have rejected it. */
export async function recordRejection(
  db: Db,
  id: number,
  node: string,
  allNodes: string[],
): Promise<BreachChange[]> {
  const isUnanimous = sql`array_append(rejected_by, ${node}) @> ${allNodes}::text[]`;
  const { rows } = await sql<BreachChange>`
    update breaches set rejected_by = array_append(rejected_by, ${node}),
      state = case when ${isUnanimous} then 'invalid' else state end,
      cause = case when ${isUnanimous} then concat('the penalty was rejected by ', last_refusal) end,
      state_changed_at = case when ${isUnanimous} then now() else state_changed_at end,
      closed_at = case when ${isUnanimous} then now() end
    where id = ${id} and ${isDue}
    returning ${changeColumns}`.execute(db);
  return rows.filter(({ state }) => state === 'invalid');
}

/**
 * Derives the state of every open breach from the spends of its inputs, and returns those that changed.
 * Of several spenders the worst is named: a victim who swept one input may still lose the other.
 */
export async function applySpends(db: Db, tipHeight: number): Promise<BreachChange[]> {
  const finalHeight = tipHeight - FINAL_DEPTH + 1;
  const rows = await updateInBatches(
    db,
    sql`closed_at is null`,
    (isInBatch) => sql<BreachChange & { is_news: boolean }>`
    with verdicts as (
      select id, state as old_state, settled_by as old_settled_by, spend.spent_height, spend.is_buried,
        case when not is_ours then 'settled' when is_buried then 'final' else 'confirmed' end as state,
        case when not is_ours then spender_txid end as settled_txid,
        case when not is_ours then spender end as settled_by
      from breaches cross join lateral (
        select spent_height, spender_txid, spender, spender_txid is not distinct from penalty_txid as is_ours,
          bool_and(coalesce(spent_height <= ${finalHeight}, false)) over () as is_buried
        from breach_outputs
        where breach_outputs.breach_txid = breaches.breach_txid and output_index = any(inputs)
        order by spent_height is null, array_position(array['cheater', 'unknown', 'victim'], spender),
          spender_txid is null, spent_height, output_index
        limit 1
      ) as spend
      where ${isInBatch} and closed_at is null and spend.spent_height is not null
    )
    update breaches
    set state = verdicts.state, spent_height = verdicts.spent_height, settled_txid = verdicts.settled_txid,
      settled_by = verdicts.settled_by, closed_at = case when is_buried then now() end,
      state_changed_at = case verdicts.state when old_state then state_changed_at else now() end
    from verdicts
    where ${isInBatch} and breaches.id = verdicts.id and (is_buried or
      (breaches.state, breaches.spent_height, breaches.settled_txid, breaches.settled_by) is distinct from
      (verdicts.state, verdicts.spent_height, verdicts.settled_txid, verdicts.settled_by))
    returning ${changeColumns},
      (verdicts.state, verdicts.settled_by) is distinct from (old_state, old_settled_by) as is_news`,
  );
  return rows.filter((row) => row.is_news);
}

/** Undoes what blocks above `height` showed, and returns the breaches that are to be pursued again. */
export async function undoBlocksAbove(db: Db, height: number): Promise<BreachChange[]> {
  await reopenBreaches(
    db,
    sql`breach_txid in (
      select breach_txid from breach_outputs where spent_height > ${height - FINAL_DEPTH})`,
  );
  // A spend known only as "somewhere in the pruned blocks" keeps that mark, and the search confirms it.
  await sql`
    update breach_outputs
    set spent_height = null, spender_txid = null, search_height = ${height + 1},
      spender = case when spender_txid is null then spender end
    where spent_height > ${height} or search_height > ${height}`.execute(db);
  await updateInBatches(
    db,
    sql`state = 'invalid' and breach_height > ${height}`,
    (isInBatch) => sql`update breaches set breach_height = null where ${isInBatch}`,
  );
  const isAffected = sql`breach_height > ${height} or spent_height > ${height}`;
  return updateInBatches(
    db,
    isAffected,
    (isInBatch) => sql<BreachChange>`
    update breaches
    set state = 'detected', spent_height = null, settled_txid = null, settled_by = null, closed_at = null,
      breach_height = case when breach_height <= ${height} then breach_height end,
      state_changed_at = case state when 'detected' then state_changed_at else now() end
    where ${isInBatch}
    returning ${changeColumns}`,
  );
}
