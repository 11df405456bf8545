// The way to a table's rows when the usual query meets damage.
import { sql, type RawBuilder } from 'kysely';
import type { Db } from '../db/database.js';
import { walkPages, walkRows } from './page-walk.js';
import { salvagePages } from './salvage.js';

// Blobs can be large.
const APPOINTMENTS_PER_READ = 32;
const ROWS_PER_READ = 256;

interface Search {
  /** The select list. */
  columns: RawBuilder<unknown>;
  /** Like the list, it may refer to this table alone. */
  where?: RawBuilder<unknown>;
  /** Whether to take rows from the bytes of unreadable pages too, where the role allows. They may be altered. */
  salvage?: boolean;
  onlyPage?: number;
  /** Called after each statement, with the number of pages that it finished. */
  onStep?: (pages: number) => Promise<void>;
}

/**
 * The rows that meet a condition, read with no index and in short statements, stepping over what is
 * unreadable. It reads the whole table, and holds no connection while the caller works. A row that is written
 * meanwhile may be missed or come twice. It still throws damage while an index cannot even be opened, which
 * a running tower mends within moments.
 */
export async function* rowsAroundDamage<Row>(db: Db, table: string, search: Search): AsyncGenerator<Row> {
  const { columns, where = sql`true`, salvage = true, onlyPage, onStep } = search;
  const rowsPerRead = table === 'teos_appointments' ? APPOINTMENTS_PER_READ : ROWS_PER_READ;
  const read = async <Found>(inner: Db, list: RawBuilder<unknown>, within: string): Promise<Found[]> =>
    (
      await sql<Found>`select ${list} from ${sql.id(table)} where ${sql.raw(within)} and (${where})`.execute(
        inner,
      )
    ).rows;

  const matches = walkPages(
    db,
    table,
    (inner, within) => read<{ ctid: string }>(inner, sql`ctid`, within),
    onlyPage,
  );
  for await (const { pages, value: places = [], unreadable } of matches) {
    for (let start = 0; start < places.length; start += rowsPerRead) {
      const ctids = places.slice(start, start + rowsPerRead).map(({ ctid }) => ctid);
      for await (const { value = [] } of walkRows(db, ctids, (inner, within) =>
        read<Row>(inner, columns, within),
      ))
        yield* value;
      await onStep?.(0);
    }
    for await (const { page, rows } of salvagePages(db, table, salvage && unreadable ? [unreadable] : [])) {
      // Its number among the page's rows stands in for a place.
      const placed = sql`(select *, format('(%s,%s)', ${page}::bigint, ordinality)::tid as ctid from ${rows} with ordinality)`;
      yield* (await sql<Row>`select ${columns} from ${placed} as ${sql.id(table)} where ${where}`.execute(db))
        .rows;
    }
    await onStep?.(pages);
  }
}

export async function collect<Row>(rows: AsyncIterable<Row>): Promise<Row[]> {
  const all: Row[] = [];
  for await (const row of rows) all.push(row);
  return all;
}
