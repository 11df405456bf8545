// Reads a table by its pages, with no index and in short statements, and steps over what cannot be read.
import { messageOf } from '../../common/errors.js';
import type { Db } from '../db/database.js';
import { onDamage } from '../db/damage-errors.js';
import { blame, countPages, isIndex, relationsOf, type Relation } from './relations.js';
import { avoid, peek, quoted, run, select, type Pace } from './statements.js';

/** Whole pages, or with `slot` one row whose page is sound, as when its large value is stored apart. */
export interface Unreadable {
  firstPage: number;
  lastPage: number;
  slot?: number;
  cause: string;
}

interface Step<Value> {
  pages: number;
  value?: Value;
  unreadable?: Unreadable;
}

/** `within` is a condition on `ctid`. It must only read the table. */
type Read<Value> = (db: Db, within: string) => Promise<Value>;

/** Postgres opens every index to plan a query, so one that it cannot open closes the whole table. */
export class BlockedByIndex extends Error {
  constructor(
    readonly index: Relation,
    cause: unknown,
  ) {
    super(messageOf(cause), { cause });
  }
}

export const LAST_PAGE = 2 ** 32 - 2;
export const PAGES_PER_STEP = 512;

export const isFileLost = ([first]: Unreadable[]): boolean => first?.lastPage === LAST_PAGE;

export const onPages = (first: number, last: number): string =>
  `ctid >= '(${first},0)' and ctid < '(${last + 1},0)'`;

export function parsePlace(ctid: string): { page: number; slot: number } {
  const [page = 0, slot = 0] = ctid.match(/\d+/g)?.map(Number) ?? [];
  return { page, slot };
}

const OTHER_SCANS = ['seqscan', 'indexscan', 'indexonlyscan', 'bitmapscan'];

/** Leaves the planner nothing but the scan of a range of pages, until the transaction ends. */
export const readByPlace = (db: Db): Promise<number> => avoid(db, ...OTHER_SCANS);

/** The same for one statement of a transaction, since it would spoil the plans of others. */
export async function runByPlace(db: Db, text: string): Promise<void> {
  await readByPlace(db);
  await run(db, text);
  await run(db, OTHER_SCANS.map((scan) => `set local enable_${scan} to default`).join(';'));
}

function peekByPlace<Value>(db: Db, work: (db: Db) => Promise<Value>): Promise<Value> {
  return peek(db, (inner) => readByPlace(inner).then(() => work(inner)));
}

/** The reason, if the table's own file cannot be opened. Throws `BlockedByIndex` if an index's cannot. */
export function whyClosed(db: Db, table: string): Promise<string | undefined> {
  return peek(db, (inner) => run(inner, `select from ${quoted(table)} limit 0`)).then(
    () => undefined,
    onDamage(async (error) => {
      const culprit = blame(messageOf(error), await relationsOf(db, table));
      if (!culprit) throw error;
      if (isIndex(culprit)) throw new BlockedByIndex(culprit, error);
      return messageOf(error);
    }),
  );
}

function tryRead<Value>(db: Db, read: Read<Value>, within: string): Promise<{ value: Value } | string> {
  return peekByPlace(db, (inner) => read(inner, within)).then((value) => ({ value }), onDamage(messageOf));
}

/** Reads these rows together, or else each that can be read. */
export async function* walkRows<Value>(
  db: Db,
  ctids: string[],
  read: Read<Value>,
): AsyncGenerator<Step<Value>, void, void> {
  if (ctids.length === 0) return;
  const outcome = await tryRead(db, read, `ctid = any ('{"${ctids.join('","')}"}')`);
  if (typeof outcome !== 'string') yield { pages: 0, ...outcome };
  else if (ctids.length > 1) for (const ctid of ctids) yield* walkRows(db, [ctid], read);
  else {
    const { page, slot } = parsePlace(ctids.join());
    yield { pages: 0, unreadable: { firstPage: page, lastPage: page, slot, cause: outcome } };
  }
}

async function listPlaces(db: Db, table: string, condition: string): Promise<string[]> {
  const rows = await select<{ ctid: string }>(db, `select ctid from ${quoted(table)} where ${condition}`);
  return rows.map(({ ctid }) => ctid);
}

async function* walkRange<Value>(
  db: Db,
  table: string,
  [first, last]: [number, number],
  read: Read<Value>,
): AsyncGenerator<Step<Value>, void, void> {
  const outcome = await tryRead(db, read, onPages(first, last));
  if (typeof outcome !== 'string') return yield { pages: last - first + 1, ...outcome };
  if (first < last) {
    const middle = Math.floor((first + last) / 2);
    yield* walkRange(db, table, [first, middle], read);
    return yield* walkRange(db, table, [middle + 1, last], read);
  }
  const places = await tryRead(db, (inner, within) => listPlaces(inner, table, within), onPages(first, last));
  if (typeof places === 'string')
    return yield { pages: 1, unreadable: { firstPage: first, lastPage: last, cause: places } };
  yield* walkRows(db, places.value, read);
  yield { pages: 1 };
}

/** Calls `read` for each stretch of the pages that the table has now. A stretch that fails is halved. */
export async function* walkPages<Value>(
  db: Db,
  table: string,
  read: Read<Value>,
  onlyPage?: number,
): AsyncGenerator<Step<Value>, void, void> {
  const cause = await whyClosed(db, table);
  if (cause !== undefined)
    return yield { pages: 0, unreadable: { firstPage: 0, lastPage: LAST_PAGE, cause } };
  if (onlyPage !== undefined) return yield* walkRange(db, table, [onlyPage, onlyPage], read);
  const pages = await countPages(db, table);
  for (let first = 0; first < pages; first += PAGES_PER_STEP)
    yield* walkRange(db, table, [first, Math.min(first + PAGES_PER_STEP, pages) - 1], read);
}

/** Reads every byte of every row. The result is in the table's order, with neighbouring pages joined. */
export async function findUnreadable(db: Db, table: string, pace: Pace): Promise<Unreadable[]> {
  const readAll: Read<unknown> = (inner, within) =>
    run(inner, `select sum(length(record_send(t))) from ${quoted(table)} t where ${within}`);
  const found: Unreadable[] = [];
  for await (const { pages, unreadable } of walkPages(db, table, readAll)) {
    await pace.step(pages);
    if (!unreadable) continue;
    const last = found.at(-1);
    const arePages = last?.slot === undefined && unreadable.slot === undefined;
    if (arePages && last?.lastPage === unreadable.firstPage - 1) last.lastPage = unreadable.lastPage;
    else found.push(unreadable);
  }
  return found;
}

/** A subquery of the table's rows outside `unreadable`. Run it after `readByPlace`. */
export function readableRows(table: string, unreadable: Unreadable[]): string {
  const name = quoted(table);
  if (isFileLost(unreadable)) return `(select (null::${name}).* where false)`;
  const starts = unreadable.map(({ lastPage, slot }) =>
    slot === undefined ? `${lastPage + 1},0` : `${lastPage},${slot + 1}`,
  );
  const ends = unreadable.map(({ firstPage, slot = 0 }) => `${firstPage},${slot}`);
  const tids = (places: string[]): string => `'{"(${places.join(')","(')})"}'::tid[]`;
  return `(select kept.* from unnest(${tids(['0,0', ...starts])}, ${tids([...ends, `${LAST_PAGE},0`])}) as span (low, high),
    lateral (select * from ${name} where ctid >= low and ctid < high offset 0) as kept)`;
}
