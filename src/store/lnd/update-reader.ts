// Finds lnd's stored updates by hint.
import { sql } from 'kysely';
import { byIndex } from '../db/by-index.js';
import { pagesOf } from '../db/cursor.js';
import { onDamage, reportDamage } from '../db/damage-errors.js';
import {
  firstOfEachHint,
  pagesDespiteDamage,
  SESSION_OF_UPDATE,
  updateAroundDamage,
  updatesAroundDamage,
} from '../damage/look-ups.js';
import type { Db } from '../db/database.js';
import { FIRST_ROWS, readFirstRows } from '../db/first-rows.js';
import { headOf, tailOf, type HintList } from '../db/hints.js';
import { OWN_KEY_PARTY, type BlobAddress, type ListedBlob, type Protocol } from '../protocol.js';

export interface FiledBlob {
  clientKey: Buffer;
  blobType: number | null;
  sweepFeeRate: number | null;
  blob: Buffer;
}

interface IndexedRow {
  /** The row's ctid, which is the only way to one of many rows under a hint. */
  place: string;
  /** Null if the hint's second half differs, or the session is deleted. */
  session: number | null;
  invite: number | null;
  size: number;
}

// Only the first half is indexed, so a row with another second half costs as much as a match, and counts.
const describeRow = sql`
  place::text, sessions.id as session, invite_id as invite, blob_size as size`;

function listed(hint: Buffer, { place, session, invite, size }: IndexedRow): ListedBlob[] {
  if (session === null) return [];
  return [{ hint, place: Buffer.from(place), party: invite ?? OWN_KEY_PARTY, holder: String(session), size }];
}

function readFirst(db: Db, hints: HintList, depth: number): Promise<(IndexedRow & { hint: Buffer })[]> {
  // The lateral joins keep the plan at one index probe a hint. Called in `from`, unnest would store its rows first.
  const query = sql<IndexedRow & { hint: Buffer }>`
    select int8send(head) || int8send(tail) as hint, ${describeRow}
    from (
      select unnest(${hints.halvesArray('head')}::bigint[]), unnest(${hints.halvesArray('tail')}::bigint[])
    ) as wanted (head, tail)
    cross join lateral (
      select ctid as place, hint_tail, session_id from updates where hint_head = head limit ${sql.lit(depth)}
    ) as held
    left join lateral (select * from ${SESSION_OF_UPDATE} s where hint_tail = tail limit 1) as sessions on true`;
  return byIndex(db, query).catch(
    onDamage(() => firstOfEachHint(updatesAroundDamage(db, [...hints]), depth)),
  );
}

export async function listFirstUpdates(
  db: Db,
  hints: Iterable<Buffer>,
  depth = FIRST_ROWS,
): ReturnType<Protocol['listFirst']> {
  const { rows, crowded } = await readFirstRows(hints, depth, (slice) => readFirst(db, slice, depth));
  return { blobs: rows.flatMap((row) => listed(row.hint, row)), crowded };
}

export async function* listAllUpdates(db: Db, hint: Buffer): AsyncGenerator<ListedBlob[]> {
  const query = sql<IndexedRow>`
    select ${describeRow}
    from (select ctid as place, hint_tail, session_id from updates where hint_head = ${headOf(hint)}) as held
    left join lateral (
      select * from ${SESSION_OF_UPDATE} s where hint_tail = ${tailOf(hint)} limit 1
    ) as sessions on true`;
  for await (const rows of pagesDespiteDamage(pagesOf(db, query), () => updatesAroundDamage(db, [hint])))
    yield rows.flatMap((row) => listed(hint, row));
}

async function readByPlace(db: Db, addresses: readonly BlobAddress[]): Promise<(FiledBlob | undefined)[]> {
  const { rows } = await sql<(FiledBlob | { blob: null }) & { is_lost: boolean | null }>`
    select client_key as "clientKey", blob_type as "blobType", sweep_fee_rate as "sweepFeeRate", blob, is_lost
    from unnest(${addresses.map(({ place }) => place.toString())}::tid[], ${addresses.map(({ hint }) => hint)}::bytea[])
      with ordinality as wanted (place, hint, position)
    left join lateral (
      select * from updates, lateral (select * from ${SESSION_OF_UPDATE} s limit 1) as sessions
      where updates.ctid = place and int8send(hint_head) || int8send(hint_tail) = hint limit 1
    ) as filed on true
    order by position`.execute(db);
  if (rows.some(({ is_lost }) => is_lost))
    await reportDamage(db, 'a breach has matched an update whose session is lost');
  return rows.map((row) => (row.blob === null ? undefined : row));
}

export function readUpdates(db: Db, addresses: readonly BlobAddress[]): Promise<(FiledBlob | undefined)[]> {
  return readByPlace(db, addresses).catch(
    onDamage(async () => {
      const found: (FiledBlob | undefined)[] = [];
      for (const address of addresses) found.push(await updateAroundDamage(db, address));
      return found;
    }),
  );
}
