// A database as JSON, with every value in Postgres's own text, so that storing one needs no pg_dump.
import pg from 'pg';
import { connectStore } from '../../src/store/db/database.js';
import { migrateSchema } from '../../src/store/db/migrate.js';
import { recordingLogger } from '../support/services.js';

const quote = pg.escapeIdentifier;

async function withClient(url, work) {
  const client = new pg.Client({ connectionString: url, types: { getTypeParser: () => String } });
  await client.connect();
  try {
    await client.query("set timezone = 'UTC'; set datestyle = 'ISO'; set bytea_output = 'hex'");
    return await work(async (text, values = undefined) => (await client.query(text, values)).rows);
  } finally {
    await client.end();
  }
}

/** The rows of each table, and the last number of each sequence. */
export function readDatabase(url) {
  return withClient(url, async (query) => {
    const tables = {};
    for (const { tablename } of await query(
      'select tablename from pg_tables where schemaname = current_schema() order by 1',
    ))
      tables[tablename] = await query(`select * from ${quote(tablename)}`);
    const sequences = await query(
      'select sequencename, last_value from pg_sequences where last_value is not null order by 1',
    );
    return {
      tables,
      sequences: Object.fromEntries(sequences.map((row) => [row.sequencename, Number(row.last_value)])),
    };
  });
}

/** The tables are made by the stored migrations, whose files migrations.test.ts holds unchanged. */
export async function loadDatabase(url, { tables, sequences }) {
  const store = connectStore({ url, allowFsyncOff: false, log: recordingLogger().log, patienceMs: 0 });
  const last = tables.bartizan_migration
    .map(({ name }) => name)
    .sort()
    .at(-1);
  await migrateSchema(store.db, last).finally(() => store.close());
  await withClient(url, async (query) => {
    await query(`begin; truncate ${Object.keys(tables).map(quote)}`);
    // The rows come in no order, so foreign keys are checked at the commit.
    const keys = await query(
      "select conrelid::regclass as owner, conname from pg_constraint where contype = 'f'",
    );
    const alterKeys = (how) =>
      query(
        keys
          .map(({ owner, conname }) => `alter table ${owner} alter constraint ${quote(conname)} ${how}`)
          .join(';'),
      );
    await alterKeys('deferrable initially deferred');
    const generated = await query(
      "select table_name, column_name from information_schema.columns where is_generated = 'ALWAYS'",
    );
    for (const [name, rows] of Object.entries(tables)) {
      for (const row of rows) {
        const columns = Object.keys(row).filter(
          (column) => !generated.some((each) => each.table_name === name && each.column_name === column),
        );
        const places = columns.map((_, index) => `$${index + 1}`);
        await query(
          `insert into ${quote(name)} (${columns.map(quote)}) values (${places})`,
          columns.map((column) => row[column]),
        );
      }
    }
    for (const [name, value] of Object.entries(sequences))
      await query('select setval($1, $2)', [name, value]);
    await query('commit');
    await alterKeys('not deferrable');
  });
}
