// The chain as the tower has read it, and with that the scan position.
import { sql } from 'kysely';
import { onDamage } from '../db/damage-errors.js';
import type { Db } from '../db/database.js';

export interface BlockId {
  height: number;
  hash: Buffer;
}

/** How many blocks a late backup is compared with: the promised 144, and room for a reorganisation. */
export const RECENT_BLOCKS = 150;

/** The highest block read, or the highest at or below `atMost`. Undefined before first contact with a node. */
export async function readPosition(db: Db, atMost?: number): Promise<BlockId | undefined> {
  const highest = db.selectFrom('scanned_blocks').select(['height', 'hash']).orderBy('height', 'desc');
  return (atMost === undefined ? highest : highest.where('height', '<=', atMost)).limit(1).executeTakeFirst();
}

/** Moves the position up. A block that is stepped over has no `hint_heads`: a start, or a gap's end. */
export async function advancePosition(
  db: Db,
  ...blocks: (BlockId & { hint_heads?: Buffer })[]
): Promise<void> {
  const top = Math.max(...blocks.map(({ height }) => height));
  await db
    .with('aged', (query) =>
      query
        .updateTable('scanned_blocks')
        .set({ hint_heads: null })
        .where('hint_heads', 'is not', null)
        .where('height', '<=', top - RECENT_BLOCKS),
    )
    .insertInto('scanned_blocks')
    .values(blocks.map(({ height, hash, hint_heads = null }) => ({ height, hash, hint_heads })))
    .execute();
}

export async function forgetBlocksAbove(db: Db, height: number): Promise<void> {
  await db.deleteFrom('scanned_blocks').where('height', '>', height).execute();
}

export async function listRecentBlocks(db: Db): Promise<BlockId[]> {
  return db
    .selectFrom('scanned_blocks')
    .select(['height', 'hash'])
    .where('hint_heads', 'is not', null)
    .execute();
}

export async function readHintHeads(db: Db, height: number): Promise<Buffer> {
  const row = await db
    .selectFrom('scanned_blocks')
    .select('hint_heads')
    .where('height', '=', height)
    .executeTakeFirstOrThrow();
  return row.hint_heads ?? Buffer.alloc(0);
}

/** What a reading of the chain from scratch must cover: all that is on record, and the life of any backup. */
export async function readHorizon(
  db: Db,
): Promise<{ since: Date | undefined; lowestHeight: number | undefined }> {
  // A table that cannot be read may well hold backups.
  const hasBackups =
    await sql`select where exists (select from updates) or exists (select from teos_appointments)`
      .execute(db)
      .then(
        ({ rows }) => rows.length > 0,
        onDamage(() => true),
      );
  const { since, lowest } = await db
    .selectFrom('tower')
    .select([
      sql<Date | null>`case when ${hasBackups} then created_at end`.as('since'),
      sql<number | null>`least(
        (select min(height) from scanned_blocks), (select min(breach_height) from breaches))`.as('lowest'),
    ])
    .executeTakeFirstOrThrow();
  return { since: since ?? undefined, lowestHeight: lowest ?? undefined };
}
