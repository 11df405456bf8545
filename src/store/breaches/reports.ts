// What operators see of breaches, and how they dismiss one.
import { sql, type RawBuilder } from 'kysely';
import { isBelieved, isOpen, isPending, isUnclaimed } from './conditions.js';
import { markForReview } from './transactions.js';
import type { Db } from '../db/database.js';
import { ASSUMED_CSV_DELAY } from './deadline.js';
import { withNodes, type NodeName } from '../db/node-ids.js';
import type { Page } from '../db/page.js';
import { BREACH_STATES, type BreachRow, type BreachState } from '../db/tables/watch.js';

export interface BreachFilter {
  id?: number;
  /** The start of the breach's or the penalty's txid as nodes print it, which is the end of the stored bytes. */
  txidEnd?: Buffer;
  open?: boolean | undefined;
}

export type ReportedBreach = Omit<BreachRow, 'inputs'> & { node: NodeName };

/** A list leaves out the raw penalties beyond this many bytes. The largest one fits. */
const RAW_BYTES_PER_LIST = 1_000_000;

const REPORTED = `id, protocol, party, owner, hint, breach_txid, breach_height, state, cause, penalty_txid,
  penalty_hash, amount, fee, fee_rate, is_checked, to_local, is_void, csv_delay, deadline_height, last_refusal,
  last_refusal_kind, last_refusal_at, rejected_by, spent_height, settled_txid, settled_by, detected_at, sent_at,
  last_sent_at, state_changed_at, dismissed_at, closed_at`;

/** `ids` is a query for them, in order. */
export async function readBreachRows(
  db: Db,
  ids: RawBuilder<unknown>,
  rawBytes: number,
): Promise<ReportedBreach[]> {
  const { rows } = await sql<Omit<BreachRow, 'inputs'>>`
    select ${sql.raw(REPORTED)},
      case when sum(length(penalty)) over (order by place) <= ${rawBytes} then penalty end as penalty
    from unnest(array(${ids})) with ordinality as wanted (id, place) join breaches using (id)
    order by place`.execute(db);
  return withNodes(db, rows);
}

function matching({ id, txidEnd, open }: BreachFilter): RawBuilder<unknown> {
  const from = 33 - (txidEnd?.length ?? 0);
  const conditions = [
    id === undefined ? sql`true` : sql`id = ${id}`,
    open === undefined ? sql`true` : open ? isOpen : sql`not ${isOpen}`,
    txidEnd ? sql`${txidEnd} in (substr(breach_txid, ${from}), substr(penalty_txid, ${from}))` : sql`true`,
  ];
  return sql.join(conditions, sql` and `);
}

export function listBreaches(
  db: Db,
  { limit, after }: Page,
  filter: BreachFilter,
): Promise<ReportedBreach[]> {
  const ids = sql`
    select id from breaches where ${matching(filter)} and id < ${after ?? Number.MAX_SAFE_INTEGER}
    order by id desc limit ${limit}`;
  return readBreachRows(db, ids, RAW_BYTES_PER_LIST);
}

/** Clocks that still run come first, by deadline; then those that have run out; then what is unchecked. */
export function listUrgentBreaches(
  db: Db,
  limit: number,
  tipHeight: number | null,
): Promise<ReportedBreach[]> {
  const ids = sql`
    select id from breaches where ${isOpen}
    order by ${isPending} and is_checked or ${isUnclaimed} desc, ${isBelieved} desc,
      deadline_height <= ${tipHeight ?? 0}, deadline_height, id
    limit ${limit}`;
  return readBreachRows(db, ids, RAW_BYTES_PER_LIST);
}

export interface BreachCounts {
  open: number;
  /** Penalties on their way. An unchecked one counts only while its breach is recent. */
  pending: number;
  by_state: Record<BreachState, number>;
}

export async function countBreaches(db: Db, tipHeight: number | null): Promise<BreachCounts> {
  const { rows } = await sql<{ state: BreachState; total: number; open: number; pending: number }>`
    select state, count(*) as total, count(*) filter (where ${isOpen}) as open,
      count(*) filter (where ${isOpen} and ${isPending}
        and (is_checked or breach_height > ${(tipHeight ?? 0) - ASSUMED_CSV_DELAY})) as pending
    from breaches group by state`.execute(db);
  const totals = BREACH_STATES.map((state) => [state, rows.find((row) => row.state === state)?.total ?? 0]);
  return {
    open: rows.reduce((sum, row) => sum + row.open, 0),
    pending: rows.reduce((sum, row) => sum + row.pending, 0),
    by_state: Object.fromEntries(totals) as Record<BreachState, number>,
  };
}

/** By node id. Of the teos users, only `teosUsers` are counted. */
export async function countOpenByNode(db: Db, teosUsers: Buffer[]): Promise<Map<string, number>> {
  const { rows } = await sql<Pick<BreachRow, 'protocol' | 'party' | 'owner'> & { count: number }>`
    select protocol, party, case when protocol = 'teos' or party is null then owner else '' end as owner, count(*)
    from breaches where ${isOpen} and (protocol <> 'teos' or owner = any(${teosUsers}::bytea[]))
    group by 1, 2, 3`.execute(db);
  const counts = new Map<string, number>();
  for (const { node, count } of await withNodes(db, rows))
    counts.set(node.id, (counts.get(node.id) ?? 0) + count);
  return counts;
}

export interface Dismissal {
  dismissed: number;
  /** Those with a checked penalty, which is still sent. */
  still_sent: number;
}

/** One record, or all records of a transaction. */
export function dismissBreaches(db: Db, breachTxid: Buffer, id: number | undefined): Promise<Dismissal> {
  return db.transaction().execute(async (transaction) => {
    // First, so that a review under way has ended.
    await markForReview(transaction, sql`txid = ${breachTxid}`);
    const { rows } = await sql<Dismissal>`
      with changed as (
        update breaches set dismissed_at = coalesce(dismissed_at, now()),
          closed_at = case when is_checked and (${isPending} or state = 'confirmed') then closed_at
            else coalesce(closed_at, now()) end
        where breach_txid = ${breachTxid} and ${matching({ id })}
        returning closed_at is null and ${isPending} as is_sent
      )
      select count(*) as dismissed, count(*) filter (where is_sent) as still_sent from changed`.execute(
      transaction,
    );
    return rows[0] as Dismissal;
  });
}
