// One connection kept for a long job, on which queries, COPY and temporary tables share a transaction.
import { pipeline } from 'node:stream/promises';
import { Kysely, PostgresDialect } from 'kysely';
import type pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import type { Db, Store } from './database.js';

/** Bytes in a column's binary form, an `integer` as a number, or a `bigint`. */
export type CopyField = Uint8Array | number | bigint;

export interface Bulk {
  /** Runs on the one connection, and so inside `transaction`. A transaction begun on it there is a savepoint. */
  readonly db: Db;
  transaction<Result>(work: () => Promise<Result>): Promise<Result>;
  /** `target` is SQL: a table, perhaps with its columns. Both directions use COPY's binary format. */
  copyIn(target: string, data: Iterable<Buffer> | AsyncIterable<Buffer>): Promise<number>;
  /** Returns the number of rows. */
  copyOut(target: string): AsyncGenerator<Buffer, number>;
}

const COPY_HEADER = Buffer.concat([Buffer.from('PGCOPY\n\xff\r\n\0', 'latin1'), Buffer.alloc(8)]);
const COPY_TRAILER = Buffer.from([0xff, 0xff]);
const CHUNK_SIZE = 64 * 1024;

const NESTED: Record<string, string> = {
  begin: 'savepoint nested',
  commit: 'release savepoint nested',
  rollback: 'rollback to savepoint nested; release savepoint nested',
};

const sizeOf = (field: CopyField): number =>
  typeof field === 'number' ? 4 : typeof field === 'bigint' ? 8 : field.length;

export function* encodeRows(rows: Iterable<CopyField[]>): Generator<Buffer> {
  let chunk = COPY_HEADER;
  let at = chunk.length;
  for (const row of rows) {
    const size = row.reduce<number>((sum, field) => sum + 4 + sizeOf(field), 2);
    if (at + size > chunk.length) {
      yield chunk.subarray(0, at);
      [chunk, at] = [Buffer.allocUnsafe(Math.max(size, CHUNK_SIZE)), 0];
    }
    at = chunk.writeInt16BE(row.length, at);
    for (const field of row) {
      at = chunk.writeInt32BE(sizeOf(field), at);
      if (typeof field === 'number') chunk.writeInt32BE(field, at);
      else if (typeof field === 'bigint') chunk.writeBigInt64BE(field, at);
      else chunk.set(field, at);
      at += sizeOf(field);
    }
  }
  yield chunk.subarray(0, at);
  yield COPY_TRAILER;
}

function pin(client: pg.PoolClient): Bulk {
  let isInTransaction = false;
  const query = (text: string, values: unknown[]): Promise<pg.QueryResult> =>
    client.query((isInTransaction && NESTED[text]) || text, values);
  const pinned = { query, release: () => undefined } as unknown as pg.PoolClient;
  const pool = { connect: () => Promise.resolve(pinned), end: () => Promise.resolve() };
  return {
    db: new Kysely({ dialect: new PostgresDialect({ pool }) }),
    // A failure needs no rollback, which a broken COPY could not take: `withBulk` closes the connection.
    async transaction(work) {
      await client.query('begin');
      isInTransaction = true;
      const result = await work();
      await client.query('commit');
      isInTransaction = false;
      return result;
    },
    async copyIn(target, data) {
      const copy = client.query(copyFrom(`copy ${target} from stdin (format binary)`));
      await pipeline(data, copy);
      return copy.rowCount;
    },
    async *copyOut(target) {
      const copy = client.query(copyTo(`copy ${target} to stdout (format binary)`));
      yield* copy as AsyncIterable<Buffer>;
      // The count comes after the data, and has arrived once the next query is answered.
      await client.query('select');
      return copy.rowCount;
    },
  };
}

/** `signal` cuts the connection, which fails whatever `work` is waiting for. */
export async function withBulk<Result>(
  store: Store,
  work: (bulk: Bulk) => Promise<Result>,
  signal?: AbortSignal,
): Promise<Result> {
  // An outside Postgres may set limits that suit short queries. A client that is killed must not hold locks on.
  const limits = { statement_timeout: '0', idle_in_transaction_session_timeout: '0', lock_timeout: '0' };
  const client = await store.openPool(1, { ...limits, client_connection_check_interval: '1s' }).connect();
  const cut = (): void => void client.end();
  signal?.addEventListener('abort', cut);
  try {
    signal?.throwIfAborted();
    return await work(pin(client));
  } finally {
    signal?.removeEventListener('abort', cut);
    client.release(true);
  }
}
