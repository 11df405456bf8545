// The blobs that wait to be opened, each with its turn within its party.
import { sql, type Selectable } from 'kysely';
import type { Db } from '../db/database.js';
import type { WatchTables } from '../db/tables/watch.js';

type Row = Selectable<WatchTables['openings']>;
export type NewOpening = Pick<Row, 'match_id' | 'place' | 'party' | 'turn' | 'stake' | 'size'>;
export type Opening = Row &
  Pick<Selectable<WatchTables['matches']>, 'protocol' | 'hint' | 'breach_txid' | 'search_from'> & {
    breach_size: number;
  };

export interface Lane {
  may_search: boolean;
  party: number;
  /** The oldest first, and not by turn. */
  isByAge?: boolean;
}

export async function addOpenings(db: Db, openings: NewOpening[]): Promise<void> {
  if (openings.length === 0) return;
  const column = (name: keyof NewOpening): unknown[] => openings.map((opening) => opening[name]);
  await sql`
    insert into openings (match_id, place, party, turn, stake, size)
    select * from unnest(${column('match_id')}::bigint[], ${column('place')}::bytea[], ${column('party')}::integer[],
      ${column('turn')}::bigint[], ${column('stake')}::bigint[], ${column('size')}::integer[])
    on conflict do nothing`.execute(db);
}

/** The next party after `last` that has blobs waiting, going round. */
export async function nextParty(db: Db, { may_search, party: last }: Lane): Promise<number | undefined> {
  const first = (above: number): ReturnType<typeof sql> => sql`(
    select party from openings where error is null and may_search = ${may_search} and party > ${above}::bigint
    order by party limit 1)`;
  const { rows } = await sql<{ party: number | null }>`
    select coalesce(${first(last)}, ${first(-(2 ** 31))}) as party`.execute(db);
  return rows[0]?.party ?? undefined;
}

async function withMatches(db: Db, chosen: ReturnType<typeof sql>): Promise<Opening[]> {
  const { rows } = await sql<Opening>`
    select openings.*, protocol, hint, breach_txid, search_from, coalesce(length(breach), 0) as breach_size
    from (select *, row_number() over () as position from (${chosen}) as chosen) as openings,
      lateral (select * from matches where id = match_id limit 1) as matches
    order by position`.execute(db);
  return rows;
}

const headOf = ({ may_search, party, isByAge }: Lane, limit: number): ReturnType<typeof sql> => sql`
  select * from openings where error is null and may_search = ${may_search} and party = ${party}
  order by ${isByAge ? sql`id` : sql`turn, stake desc, id`} limit ${limit}`;

export function listOpenings(db: Db, lane: Lane, limit: number): Promise<Opening[]> {
  return withMatches(db, headOf(lane, limit));
}

/** The set-aside blob that has waited longest for another try, if that is due. */
export function listRetries(db: Db): Promise<Opening[]> {
  return withMatches(
    db,
    sql`select * from openings where error is not null and retry_at <= now() order by retry_at limit 1`,
  );
}

/** By match. Null for a breach that is past the size limit. */
export async function readBreaches(db: Db, matchIds: number[]): Promise<Map<number, Buffer | null>> {
  const { rows } = await sql<{ id: number; breach: Buffer | null }>`
    select id, breach from matches where id = any(${matchIds})`.execute(db);
  return new Map(rows.map(({ id, breach }) => [id, breach]));
}

export async function removeOpenings(db: Db, ids: number[]): Promise<void> {
  await sql`delete from openings where id = any(${ids})`.execute(db);
}

export async function deferToSearch(db: Db, ids: number[]): Promise<void> {
  if (ids.length === 0) return;
  await sql`update openings set may_search = true, error = null where id = any(${ids})`.execute(db);
}

/** Damage may have taken their matches. */
export async function dropOrphans(db: Db, lane: Lane, limit: number): Promise<void> {
  await sql`
    delete from openings where id = any(array(select id from (${headOf(lane, limit)}) as head))
      and not exists (select from matches where id = match_id)`.execute(db);
}
