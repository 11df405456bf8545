// Hints that a block has matched. A match stays until every blob under its hint has been opened.
import { sql, type Selectable } from 'kysely';
import type { ProtocolName } from '../../common/events.js';
import { storable } from '../../common/text.js';
import type { Db } from '../db/database.js';
import type { WatchTables } from '../db/tables/watch.js';

export type NewMatch = Pick<Selectable<WatchTables['matches']>, 'hint' | 'breach_txid' | 'breach' | 'rank'>;
export type UnlistedMatch = Pick<
  Selectable<WatchTables['matches']>,
  'id' | 'protocol' | 'hint' | 'sightings'
>;

/** A match that is seen again is listed again, since backups may have come. */
export async function recordMatches(
  db: Db,
  protocol: ProtocolName,
  matches: NewMatch[],
  searchFrom: number | null,
): Promise<void> {
  if (matches.length === 0) return;
  await sql`
    insert into matches (protocol, search_from, hint, breach_txid, breach, rank)
    select distinct ${protocol}, ${searchFrom}::integer, * from unnest(
      ${matches.map(({ hint }) => hint)}::bytea[], ${matches.map(({ breach_txid }) => breach_txid)}::bytea[],
      ${matches.map(({ breach }) => breach)}::bytea[], ${matches.map(({ rank }) => rank)}::integer[])
    on conflict (breach_txid, protocol, hint) do update set stage = 'new', sightings = matches.sightings + 1,
      search_from = least(matches.search_from, excluded.search_from)`.execute(db);
}

/** Notes that outputs of the waiting matches may have been spent unseen from `height` on. */
export async function searchMatchesFrom(db: Db, height: number): Promise<void> {
  await sql`update matches set search_from = least(search_from, ${height})`.execute(db);
}

export function listUnlisted(db: Db, stage: 'new' | 'crowded', limit: number): Promise<UnlistedMatch[]> {
  return db
    .selectFrom('matches')
    .select(['id', 'protocol', 'hint', 'sightings'])
    .where('stage', '=', sql.lit(stage))
    .where(sql<boolean>`coalesce(retry_at <= now(), true)`)
    .orderBy('rank')
    .orderBy('id')
    .limit(limit)
    .execute();
}

/** A match that was seen again meanwhile stays as it is. */
export async function advanceMatches(
  db: Db,
  matches: UnlistedMatch[],
  stage: 'crowded' | 'listed',
): Promise<void> {
  const ids = matches.map(({ id }) => id);
  await sql`
    update matches set stage = ${stage}, error = null, retry_at = null
    from unnest(${ids}::bigint[], ${matches.map(({ sightings }) => sightings)}::bigint[]) as seen (id, sightings)
    where matches.id = seen.id and matches.sightings = seen.sightings`.execute(db);
  await dropFinishedMatches(db, ids);
}

export async function listAgain(db: Db, ids: number[]): Promise<void> {
  if (ids.length === 0) return;
  await sql`update matches set stage = 'new', sightings = sightings + 1 where id = any(${ids})`.execute(db);
}

/** Damage may have taken their openings. Returns whether there were any such matches. */
export async function listStrandedAgain(db: Db): Promise<boolean> {
  const { numAffectedRows } = await sql`
    update matches set stage = 'new', sightings = sightings + 1
    where stage = 'listed' and not exists (select from openings where match_id = matches.id)`.execute(db);
  return Boolean(numAffectedRows);
}

export async function dropFinishedMatches(db: Db, ids: number[]): Promise<void> {
  await sql`
    delete from matches where id = any(${ids}) and stage = 'listed'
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
