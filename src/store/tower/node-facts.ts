// What is stored of each node, in one statement that reads the counters of sessions and users, and no backup.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from '../db/database.js';
import { SESSION_CAUSES, type RecordedCause } from '../db/tables/nodes.js';

export const DEFAULT_MAX_SILENCE_MS = 30 * 86_400_000;

/** Anybody may register, so of the teos users for whom nothing is set only so many are read, the troubled first. */
const PLAIN_USERS_LISTED = 20;

export interface StoredRefusal {
  cause: RecordedCause | 'stuck';
  code: number | null;
  wanted_bytes: number | null;
  last_at: string;
}

export interface NodeFacts {
  id: string;
  name: string | null;
  max_bytes: number | null;
  max_silence_ms: number | null;
  has_alert_url: boolean;
  revoked_at: Date | null;
  sessions: number;
  /** Also of one who is invited and has not registered yet. */
  teos_user_id: Buffer | null;
  /** Invited, or registered and not lapsed. */
  needs_teos: boolean;
  backups: number;
  bytes: number;
  last_backup_at: Date | null;
  created_at: Date;
  /** The first session or registration that is on record. */
  first_seen_at: Date | null;
  /** Those that nothing has ended since, the latest first. */
  refusals: StoredRefusal[];
}

export interface NodeCensus {
  nodes: NodeFacts[];
  /** The plain teos users beyond the list, and how many of them are refused or silent. */
  unlisted: number;
  unlistedTroubled: number;
  /** How many rows the reading took. */
  rowsRead: number;
  /** The database's clock. */
  at: Date;
}

// A client that has given up is still unguarded, so a refusal outlasts its retries. lnd asks for a session again
// at least every 5 minutes, so one that backs up and has stopped asking no longer wants it.
function stands(lastBackup: string, lastOpened: string): RawBuilder<boolean> {
  const isAfter = (time: string): RawBuilder<boolean> =>
    sql`r.last_at > coalesce(${sql.ref(time)}, '-infinity')`;
  return sql`(r.cause = 'quota' or r.last_at > now() - interval '1 day') and case
    when r.cause = any(${[...SESSION_CAUSES]})
      then ${isAfter(lastOpened)} and (${isAfter(lastBackup)} or r.last_at > now() - interval '10 minutes')
    else ${isAfter(lastBackup)} end`;
}

/** `alsoUser` is listed whether or not it is among the first. */
export async function readNodeCensus(db: Db, alsoUser?: Buffer): Promise<NodeCensus> {
  const { rows } = await sql<NodeFacts & Omit<NodeCensus, 'nodes'>>`
    with held as (
      select invite_id, count(*) as sessions, sum(update_count) as updates, sum(bytes) as bytes,
        max(last_used_at) filter (where update_count > 0) as last_backup_at,
        min(created_at) as first_opened_at, max(created_at) as last_opened_at
      from sessions group by invite_id
    ), invited as (
      select teos_user_id as user_id from node_settings where teos_user_id is not null
    ), chosen as (
      select user_id from teos_users where user_id = any(${alsoUser ?? null}::bytea
        || array(select decode(substr(node, 6), 'hex') from node_settings where node like 'teos:%'))
      except select user_id from invited
    ), refused as (
      select decode(substr(node, 6), 'hex') as user_id, max(last_at) as last_at from node_refusals
      where node like 'teos:%' and last_at > now() - interval '1 day' group by 1
    ), plain as (
      select user_id, last_used_at, case
        when refused.last_at > coalesce(last_used_at, '-infinity') then 2
        when appointment_count > 0 and coalesce(last_used_at, created_at)
          < now() - ${DEFAULT_MAX_SILENCE_MS} * interval '1 millisecond' then 1
        else 0 end as trouble
      from teos_users left join refused using (user_id)
      where lapsed_at is null and user_id not in (select user_id from invited union all select user_id from chosen)
    ), listed as (
      select user_id, trouble from plain
      order by trouble desc, case when trouble = 0 then last_used_at end desc nulls last, user_id
      limit ${PLAIN_USERS_LISTED}
    ), nodes (id, place, name, max_bytes, revoked_at, created_at, user_id) as (
      select 'own', 0, null::text, null::bigint, null::timestamptz, (select min(created_at) from tower), null::bytea
      union all select 'invite:' || id, id, name, max_bytes, revoked_at, created_at, null from invites
      union all select 'teos:' || encode(user_id, 'hex'), null, null, null, null, null, user_id
      from (select user_id from chosen union all select user_id from listed) as users
    ), stuck as (
      select coalesce(invite_id, 0) as place, max(last_seen_at) as last_at from stuck_sessions
      where last_seen_at > now() - interval '1 hour' group by 1
    )
    select n.id, coalesce(n.name, s.name) as name, n.max_bytes, s.max_silence_ms, n.revoked_at,
      s.alert_url is not null as has_alert_url, coalesce(held.sessions, 0) as sessions,
      coalesce(n.user_id, s.teos_user_id) as teos_user_id,
      s.teos_user_id is not null or u.user_id is not null and u.lapsed_at is null as needs_teos,
      coalesce(held.updates, 0) + coalesce(u.appointment_count, 0) as backups,
      coalesce(held.bytes, 0) + coalesce(u.bytes, 0) as bytes,
      greatest(lnd.last_backup_at, u.last_used_at) as last_backup_at,
      coalesce(n.created_at, u.created_at, now()) as created_at,
      least(held.first_opened_at, u.created_at) as first_seen_at,
      (select coalesce(json_agg(found order by last_at desc), '[]') from (
        select cause, code, wanted_bytes, last_at from node_refusals r
        where r.node = n.id and n.place is not null and ${stands('lnd.last_backup_at', 'lnd.last_opened_at')}
        union all select cause, code, wanted_bytes, last_at from node_refusals r
        where r.node = 'teos:' || encode(coalesce(n.user_id, s.teos_user_id), 'hex')
          and ${stands('u.last_used_at', 'u.created_at')}
        union all select 'stuck', null, null, stuck.last_at where stuck.last_at is not null
      ) as found) as refusals,
      (select count(*) from plain) - (select count(*) from listed) as unlisted,
      (select count(*) from plain where trouble > 0) - (select count(*) from listed where trouble > 0)
        as "unlistedTroubled",
      (select coalesce(sum(sessions), 0) from held) + (select count(*) from teos_users) as "rowsRead", now() as at
    from nodes n left join node_settings s on s.node = n.id left join node_history past on past.node = n.id
      left join held on coalesce(held.invite_id, 0) = n.place left join stuck on stuck.place = n.place
      left join lateral (select * from teos_users where user_id = coalesce(n.user_id, s.teos_user_id) limit 1) u on true,
      lateral (select greatest(held.last_backup_at, past.last_backup_at) as last_backup_at,
        greatest(held.last_opened_at, past.last_opened_at) as last_opened_at) as lnd
    order by n.place, s.name, n.id`.execute(db);
  const { unlisted, unlistedTroubled, rowsRead, at } = rows[0] as (typeof rows)[number];
  return { nodes: rows, unlisted, unlistedTroubled, rowsRead, at };
}
