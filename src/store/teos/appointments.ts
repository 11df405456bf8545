// Finding Eye of Satoshi appointments by locator and by user.
import { sql } from 'kysely';
import { LOCATOR_SIZE } from '../../../wire/teos.js';
import { byIndex } from '../db/by-index.js';
import { pagesOf } from '../db/cursor.js';
import { onDamage } from '../db/damage-errors.js';
import {
  appointmentBlobsAroundDamage,
  appointmentsAroundDamage,
  firstOfEachHint,
  pagesDespiteDamage,
} from '../damage/look-ups.js';
import type { Db } from '../db/database.js';
import { FIRST_ROWS, readFirstRows } from '../db/first-rows.js';
import type { HintList } from '../db/hints.js';
import { TEOS_PARTY, type BlobAddress, type ListedBlob, type Protocol } from '../protocol.js';

type IndexedRow = BlobAddress & { size: number };

const describeRow = sql`locator as hint, user_id as place, length(encrypted_blob) as size`;

const listed = (row: IndexedRow): ListedBlob => ({
  ...row,
  party: TEOS_PARTY,
  holder: row.place.toString('hex'),
});

/** Most towers have none, and are spared two look-ups for each transaction. It reads the index, as those would. */
function holdsNone(db: Db): Promise<boolean> {
  return sql`select from teos_appointments order by locator limit 1`.execute(db).then(
    ({ rows }) => rows.length === 0,
    onDamage(() => false),
  );
}

function readFirst(db: Db, locators: HintList, depth: number): Promise<IndexedRow[]> {
  // One binary value: an array would be sent as hex text.
  const size = sql.lit(LOCATOR_SIZE);
  const query = sql<IndexedRow>`
    select held.* from (
      select substring(${locators.bytes}::bytea from start for ${size}) as given
      from generate_series(1, ${locators.bytes.length}, ${size}) as start offset 0
    ) as wanted, lateral (select ${describeRow} from teos_appointments where locator = given limit ${sql.lit(depth)}) as held`;
  return byIndex(db, query).catch(
    onDamage(() =>
      firstOfEachHint(appointmentsAroundDamage<IndexedRow>(db, [...locators], describeRow), depth),
    ),
  );
}

export async function listFirstAppointments(
  db: Db,
  locators: Iterable<Buffer>,
  depth = FIRST_ROWS,
): ReturnType<Protocol['listFirst']> {
  if (await holdsNone(db)) return { blobs: [], crowded: [] };
  const { rows, crowded } = await readFirstRows(locators, depth, (slice) => readFirst(db, slice, depth));
  return { blobs: rows.map(listed), crowded };
}

export async function* listAllAppointments(db: Db, locator: Buffer): AsyncGenerator<ListedBlob[]> {
  const query = sql<IndexedRow>`select ${describeRow} from teos_appointments where locator = ${locator}`;
  const around = (): AsyncIterable<IndexedRow> => appointmentsAroundDamage(db, [locator], describeRow);
  for await (const rows of pagesDespiteDamage(pagesOf(db, query), around)) yield rows.map(listed);
}

export async function readAppointments(
  db: Db,
  addresses: readonly BlobAddress[],
): Promise<(Buffer | undefined)[]> {
  // Compared as a row, so that the planner cannot prefer the index by locator, under which a crowd may lie.
  const query = sql<{ blob: Buffer | null }>`
    select (
      select case when (user_id, locator) = (place, hint) then encrypted_blob end from teos_appointments
      where (user_id, locator) >= (place, hint) order by user_id, locator limit 1
    ) as blob
    from unnest(${addresses.map(({ place }) => place)}::bytea[], ${addresses.map(({ hint }) => hint)}::bytea[])
      with ordinality as wanted (place, hint, position)
    order by position`;
  return query.execute(db).then(
    ({ rows }) => rows.map(({ blob }) => blob ?? undefined),
    onDamage((error) => appointmentBlobsAroundDamage(db, addresses, error)),
  );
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
