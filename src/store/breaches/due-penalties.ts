// The penalties that are due, and what the nodes answer to them.
import { sql } from 'kysely';
import { CHANGE_COLUMNS, type BreachChange } from './records.js';
import { storable } from '../../common/text.js';
import type { Db } from '../db/database.js';
import { OWN_KEY_PARTY } from '../protocol.js';
import type { BreachRow } from '../db/tables/watch.js';

export type DuePenalty = Pick<BreachRow, 'id' | 'breach_txid'> & {
  penalty: Buffer;
  penalty_txid: Buffer;
};

/** What decides a penalty's turn. `owner` and `breach` only tell one from another. */
export type QueuedPenalty = Pick<BreachRow, 'id' | 'is_checked' | 'fee_rate'> & {
  party: number;
  owner: string;
  breach: string;
  size: number;
  /** Satoshis that it spends. */
  stake: number;
};

export interface DueFilter {
  ids?: number[];
  isChecked?: boolean;
  before?: number | undefined;
}

const DUE_PAGE_SIZE = 5000;

const isDue = sql<boolean>`
  closed_at is null and state in ('detected', 'sent') and breach_height is not null and not is_void`;

/** The newest come in the first page: those are the ones that can still be won. `next` is the next `before`. */
export async function listDue(
  db: Db,
  node: string,
  { ids, isChecked, before = Number.MAX_SAFE_INTEGER }: DueFilter,
): Promise<{ page: QueuedPenalty[]; next: number | undefined }> {
  const { rows } = await sql<QueuedPenalty>`
    select id, is_checked, fee_rate, coalesce(party, ${OWN_KEY_PARTY}) as party, length(penalty) as size,
      coalesce(amount + coalesce(fee, 0), 0) as stake,
      encode(substr(owner, 2, 9), 'base64') as owner, encode(substr(breach_txid, 1, 9), 'base64') as breach
    from breaches where ${isDue} and ${node} <> all(rejected_by) and id < ${before}
      and ${ids ? sql`id = any(${ids})` : isChecked ? sql`is_checked` : sql`not is_checked`}
    order by id desc limit ${DUE_PAGE_SIZE}`.execute(db);
  return { next: rows[DUE_PAGE_SIZE - 1]?.id, page: rows.reverse() };
}

export async function readDuePenalty(db: Db, id: number, node: string): Promise<DuePenalty | undefined> {
  const { rows } = await sql<DuePenalty>`
    select id, breach_txid, penalty, penalty_txid from breaches
    where id = ${id} and ${isDue} and ${node} <> all(rejected_by)`.execute(db);
  return rows[0];
}

export async function hasUnofferedPenalty(db: Db): Promise<boolean> {
  const { rows } = await sql`
    select from breaches where ${isDue} and state = 'detected' and last_refusal is null limit 1`.execute(db);
  return rows.length > 0;
}

/** The words on a checked penalty that no node has taken or refused, though it has been due for `graceMs`. */
export async function findUnansweredOffer(db: Db, graceMs: number): Promise<string | undefined> {
  const { rows } = await sql<{ last_refusal: string }>`
    select last_refusal from breaches
    where ${isDue} and is_checked and state = 'detected' and last_refusal_kind = 'no-answer'
      and state_changed_at < now() - make_interval(secs => ${graceMs / 1000}) limit 1`.execute(db);
  return rows[0]?.last_refusal;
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
      closed_at = case when ${isUnanimous} and to_local is null then now() end
    where id = ${id} and ${isDue}
    returning ${sql.raw(CHANGE_COLUMNS.join(', '))}`.execute(db);
  return rows.filter(({ state }) => state === 'invalid');
}
