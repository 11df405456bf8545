// The look-ups of a breach, for when the usual ones meet damage. They read the whole table, so they are slow,
// but they find every backup that can still be read.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from '../db/database.js';
import { headOf, integerArray } from '../db/hints.js';
import type { BlobAddress } from '../protocol.js';
import { rowsAroundDamage } from './around.js';
import { isDamage, onDamage } from '../db/damage-errors.js';
import { standInKey } from './owners.js';
import { parsePlace } from './page-walk.js';

/** What a penalty needs of a session. Where the terms are lost they are null, as in an adopted one. */
interface Owner {
  session: number;
  invite: number | null;
  clientKey: Buffer;
  blobType: number | null;
  sweepFeeRate: number | null;
}

type FoundUpdate = Owner & { hint: Buffer; place: string; size: number; blob: Buffer };

const LARGEST_BLOB = 340;
const ROWS_PER_PAGE = 256;

const TERMS = 'id, client_key, invite_id, blob_type, sweep_fee_rate, blob_size';
const fromTable = (table: string, isLost: boolean): string =>
  `select ${TERMS}, ${isLost} as is_lost from ${table} where id = session_id`;
const STAND_IN = `select session_id as id, ${standInKey('session_id')} as client_key, null::int as invite_id,
  null::int as blob_type, null::bigint as sweep_fee_rate, ${LARGEST_BLOB} as blob_size, true as is_lost`;
const UNLESS_DELETED = `${STAND_IN} where not exists (select from deleted_sessions where id = session_id)`;
const SOURCES = [fromTable('sessions', false), fromTable('session_copies', true), UNLESS_DELETED];

/**
 * A lateral subquery whose first row is the session of the update `session_id`, even if that `is_lost`. It has
 * none if the session was deleted. Its later parts run only if the first gives nothing.
 */
export const SESSION_OF_UPDATE: RawBuilder<unknown> = sql.raw(`(${SOURCES.join(' union all ')})`);

async function findOwner(db: Db, id: number): Promise<Owner | undefined> {
  const ask = async (source: string): Promise<Owner | undefined> => {
    const { rows } = await sql<Owner>`
      select id as session, invite_id as invite, client_key as "clientKey", blob_type as "blobType",
        sweep_fee_rate as "sweepFeeRate"
      from (select ${id}::bigint as session_id) wanted, lateral (${sql.raw(source)}) owner`.execute(db);
    return rows[0];
  };
  for (const source of SOURCES) {
    const owner = await ask(source).catch(
      onDamage(() => (source === UNLESS_DELETED ? ask(STAND_IN) : undefined)),
    );
    if (owner) return owner;
  }
  return undefined;
}

async function* updatesWhere(
  db: Db,
  where: RawBuilder<unknown>,
  onlyPage?: number,
): AsyncGenerator<FoundUpdate> {
  // A salvaged row's session may be any number, and the driver would round a large one.
  const columns = sql`ctid::text as place, int8send(hint_head) || int8send(hint_tail) as hint,
    session_id % ${sql.lit(Number.MAX_SAFE_INTEGER)} as session, length(blob) as size, blob`;
  let last: { id: number; owner: Owner | undefined } | undefined;
  for await (const row of rowsAroundDamage<FoundUpdate>(db, 'updates', { columns, where, onlyPage })) {
    if (last?.id !== row.session) last = { id: row.session, owner: await findOwner(db, row.session) };
    if (last.owner) yield { ...row, ...last.owner };
  }
}

export async function* updatesAroundDamage(db: Db, hints: readonly Buffer[]): AsyncGenerator<FoundUpdate> {
  const wanted = new Set(hints.map((hint) => hint.toString('latin1')));
  const where = sql`hint_head = any (${integerArray(hints.map(headOf))}::bigint[])`;
  for await (const row of updatesWhere(db, where)) if (wanted.has(row.hint.toString('latin1'))) yield row;
}

/** Reads the one page. */
export async function updateAroundDamage(
  db: Db,
  { hint, place }: BlobAddress,
): Promise<FoundUpdate | undefined> {
  const ctid = place.toString();
  for await (const row of updatesWhere(db, sql`ctid::text = ${ctid}`, parsePlace(ctid).page))
    if (row.hint.equals(hint)) return row;
  return undefined;
}

export function appointmentsAroundDamage<Row>(
  db: Db,
  locators: readonly Buffer[],
  columns: RawBuilder<unknown>,
): AsyncGenerator<Row> {
  return rowsAroundDamage(db, 'teos_appointments', {
    columns,
    where: sql`locator = any (${locators}::bytea[])`,
  });
}

/** Throws `cause` if one is not found: it would be listed again for ever, when only its blob is unreadable. */
export async function appointmentBlobsAroundDamage(
  db: Db,
  addresses: readonly BlobAddress[],
  cause: unknown,
): Promise<Buffer[]> {
  const names = addresses.map(({ hint, place }) => Buffer.concat([hint, place]));
  const rows = rowsAroundDamage<{ name: Buffer; blob: Buffer }>(db, 'teos_appointments', {
    columns: sql`locator || user_id as name, encrypted_blob as blob`,
    where: sql`locator || user_id = any (${names}::bytea[])`,
  });
  const blobs = new Map<string, Buffer>();
  for await (const { name, blob } of rows) blobs.set(name.toString('latin1'), blob);
  const found = names.flatMap((name) => blobs.get(name.toString('latin1')) ?? []);
  if (found.length < names.length) throw cause;
  return found;
}

/** At most `depth` for each hint, as the usual look-up gives. */
export async function firstOfEachHint<Row extends { hint: Buffer }>(
  rows: AsyncIterable<Row>,
  depth: number,
): Promise<Row[]> {
  const byHint = new Map<string, Row[]>();
  for await (const row of rows) {
    const key = row.hint.toString('latin1');
    const kept = byHint.get(key) ?? [];
    if (kept.length < depth) kept.push(row);
    byHint.set(key, kept);
  }
  return [...byHint.values()].flat();
}

/** The `usual` pages, and if they meet damage, all the rows `around` it. Some then come twice. */
export async function* pagesDespiteDamage<Row>(
  usual: AsyncIterable<Row[], void>,
  around: () => AsyncIterable<Row>,
): AsyncGenerator<Row[], void, void> {
  try {
    return yield* usual;
  } catch (error) {
    if (!isDamage(error)) throw error;
  }
  const page: Row[] = [];
  for await (const row of around()) if (page.push(row) === ROWS_PER_PAGE) yield page.splice(0);
  yield page;
}
