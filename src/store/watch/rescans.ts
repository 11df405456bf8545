// Ranges of blocks that are still to be read: asked for, due to a late backup, or pruned.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';
import type { RescanRow } from '../db/tables/watch.js';

export type RescanRequest =
  | { fromHeight: number; toHeight?: number }
  /** Counted back from the time of the request. `fromHash`, in internal order, wins if it is older. */
  | { blocksBack: number; fromHash?: Buffer };

/** A rescan whose heights are known. */
export type Rescan = RescanRow & { first_height: number; next_height: number; last_height: number };

/** Blocks that are unread because the nodes had pruned them. Both heights are included. */
export interface Gap {
  id: number;
  firstHeight: number;
  lastHeight: number;
  recordedAt: Date;
}

/** Queues a range for the watcher, now or at its next start, and returns the request's id. */
export async function requestRescan(db: Db, request: RescanRequest): Promise<number> {
  const range =
    'fromHeight' in request
      ? { first_height: request.fromHeight, last_height: request.toHeight }
      : { blocks_back: request.blocksBack, from_hash: request.fromHash };
  const { id } = await db
    .insertInto('rescans')
    .values({ reason: 'requested', ...range })
    .returning('id')
    .executeTakeFirstOrThrow();
  return id;
}

export async function cancelRescan(db: Db, id: number): Promise<void> {
  await db.deleteFrom('rescans').where('id', '=', id).execute();
}

// Beyond this, looking every hint of the block up is no more work.
const MOST_HEAD_BYTES = 80_000;

/** `heads` are those of the late backups that match the block. */
export async function queueLateBlock(db: Db, height: number, heads: Buffer): Promise<void> {
  await sql`
    with joined as (
      update rescans set hint_heads = case when length(hint_heads) < ${MOST_HEAD_BYTES} then hint_heads || ${heads} end
      where reason = 'late-backup' and next_height = ${height} returning id
    )
    insert into rescans (reason, first_height, next_height, last_height, hint_heads)
    select 'late-backup', ${height}, ${height}, ${height}, ${heads} where not exists (select from joined)`.execute(
    db,
  );
}

export async function readWantedHeads(db: Db, id: number): Promise<Buffer | null> {
  const row = await db.selectFrom('rescans').select('hint_heads').where('id', '=', id).executeTakeFirst();
  return row?.hint_heads ?? null;
}

/** Most urgent first: a late backup is likely to be a live breach, and the rest are precautions. */
export async function listRescans(db: Db): Promise<RescanRow[]> {
  return db
    .selectFrom('rescans')
    .select([
      'id',
      'reason',
      'first_height',
      'next_height',
      'last_height',
      'blocks_back',
      'from_hash',
      'is_gap',
      'last_error',
      'requested_at',
    ])
    .orderBy(sql`reason = 'late-backup'`, 'desc')
    .orderBy('id')
    .execute();
}

export function hasHeights(row: RescanRow): row is Rescan {
  return row.next_height !== null;
}

async function dropFinished(db: Db): Promise<void> {
  await db.deleteFrom('rescans').whereRef('next_height', '>', 'last_height').execute();
}

export async function setRescanRange(db: Db, id: number, first: number, last: number): Promise<void> {
  await db
    .updateTable('rescans')
    .set({ first_height: first, next_height: first, last_height: last })
    .where('id', '=', id)
    .execute();
  await dropFinished(db);
}

/** False if the rescan no longer stands at `from`: it was dismissed, or a reorganisation cut it short. */
export async function advanceRescan(db: Db, id: number, from: number, to: number): Promise<boolean> {
  const { numUpdatedRows } = await db
    .updateTable('rescans')
    .set({ next_height: to, last_error: null })
    .where('id', '=', id)
    .where('next_height', '=', from)
    .executeTakeFirstOrThrow();
  await dropFinished(db);
  return numUpdatedRows > 0;
}

export async function setRescanError(db: Db, id: number, error: string): Promise<void> {
  await db.updateTable('rescans').set({ last_error: error }).where('id', '=', id).execute();
}

/** Blocks above a fork are read anyway as the new branch is followed. */
export async function cutRescansAbove(db: Db, height: number): Promise<void> {
  await db
    .updateTable('rescans')
    .set({ last_height: height })
    .where('next_height', 'is not', null)
    .where('last_height', '>', height)
    .execute();
  await dropFinished(db);
}

/** Gaps that touch or overlap the new one are joined with it. */
export async function recordGap(db: Db, first: number, last: number): Promise<void> {
  await sql`
    with joined as (
      delete from rescans where is_gap and next_height <= ${last + 1} and last_height >= ${first - 1}
      returning next_height, last_height, requested_at
    )
    insert into rescans (reason, is_gap, first_height, next_height, last_height, requested_at)
    select 'pruned', true, least(min(next_height), ${first}), least(min(next_height), ${first}),
      greatest(max(last_height), ${last}), least(min(requested_at), now())
    from joined`.execute(db);
}

/** Makes the part of a gap from `height` on a gap of its own, which a node can now serve. */
export async function splitGap(db: Db, id: number, height: number): Promise<void> {
  await sql`
    with whole as (select * from rescans where id = ${id} and ${height} between next_height + 1 and last_height),
      lower_part as (update rescans set last_height = ${height - 1} where id = (select id from whole))
    insert into rescans (reason, is_gap, first_height, next_height, last_height, requested_at)
    select reason, true, ${height}, ${height}, last_height, requested_at from whole`.execute(db);
}

export function gapsAmong(rows: RescanRow[]): Gap[] {
  return rows
    .filter(hasHeights)
    .filter((row) => row.is_gap)
    .map((row) => ({
      id: row.id,
      firstHeight: row.next_height,
      lastHeight: row.last_height,
      recordedAt: row.requested_at,
    }))
    .sort((a, b) => a.firstHeight - b.firstHeight);
}

/** Undefined if there is no such gap. */
export async function dismissGap(db: Db, id: number): Promise<Gap | undefined> {
  const rows = await db
    .deleteFrom('rescans')
    .where('id', '=', id)
    .where('is_gap', '=', true)
    .returningAll()
    .execute();
  return gapsAmong(rows)[0];
}
