import { expect, onTestFinished, test } from 'vitest';
import { connectStore } from '../../../src/store/db/database.js';
import { vacuumDueTables } from '../../../src/store/db/vacuum.js';
import { createDatabase, query } from '../../support/database.js';
import { recordingLogger } from '../../support/services.js';

test('tables are vacuumed once they are due, but for large bulk ones, and a locked or failing one holds up no other', async () => {
  const url = await createDatabase();
  const store = connectStore({ url, allowFsyncOff: false, log: recordingLogger().log });
  const locker = await store.pool.connect();
  onTestFinished(() => (locker.release(), store.close()));
  const fill = (name, rows, bytes) => `
    create table ${name} (value bytea) with (autovacuum_enabled = off, toast.autovacuum_enabled = off);
    alter table ${name} alter value set storage external;
    insert into ${name} select decode(repeat('00', ${bytes}), 'hex') from generate_series(1, ${rows});
    delete from ${name};`;
  const tables = [
    ['locked', 100, 8],
    ['failing', 100, 8],
    ['"Queue"', 100, 8],
    ['long_values', 3, 96_000],
    ['quiet', 10, 8],
    ['large', 70, 2 ** 20],
    ['large_bulk', 70, 2 ** 20],
    ['small_bulk', 100, 8],
  ];
  await query(url, `${tables.map((table) => fill(...table)).join('')} select pg_stat_force_next_flush()`);
  await query(
    url,
    `insert into failing values (''); create statistics fails on (1 / length(value)) from failing`,
  );
  await locker.query('begin; lock table locked');

  const errors = [];
  await vacuumDueTables(store.db, ['large_bulk', 'small_bulk'], ({ message }) => errors.push(message));
  expect(errors).toEqual(['division by zero']);
  const analysed = 'select relname from pg_stat_user_tables where analyze_count > 0 and vacuum_count > 0';
  const names = (await query(url, analysed)).map(({ relname }) => relname);
  expect(names.sort()).toEqual(['Queue', 'large', 'long_values', 'small_bulk']);
});
