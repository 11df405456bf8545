// Hints that a block has matched. A match stays until every blob under its hint has been opened.
import { sql, type Selectable } from 'kysely';
import type { ProtocolName } from '../../common/events.js';
import { storable } from '../../common/text.js';
import type { Db } from '../db/database.js';
import type { WatchTables } from '../db/tables/watch.js';

type Row = Selectable<WatchTables['matches']>;
export type NewMatch = Pick<Row, 'hint' | 'breach_txid' | 'breach' | 'stake'> & { handicapSeconds: number };
export type UnlistedMatch = Pick<Row, 'id' | 'protocol' | 'hint' | 'stake'> & { level: number };

/** A listing that is under way goes on, or new backups could keep it from ever ending. */
const listOnceMore = sql`
  is_seen_again = matches.level is not null, level = coalesce(matches.level, 0),
  place_in_line = case when matches.level is null then now() else matches.place_in_line end`;

/** A match that is seen again is listed again, since backups may have come. */
export async function recordMatches(
  db: Db,
  protocol: ProtocolName,
  matches: NewMatch[],
  searchFrom: number | null,
): Promise<void> {
  if (matches.length === 0) return;
  const column = (name: keyof NewMatch): unknown[] => matches.map((match) => match[name]);
  await sql`
    insert into matches (protocol, search_from, place_in_line, hint, breach_txid, breach, stake)
    select distinct ${protocol}, ${searchFrom}::integer, now() + make_interval(secs => handicap), hint, txid, breach, stake
    from unnest(${column('handicapSeconds')}::integer[], ${column('hint')}::bytea[], ${column('breach_txid')}::bytea[],
      ${column('breach')}::bytea[], ${column('stake')}::bigint[]) as given (handicap, hint, txid, breach, stake)
    on conflict (breach_txid, protocol, hint) do update
    set ${listOnceMore}, search_from = least(matches.search_from, excluded.search_from)`.execute(db);
}

/** Notes that outputs of the waiting matches may have been spent unseen from `height` on. */
export async function searchMatchesFrom(db: Db, height: number): Promise<void> {
  await sql`update matches set search_from = least(search_from, ${height})`.execute(db);
}

/** The first in line at each level, `counts[level]` at most. */
export async function listUnlisted(db: Db, counts: number[]): Promise<UnlistedMatch[]> {
  const { rows } = await sql<UnlistedMatch>`
    select waiting.* from unnest(${counts}::integer[]) with ordinality as wanted (count, place), lateral (
      select id, protocol, hint, stake, level from matches where level = place - 1 and coalesce(retry_at <= now(), true)
      order by place_in_line, stake desc limit count
    ) as waiting`.execute(db);
  return rows;
}

export async function listDeeper(db: Db, ids: number[]): Promise<void> {
  if (ids.length === 0) return;
  await sql`update matches set level = level + 1, error = null, retry_at = null where id = any(${ids})`.execute(
    db,
  );
}

export async function finishListing(db: Db, ids: number[]): Promise<void> {
  if (ids.length === 0) return;
  await sql`
    update matches set level = case when is_seen_again then 0 end, is_seen_again = false, place_in_line = now(),
      error = null, retry_at = null
    where id = any(${ids})`.execute(db);
  await dropFinishedMatches(db, ids);
}

export async function listAgain(db: Db, ids: number[]): Promise<void> {
  if (ids.length > 0) await sql`update matches set ${listOnceMore} where id = any(${ids})`.execute(db);
}

/** Damage may have taken their openings. Returns whether there were any such matches. */
export async function listStrandedAgain(db: Db): Promise<boolean> {
  const { numAffectedRows } = await sql`
    update matches set ${listOnceMore}
    where level is null and not exists (select from openings where match_id = matches.id)`.execute(db);
  return Boolean(numAffectedRows);
}

export async function dropFinishedMatches(db: Db, ids: number[]): Promise<void> {
  await sql`
    delete from matches where id = any(${ids}) and level is null
      and (select true from openings where match_id = matches.id limit 1) is null`.execute(db);
}

export async function setAside(
  db: Db,
  table: 'matches' | 'openings',
  id: number,
  error: string,
  retryMs: number,
): Promise<void> {
  await db
    .updateTable(table)
    .set({ error: storable(error), retry_at: sql`now() + ${retryMs} * interval '1 millisecond'` })
    .where('id', '=', id)
    .execute();
}

export interface Backlog {
  /** Hints whose blobs are not all opened. */
  matches: number;
  ageMs: number;
  /** Those of them that wait only because of a fault. */
  setAside: number;
  example: { breach_txid: Buffer; error: string } | undefined;
}

export async function readBacklog(db: Db): Promise<Backlog> {
  const { rows } = await sql<Omit<Backlog, 'example'> & { breach_txid: Buffer | null; error: string | null }>`
    with faults as (
      select id, error from matches where error is not null
      union all select match_id, error from openings where error is not null
    )
    select waiting.*, (select count(distinct id) from faults) as "setAside", example.*
    from (
      select count(*) as matches, coalesce(extract(epoch from now() - min(matched_at)) * 1000, 0) as "ageMs"
      from matches
    ) as waiting
    left join (select breach_txid, faults.error from faults join matches using (id) limit 1) as example on true
  `.execute(db);
  const [{ breach_txid, error, ...counts }] = rows as [(typeof rows)[number]];
  return { ...counts, example: breach_txid && error !== null ? { breach_txid, error } : undefined };
}
