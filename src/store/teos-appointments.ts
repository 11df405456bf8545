// Finding Eye of Satoshi appointments by locator and by user.
import { sql } from 'kysely';
import type { Db } from './database.js';

interface FiledBlob {
  userId: Buffer;
  encryptedBlob: Buffer;
  toSelfDelay: number;
}

/** Blobs can be large. */
const BLOBS_PER_PAGE = 32;

export async function findHeldLocators(db: Db, locators: readonly Buffer[]): Promise<Buffer[]> {
  const { rows } = await sql<{ locator: Buffer }>`
    select given.locator from unnest(${locators}::bytea[]) as given (locator),
      lateral (select from teos_appointments where locator = given.locator limit 1) as held`.execute(db);
  return rows.map(({ locator }) => locator);
}

/** Every user's appointment with this locator. */
export async function* appointmentsUnder(db: Db, locator: Buffer): AsyncIterable<FiledBlob> {
  for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
    const page: FiledBlob[] = await db
      .selectFrom('teos_appointments')
      .select(['user_id as userId', 'encrypted_blob as encryptedBlob', 'to_self_delay as toSelfDelay'])
      .where('locator', '=', locator)
      .where('user_id', '>', after)
      .orderBy('user_id')
      .limit(BLOBS_PER_PAGE)
      .execute();
    yield* page;
    after = page[BLOBS_PER_PAGE - 1]?.userId;
  }
}

export async function listLocators(
  db: Db,
  userId: Buffer,
  page: { limit: number; after?: Buffer },
): Promise<Buffer[]> {
  const rows = await db
    .selectFrom('teos_appointments')
    .select('locator')
    .where('user_id', '=', userId)
    .where('locator', '>', page.after ?? Buffer.alloc(0))
    .orderBy('locator')
    .limit(page.limit)
    .execute();
  return rows.map(({ locator }) => locator);
}
