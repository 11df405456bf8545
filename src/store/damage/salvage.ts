// Reads unreadable pages straight from their files, for the rows that are left in them. Needs a superuser.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from '../db/database.js';
import { hasCode } from '../../common/errors.js';
import { onDamage } from '../db/damage-errors.js';
import { canDecode, rowsOfPage, type Column, type PageRow } from './heap-page.js';
import { isFileLost, type Unreadable } from './page-walk.js';
import { relationsOf } from './relations.js';
import { peek, select } from './statements.js';

const SALVAGED_TABLES = ['updates', 'teos_appointments', 'invites'];
const IO_ERROR = '58030';

export async function isSuperuser(db: Db): Promise<boolean> {
  return (await select(db, "select where current_setting('is_superuser')::bool")).length > 0;
}

/** SQL for a page's bytes as the file has them: null or short if it has not. The arguments are SQL. */
export function pageOnDisk(path: string, page: string): string {
  const size = "current_setting('block_size')::int";
  const perFile = `(pg_size_bytes(current_setting('segment_size')) / ${size})`;
  return `pg_read_binary_file(${path} || coalesce('.' || nullif(${page} / ${perFile}, 0), ''),
    ${page} % ${perFile} * ${size}, ${size}, true)`;
}

async function readColumns(db: Db, table: string): Promise<Column[]> {
  const { rows } = await sql<Column>`
    select attname as name, typname as type, not attnotnull as "isNullable"
    from pg_attribute left join pg_type on pg_type.oid = atttypid
    where attrelid = quote_ident(${table})::regclass and attnum > 0 order by attnum`.execute(db);
  return rows;
}

async function readPage(db: Db, path: string, page: number): Promise<Buffer | undefined> {
  const read = sql<{ bytes: Buffer | null }>`
    select ${sql.raw(pageOnDisk('path', 'page'))} as bytes from (values (${path}, ${page}::bigint)) as wanted (path, page)`;
  try {
    return (await peek(db, (inner) => read.execute(inner))).rows[0]?.bytes ?? undefined;
  } catch (error) {
    // The disk will not give this page, which is known to be lost already.
    if (hasCode(error, IO_ERROR)) return undefined;
    throw error;
  }
}

/** False if a value that is stored apart is lost too. */
async function fetchLargeValues(db: Db, toast: string | undefined, row: PageRow): Promise<boolean> {
  for (const [name, value] of Object.entries(row)) {
    if (value === null || typeof value === 'string') continue;
    if (toast === undefined) return false;
    const query = `select string_agg(chunk_data, '' order by chunk_seq)::text as whole
      from ${toast} where chunk_id = '${value.chunkId}'`;
    const [found] = await peek(db, (inner) => select<{ whole: string | null }>(inner, query)).catch(
      onDamage(() => []),
    );
    if (!found?.whole) return false;
    row[name] = found.whole;
  }
  return true;
}

/** For each page, SQL that gives its rows as a table. Nothing proves any of them unchanged. */
export async function* salvagePages(
  db: Db,
  table: string,
  unreadable: Unreadable[],
): AsyncGenerator<{ page: number; rows: RawBuilder<unknown> }> {
  const spans = unreadable.filter(({ slot }) => slot === undefined);
  if (spans.length === 0 || isFileLost(spans) || !SALVAGED_TABLES.includes(table)) return;
  const [columns, relations] = [await readColumns(db, table), await relationsOf(db, table)];
  const [heap, toast] = ['heap', 'toast'].map((wanted) => relations.find(({ kind }) => kind === wanted));
  if (!heap || !columns.every(canDecode) || !(await isSuperuser(db))) return;
  for (const { firstPage, lastPage } of spans) {
    for (let page = firstPage; page <= lastPage; page++) {
      const bytes = await readPage(db, heap.path, page);
      const rows: PageRow[] = [];
      for (const row of bytes ? rowsOfPage(bytes, columns) : [])
        if (await fetchLargeValues(db, toast?.qualified, row)) rows.push(row);
      if (rows.length > 0)
        yield { page, rows: sql`json_populate_recordset(null::${sql.id(table)}, ${JSON.stringify(rows)})` };
    }
  }
}
