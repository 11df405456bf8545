// Which breaches have news that no alert has told.
import { sql, type RawBuilder } from 'kysely';
import { readBreachRows, type ReportedBreach } from './reports.js';
import { isBeingOpened, isBelieved, isPending, isUnclaimed, judgedRows, summary } from './conditions.js';
import type { Db } from '../db/database.js';
import { isHalfGone } from './deadline.js';

export type BreachAlertType =
  'breach_seen' | 'penalty_stuck' | 'penalty_confirmed' | 'penalty_invalid' | 'breach_settled';

const ALERTS_PER_LOOK = 100;
const TXID = sql`encode(breach_txid, 'hex')`;

/** Each kind of news, in the order of telling: which rows have it, and what makes it the same news. */
function kindsOfNews(
  tipHeight: number,
): [BreachAlertType, when: RawBuilder<unknown>, identity: RawBuilder<unknown>][] {
  return [
    ['breach_seen', sql`${isBelieved} or not is_being_opened`, TXID],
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

/**
 * The next few alerts, with parties and their owners taking turns. Other news waits for `breach_seen`.
 * Breaches closed over a week ago have none, so that a new webhook is spared the history.
 */
export async function listUntoldNews(
  db: Db,
  tipHeight: number | null,
): Promise<{ type: BreachAlertType; key: string; row: ReportedBreach }[]> {
  const kinds = kindsOfNews(tipHeight ?? 0).map(
    ([type, when, identity], step) =>
      sql`(${sql.lit(step)}, ${sql.lit(type)}, ${when}, ${sql.lit(`${type}:`)} || ${identity})`,
  );
  const { rows } = await sql<{ id: number; type: BreachAlertType; key: string }>`
    with recent as not materialized (
      select * from ${judgedRows} as judged where closed_at is null or closed_at > now() - interval '7 days'
    ), transactions as (
      select breach_txid, ${summary}, ${isBeingOpened('recent.breach_txid', 'min(detected_at)')} as is_being_opened,
        exists (select from alerts where key = 'breach_seen:' || ${TXID}) as is_seen
      from recent group by breach_txid
    ), untold as (
      select distinct on (key) id, party, owner, step, type, key, ${isBelieved} as is_believed
      from recent join transactions using (breach_txid), lateral (values ${sql.join(kinds)}) as news (step, type, applies, key)
      where applies and dismissed_at is null and (step = 0 or is_seen)
        and not exists (select from alerts where alerts.key = news.key)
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
