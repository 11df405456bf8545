// Breaches that were taken over from another tower, which did not say in which block they lie.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';
import { requestRescan } from '../watch/rescans.js';

/** lnd's longest default delay. */
const BLOCKS_BACK = 2016;

/** A node's coins tell where such a breach lies. Without them, the blocks that may hold it are read. */
export async function seekUnplaced(db: Db, txids: Buffer[]): Promise<void> {
  const { rows } = await sql`
    select from breaches join breach_transactions on txid = breach_txid
    where breach_txid = any(${txids}) and height is null and state = 'detected' and closed_at is null
      and not exists (select from rescans where blocks_back = ${BLOCKS_BACK}) limit 1`.execute(db);
  if (rows.length > 0) await requestRescan(db, { blocksBack: BLOCKS_BACK });
}
