// Which breaches have news that no alert has told.
import { sql, type RawBuilder } from 'kysely';
import { readBreachRows, type ReportedBreach } from './reports.js';
import { isBeingOpened, isBelieved, isPending, isUnclaimed, judgedRows, summary } from './conditions.js';
import type { Db } from '../db/database.js';
import { isHalfGone } from './deadline.js';

export type BreachAlertType =
  | 'breach_seen'
  | 'penalty_refused'
  | 'penalty_stuck'
  | 'penalty_confirmed'
  | 'penalty_invalid'
  | 'breach_settled';

export interface Audience {
  channel: string;
  /** Only this node's records are told. */
  nodeId: string | undefined;
  onlyBelieved: boolean;
}

const ALERTS_PER_LOOK = 100;
const TXID = sql`encode(breach_txid, 'hex')`;

/** Breaches closed over a week ago have no news, so that a new channel is spared the history. */
const RECENT = sql`select * from ${judgedRows} as judged where closed_at is null or closed_at > now() - interval '7 days'`;

/** The id of a record's node. Early records have no party, and are known by their session. */
const NODE_ID = sql`case when protocol = 'teos'
  then coalesce((select node from node_settings where teos_user_id = owner), 'teos:' || encode(owner, 'hex'))
  else coalesce('invite:' || nullif(coalesce(party, (select invite_id from sessions where client_key = owner limit 1)), 0), 'own')
  end`;

// Peers refuse nothing: what is noted of them is only that they were given the penalty.
const isRefused = sql`${isPending} and state = 'detected' and last_refusal is not null and breach_height is not null
  and last_refusal_kind is distinct from 'relayed' and closed_at is null`;

/** Each kind of news, in the order of telling: which rows have it, and what makes it the same news. */
function kindsOfNews(
  tipHeight: number,
): [BreachAlertType, when: RawBuilder<unknown>, identity: RawBuilder<unknown>][] {
  return [
    ['breach_seen', sql`${isBelieved} or not is_being_opened`, TXID],
    [
      'penalty_refused',
      sql`${isRefused} and not is_being_opened and not is_sent and (is_checked or not is_answered and not is_any_sent)`,
      TXID,
    ],
    ['penalty_stuck', sql`${isPending} and is_checked and ${isHalfGone(tipHeight)}`, TXID],
    [
      'penalty_confirmed',
      sql`state in ('confirmed', 'final') and (to_local is not null
        or not is_lost and not is_to_local_open and (is_checked or is_undisputed and not is_being_opened))`,
      sql`concat(encode(penalty_txid, 'hex'), ':', spent_height)`,
    ],
    [
      'penalty_invalid',
      sql`${isUnclaimed} and not guards_to_local and not is_being_opened
        or state = 'invalid' and to_local is null and not (is_answered or is_mended or is_to_local_open or is_being_opened)`,
      sql`concat(${TXID}, case when to_local is not null then ':to_local' end)`,
    ],
    [
      'breach_settled',
      sql`settled_by = 'cheater' or settled_by is not null and not is_punished and not is_lost
        and (${isBelieved} or not (is_answered or is_to_local_open))`,
      sql`concat(${TXID}, ':', settled_by)`,
    ],
  ];
}

export async function hasRecentBreach(db: Db): Promise<boolean> {
  return (await sql`select from (${RECENT}) as recent limit 1`.execute(db)).rows.length > 0;
}

/** The ids of the nodes that may have news. */
export async function listBreachedNodes(db: Db): Promise<Set<string>> {
  const { rows } = await sql<{ node: string }>`
    select ${NODE_ID} as node from (select distinct protocol, party, owner from (${RECENT}) as recent) as owners`.execute(
    db,
  );
  return new Set(rows.map(({ node }) => node));
}

/** The next few alerts, with parties and their owners taking turns. Other news waits for `breach_seen`. */
export async function listUntoldNews(
  db: Db,
  tipHeight: number | null,
  { channel, nodeId, onlyBelieved }: Audience,
): Promise<{ type: BreachAlertType; key: string; row: ReportedBreach }[]> {
  const kinds = kindsOfNews(tipHeight ?? 0).map(
    ([type, when, identity], step) =>
      sql`(${sql.lit(step)}, ${sql.lit(type)}, ${when}, ${sql.lit(`${type}:`)} || ${identity})`,
  );
  const { rows } = await sql<{ id: number; type: BreachAlertType; key: string }>`
    with recent as not materialized (
      ${RECENT}
    ), transactions as (
      select breach_txid, ${summary}, ${isBeingOpened('recent.breach_txid', 'min(detected_at)')} as is_being_opened,
        bool_or(state in ('sent', 'confirmed', 'final')) as is_any_sent,
        bool_or(state in ('sent', 'confirmed', 'final') and is_checked) as is_sent,
        exists (select from alerts where key = 'breach_seen:' || ${TXID} and channel = ${channel}) as is_seen
      from recent group by breach_txid
    ), untold as (
      select distinct on (key) id, party, owner, step, type, key, ${isBelieved} as is_believed
      from recent join transactions using (breach_txid), lateral (values ${sql.join(kinds)}) as news (step, type, applies, key)
      where applies and dismissed_at is null and (step = 0 or is_seen)
        and not exists (select from alerts where alerts.key = news.key and channel = ${channel})
        and ${nodeId === undefined ? sql`true` : sql`${NODE_ID} = ${nodeId}`} and ${onlyBelieved ? isBelieved : sql`true`}
      order by key, is_believed desc, state = 'invalid', id
    ), ranked as (
      select *, row_number() over (partition by party, owner order by step, id) as turn from untold
    )
    select id, type, key from (
      select *, row_number() over (partition by party order by is_believed desc, turn, id) as place from ranked
    ) as placed order by place, id limit ${ALERTS_PER_LOOK}`.execute(db);
  if (rows.length === 0) return [];
  const ids = sql`select unnest(${rows.map(({ id }) => id)}::bigint[])`;
  const byId = new Map((await readBreachRows(db, ids, 0)).map((row) => [row.id, row]));
  return rows.flatMap(({ id, type, key }) => {
    const row = byId.get(id);
    return row ? { type, key, row } : [];
  });
}
