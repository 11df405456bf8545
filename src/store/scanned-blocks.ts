// The chain as the tower has read it, and with that the scan position.
import type { Db } from './database.js';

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

/** Moves the position up. `hintHeads` is null for a block that is stepped over: a start, or a gap's end. */
export async function advancePosition(db: Db, block: BlockId, hintHeads: Buffer | null): Promise<void> {
  const { height, hash } = block;
  await db
    .with('aged', (query) =>
      query
        .updateTable('scanned_blocks')
        .set({ hint_heads: null })
        .where('hint_heads', 'is not', null)
        .where('height', '<=', height - RECENT_BLOCKS),
    )
    .insertInto('scanned_blocks')
    .values({ height, hash, hint_heads: hintHeads })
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

/** What a reading of the chain from scratch must cover: the tower's life, and every height on record. */
export async function readHorizon(db: Db): Promise<{ createdAt: Date; lowestHeight: number | undefined }> {
  const { created_at, block, breach } = await db
    .selectFrom('tower')
    .select(({ selectFrom }) => [
      'created_at',
      selectFrom('scanned_blocks')
        .select(({ fn }) => fn.min('height').as('height'))
        .as('block'),
      selectFrom('breaches')
        .select(({ fn }) => fn.min('breach_height').as('height'))
        .as('breach'),
    ])
    .executeTakeFirstOrThrow();
  const heights = [block, breach].filter((height) => height !== null);
  return { createdAt: created_at, lowestHeight: heights.length > 0 ? Math.min(...heights) : undefined };
}
