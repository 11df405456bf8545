// Reading a query of any size a page at a time.
import { sql, type RawBuilder } from 'kysely';
import { keepToIndexes } from './by-index.js';
import type { Db } from './database.js';

const PAGE_SIZE = 2000;

/** Holds a connection until it ends, or is ended. */
export async function* pagesOf<Row>(db: Db, query: RawBuilder<Row>): AsyncGenerator<Row[]> {
  const transaction = await db.startTransaction().execute();
  try {
    // Other plans would do all of their work before the first row.
    await keepToIndexes(transaction);
    await sql`declare paged no scroll cursor for ${query}`.execute(transaction);
    for (let isFull = true; isFull;) {
      const { rows } = await sql<Row>`fetch ${sql.lit(PAGE_SIZE)} from paged`.execute(transaction);
      yield rows;
      isFull = rows.length === PAGE_SIZE;
    }
  } finally {
    await transaction.rollback().execute();
  }
}
