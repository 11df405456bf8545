// What operators see of breaches, and which of them have news that no alert has told.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from './database.js';
import type { Page } from './session-reports.js';
import { BREACH_STATES, type BreachRow, type BreachState } from './tables/watch.js';

export interface BreachFilter {
  id?: number;
  /** The start of the breach's or the penalty's txid as nodes print it, which is the end of the stored bytes. */
  txidEnd?: Buffer;
  open?: boolean | undefined;
}

export function listBreaches(
  db: Db,
  { limit, after }: Page,
  { id, txidEnd, open }: BreachFilter,
): Promise<BreachRow[]> {
  let query = db.selectFrom('breaches').selectAll();
  if (after !== undefined) query = query.where('id', '<', after);
  if (id !== undefined) query = query.where('id', '=', id);
  if (open !== undefined) query = query.where('closed_at', open ? 'is' : 'is not', null);
  if (txidEnd) {
    const from = 33 - txidEnd.length;
    query = query.where(
      sql<boolean>`${txidEnd} in (substr(breach_txid, ${from}), substr(penalty_txid, ${from}))`,
    );
  }
  return query.orderBy('id', 'desc').limit(limit).execute();
}

/** The unconfirmed ones come first, by deadline. */
export function listUrgentBreaches(db: Db, limit: number): Promise<BreachRow[]> {
  return db
    .selectFrom('breaches')
    .selectAll()
    .where('closed_at', 'is', null)
    .orderBy(sql`state in ('detected', 'sent')`, 'desc')
    .orderBy('deadline_height')
    .orderBy('id')
    .limit(limit)
    .execute();
}

export type UnpunishedBreach = Pick<BreachRow, 'state' | 'breach_height' | 'csv_delay' | 'last_refusal'>;

/** Open breaches whose penalty has not confirmed, or which the cheater has swept. Rivals count once. */
export function listUnpunishedBreaches(db: Db): Promise<UnpunishedBreach[]> {
  return db
    .selectFrom('breaches')
    .distinctOn('breach_txid')
    .select(['state', 'breach_height', 'csv_delay', 'last_refusal'])
    .where('closed_at', 'is', null)
    .where(sql<boolean>`(state in ('detected', 'sent') or (state = 'settled' and settled_by = 'cheater'))`)
    .orderBy('breach_txid')
    .orderBy('state', 'desc')
    .orderBy('id')
    .execute();
}

/** Breaches mined above `height` for which no blob gave a usable penalty. */
export async function countUnanswerable(db: Db, height: number): Promise<number> {
  const { rows } = await sql<{ count: number }>`
    select count(*) from (
      select from breaches where breach_height > ${height} group by breach_txid having every(state = 'invalid')
    ) unanswerable`.execute(db);
  return rows[0]?.count ?? 0;
}

export async function countBreaches(
  db: Db,
): Promise<{ open: number; by_state: Record<BreachState, number> }> {
  const { rows } = await sql<{ state: BreachState; total: number; open: number }>`
    select state, count(*) as total, count(*) filter (where closed_at is null) as open
    from breaches group by state`.execute(db);
  const totals = BREACH_STATES.map((state) => [state, rows.find((row) => row.state === state)?.total ?? 0]);
  return {
    open: rows.reduce((sum, row) => sum + row.open, 0),
    by_state: Object.fromEntries(totals) as Record<BreachState, number>,
  };
}

const TXID = sql`encode(b.breach_txid, 'hex')`;
const sibling = (condition: RawBuilder<unknown>): RawBuilder<unknown> =>
  sql`exists (select from breaches other where other.breach_txid = b.breach_txid and ${condition})`;

// Each kind of news: which rows have it, and what makes it the same news. Several rows may share a breach.
const NEWS = {
  breach_seen: { when: sql`true`, identity: TXID },
  penalty_stuck: { when: sql`b.state in ('detected', 'sent')`, identity: TXID },
  penalty_confirmed: {
    when: sql`b.state in ('confirmed', 'final')`,
    identity: sql`concat(encode(b.penalty_txid, 'hex'), ':', b.spent_height)`,
  },
  penalty_invalid: { when: sql`not ${sibling(sql`other.state <> 'invalid'`)}`, identity: TXID },
  breach_settled: {
    when: sql`b.state = 'settled' and not ${sibling(sql`other.penalty_txid = b.settled_txid`)}`,
    identity: sql`concat(${TXID}, ':', b.settled_by)`,
  },
};

export type BreachNews = keyof typeof NEWS;
export const BREACH_NEWS = Object.keys(NEWS) as BreachNews[];

/**
 * Rows whose news is not among the alerts, each with the `key` that its alert takes. Other news waits for
 * `breach_seen`. Breaches closed over a week ago have none, so that a new webhook is spared the history.
 */
export async function listUntoldNews(db: Db, type: BreachNews): Promise<(BreachRow & { key: string })[]> {
  const { when, identity } = NEWS[type];
  const key = sql`${sql.lit(`${type}:`)} || ${identity}`;
  const isInTurn =
    type === 'breach_seen'
      ? sql`true`
      : sql`exists (select from alerts where key = 'breach_seen:' || ${TXID})`;
  const { rows } = await sql<BreachRow & { key: string }>`
    select b.*, ${key} as key from breaches b
    where (b.closed_at is null or b.closed_at > now() - interval '7 days') and ${when} and ${isInTurn}
      and not exists (select from alerts where key = ${key})
    order by b.state = 'invalid', b.deadline_height - b.csv_delay / 2, b.id limit 500`.execute(db);
  return rows;
}
