// Puts buckets, as bolt-file.ts takes them, in a table like lnd's. Real SQLite and Postgres write it.
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import sqlite from 'node-sqlite3-wasm';

export const TABLE = 'towerserverdb_kv';

const schema = (bytes, id, table) => `
  create table ${table} (key ${bytes} not null, value ${bytes}, parent_id bigint, id ${id} primary key, sequence bigint);
  create unique index nested on ${table} (parent_id, key) where parent_id is not null;
  create unique index top on ${table} (key) where parent_id is null`;

/** Each is an id, its bucket's, a key and a value. */
function rowsOf(bucket, parent = null, rows = []) {
  for (const [key, value] of bucket) {
    const id = rows.length + 1;
    rows.push([id, parent, Buffer.from(key), Array.isArray(value) ? null : value]);
    if (Array.isArray(value)) rowsOf(value, id, rows);
  }
  return rows;
}

/** `arrange` may give the rows other ids. */
export function fillSqlite(db, root, table = TABLE, arrange = (rows) => rows) {
  db.exec(`begin; ${schema('blob', 'integer', table)}`);
  const insert = db.prepare(
    `insert into ${table} (id, parent_id, key, value) values (?, ?, ?, coalesce(?, iif(?, x'', null)))`,
  );
  for (const row of arrange(rowsOf(root))) insert.run([...row, row[3] !== null]);
  insert.finalize();
  db.exec('commit');
}

/** The library knows write-ahead logs only under an exclusive lock. */
export const WITH_LOG =
  'pragma locking_mode = exclusive; pragma journal_mode = wal; pragma wal_autocheckpoint = 0';

/** The bytes of the `file` and its `log`, as a kill would leave them once `then` has run. */
export function sqliteFile(root, { pageSize = 4096, hasLog = false, then = '', table = TABLE } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'bartizan-test-'));
  const path = join(folder, 'db');
  const db = new sqlite.Database(path);
  try {
    db.exec(`pragma page_size = ${pageSize}; pragma synchronous = off; ${hasLog ? WITH_LOG : ''}`);
    fillSqlite(db, root, table);
    db.exec(then || 'select 1');
    return {
      file: readFileSync(path),
      log: existsSync(`${path}-wal`) ? readFileSync(`${path}-wal`) : undefined,
    };
  } finally {
    db.close();
    rmSync(folder, { recursive: true });
  }
}

/** `query` takes a statement and its values. */
export async function fillPostgres(query, root, table = TABLE) {
  const rows = rowsOf(root);
  await query(schema('bytea', 'bigint', table));
  await query(
    `insert into ${table} (id, parent_id, key, value) select * from unnest($1::int[], $2::int[], $3::bytea[], $4::bytea[])`,
    [0, 1, 2, 3].map((column) => rows.map((row) => row[column])),
  );
}
