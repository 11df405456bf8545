// What operators see of lnd's sessions. Nothing here reads `updates`: the sessions hold the counts.
import { sql, type Selectable } from 'kysely';
import type { Db } from '../db/database.js';
import type { SessionTables } from '../db/tables/sessions.js';
import type { Page } from '../db/page.js';

/** Newest first. `after` is the id of the last row of the page before. */

export interface SessionFilter {
  id?: number;
  /** Lower-case hex. */
  keyPrefix?: string;
  invite?: string | undefined;
  adopted?: boolean | undefined;
}

export type SessionRow = Selectable<SessionTables['sessions']> & {
  invite: string | null;
  stuck: boolean;
  gaps: { first_seq: number; last_seq: number }[];
};

export interface SessionTotals {
  sessions: number;
  updates: number;
  bytes: number;
  adopted_sessions: number;
  /** States that healing stepped over. */
  unguarded_updates: number;
  last_used_at: Date | null;
}

export type StuckSession = Omit<Selectable<SessionTables['stuck_sessions']>, 'invite_id'> & {
  invite: string | null;
};
export type HealedGap = Selectable<SessionTables['session_gaps']> & { client_key: Buffer };

// lnd retries at least every 5 minutes, so a client that has been quiet for an hour has gone or moved on.
const STILL_STUCK = sql<boolean>`stuck_sessions.last_seen_at > now() - interval '1 hour'`;

export function listSessions(
  db: Db,
  { limit, after }: Page,
  filter: SessionFilter = {},
): Promise<SessionRow[]> {
  let query = db
    .selectFrom('sessions as s')
    .leftJoin('invites', 'invites.id', 's.invite_id')
    .selectAll('s')
    .select([
      'invites.name as invite',
      sql<boolean>`exists (select from stuck_sessions where stuck_sessions.client_key = s.client_key
        and stuck_sessions.invite_id is not distinct from s.invite_id and ${STILL_STUCK})`.as('stuck'),
      sql<SessionRow['gaps']>`(
        select coalesce(json_agg(json_build_object('first_seq', first_seq, 'last_seq', last_seq) order by first_seq), '[]')
        from session_gaps where session_id = s.id)`.as('gaps'),
    ]);
  if (after !== undefined) query = query.where('s.id', '<', after);
  if (filter.id !== undefined) query = query.where('s.id', '=', filter.id);
  if (filter.invite !== undefined) query = query.where('invites.name', '=', filter.invite);
  if (filter.adopted !== undefined)
    query = query.where('s.blob_type', filter.adopted ? 'is' : 'is not', null);
  if (filter.keyPrefix !== undefined) {
    query = query.where(sql<boolean>`starts_with(encode(s.client_key, 'hex'), ${filter.keyPrefix})`);
  }
  return query.orderBy('s.id', 'desc').limit(limit).execute();
}

export function readSessionTotals(db: Db): Promise<SessionTotals> {
  return db
    .selectFrom('sessions')
    .select([
      sql<number>`count(*)`.as('sessions'),
      sql<number>`coalesce(sum(update_count), 0)`.as('updates'),
      sql<number>`coalesce(sum(bytes), 0)`.as('bytes'),
      sql<number>`count(*) filter (where blob_type is null)`.as('adopted_sessions'),
      sql<number>`(select coalesce(sum(last_seq - first_seq + 1), 0) from session_gaps)`.as(
        'unguarded_updates',
      ),
      // Opening a session is no backup.
      sql<Date | null>`max(last_used_at) filter (where update_count > 0)`.as('last_used_at'),
    ])
    .executeTakeFirstOrThrow();
}

/** How many sessions are stuck, and the `limit` that got stuck last. */
export async function readStuckSessions(
  db: Db,
  limit: number,
): Promise<{ count: number; latest: StuckSession[] }> {
  const rows = await db
    .selectFrom('stuck_sessions')
    .leftJoin('invites', 'invites.id', 'invite_id')
    .select([
      'client_key',
      'invites.name as invite',
      'client_seq',
      'tower_seq',
      'first_seen_at',
      'last_seen_at',
    ])
    .select(sql<number>`count(*) over ()`.as('count'))
    .where(STILL_STUCK)
    .orderBy('first_seen_at', 'desc')
    .limit(limit)
    .execute();
  return { count: rows[0]?.count ?? 0, latest: rows };
}

export async function hasNewlyStuck(db: Db, since = new Date(0)): Promise<boolean> {
  const query = db.selectFrom('stuck_sessions').select('client_seq').where(STILL_STUCK);
  return (await query.where('first_seen_at', '>', since).limit(1).executeTakeFirst()) !== undefined;
}

/** The latest `limit`. */
export function listHealedGaps(db: Db, limit: number): Promise<HealedGap[]> {
  return db
    .selectFrom('session_gaps')
    .innerJoin('sessions', 'sessions.id', 'session_id')
    .selectAll('session_gaps')
    .select('client_key')
    .orderBy('recorded_at', 'desc')
    .orderBy('first_seq', 'desc')
    .limit(limit)
    .execute();
}
