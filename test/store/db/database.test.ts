import { once } from 'node:events';
import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { MIGRATIONS } from '../../../migrations/index.js';
import { connectStore } from '../../../src/store/db/database.js';
import { appliedMigrations, migrateSchema, prepareDatabase } from '../../../src/store/db/migrate.js';
import { createDatabase, query } from '../../support/database.js';
import { startPostgres } from '../../support/peers/postgres.js';
import { recordingLogger } from '../../support/services.js';

function connect(url, allowFsyncOff = false) {
  const store = connectStore({ url, allowFsyncOff, log: recordingLogger().log, patienceMs: 0 });
  onTestFinished(() => store.close());
  return store;
}

test.each([
  ['off', 'on'],
  ['local', 'on'],
  ['remote_write', 'on'],
  ['remote_apply', 'remote_apply'],
])('synchronous_commit = %s on the database becomes %s on our connections', async (theirs, ours) => {
  const url = await createDatabase();
  await query(url, `alter database ${new URL(url).pathname.slice(1)} set synchronous_commit = ${theirs}`);
  const store = connect(url);
  for (const pool of [store.pool, store.openPool(1, { enable_seqscan: 'off' })]) {
    expect((await pool.query('show synchronous_commit')).rows).toEqual([{ synchronous_commit: ours }]);
  }
});

test('a Postgres with fsync off is refused unless that is allowed', async () => {
  const postgres = await startPostgres({ settings: { fsync: 'off' } });
  onTestFinished(() => postgres.stop());
  await expect(connect(postgres.url).pool.query('select')).rejects.toThrow(/fsync off.*--allow-fsync-off/);
  expect((await connect(postgres.url, true).pool.query('show fsync')).rows).toEqual([{ fsync: 'off' }]);
});

test('processes that start together migrate once', async () => {
  const url = await createDatabase();
  await Promise.all([1, 2, 3].map(() => prepareDatabase(connect(url).db, 'regtest')));
  expect(await appliedMigrations(connect(url).db)).toEqual(Object.keys(MIGRATIONS));
  expect(await query(url, 'select network from tower')).toEqual([{ network: 'regtest' }]);
});

test("another network's database is refused, and left unmigrated", async () => {
  const { db } = connect(await createDatabase());
  await migrateSchema(db, '0001-sessions');
  await db.insertInto('tower').values({ network: 'signet' }).execute();
  await expect(prepareDatabase(db, 'mainnet')).rejects.toThrow(
    'belongs to a signet tower, and this one is on mainnet',
  );
  expect(await appliedMigrations(db)).toEqual(['0001-sessions']);
});

test('a newer schema is refused', async () => {
  const { db } = connect(await createDatabase());
  await prepareDatabase(db, 'regtest');
  await sql`insert into bartizan_migration values ('9999-future', '2099-01-01')`.execute(db);
  await expect(prepareDatabase(db, 'regtest')).rejects.toThrow(/newer schema \(migration 9999-future\)/);
});

test('a query that goes unanswered is cut, and a pause between queries is not', async () => {
  const store = connectStore({
    url: await createDatabase(),
    allowFsyncOff: false,
    log: recordingLogger().log,
    patienceMs: 2000,
  });
  onTestFinished(() => store.close());
  const client = await store.pool.connect();
  onTestFinished(() => client.release(true));
  await once(client.connection.stream, 'timeout');
  expect((await client.query('select 1 as one')).rows).toEqual([{ one: 1 }]);
  await expect(client.query('select pg_sleep(60)')).rejects.toThrow('Postgres was silent for 2000 ms');
});
