// The one row that says whose database this is.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';

/** Records `publicKey` if no tower has run on the database yet. Returns the database's id and first key. */
export function registerTower(db: Db, publicKey: Buffer): Promise<{ id: string; firstKey: Buffer }> {
  return db
    .updateTable('tower')
    .set({ public_key: sql`coalesce(public_key, ${publicKey})` })
    .returning(['id', sql<Buffer>`public_key`.as('firstKey')])
    .executeTakeFirstOrThrow();
}
