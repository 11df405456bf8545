// A database that somebody else administers: a role with few rights, and a pooler.
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { connectStore } from '../../../src/store/db/database.js';
import { migrateSchema, prepareDatabase } from '../../../src/store/db/migrate.js';
import { describeMissingRights, withGrants } from '../../../src/store/db/privileges.js';
import { openLockPool, tryWatchLock } from '../../../src/store/watch/lock.js';
import { spawnTower } from '../../support/cli.js';
import { query } from '../../support/database.js';
import { forThisTest, requirePrograms } from '../../support/peers/in-test.js';
import { startManagedPostgres, startPgBouncer } from '../../support/peers/managed-postgres.js';
import { recordingLogger, temporaryDirectory } from '../../support/services.js';

let server;
let count = 0;
beforeAll(async () => {
  server = await startManagedPostgres({ rules: ['host all all 127.0.0.1/32 trust'] });
});
afterAll(() => server?.close());

/** A new database, and a role that has nothing in it. */
async function rent() {
  const [database, role] = [`db${++count}`, `Tenant-${count}`];
  await server.admin(`create database ${database}`);
  await server.admin(`create role "${role}" login; create role former${count} login`);
  const urlOf = (user) => `postgres://${user}@127.0.0.1:${server.port}/${database}`;
  const admin = (text) =>
    server.admin(text.replaceAll('$DB', database).replaceAll('$ROLE', `"${role}"`), database);
  return { url: urlOf(role), urlOf, admin, role, former: `former${count}` };
}

function connect(url) {
  const store = connectStore({ url, allowFsyncOff: false, log: recordingLogger().log });
  onTestFinished(() => store.close());
  return store;
}

const statementsIn = (message) => /run: (.*;)/.exec(message)[1];

/** Fails once, runs what the message says, and then must lack nothing. Returns the statements. */
async function followAdvice({ url, admin }) {
  const prepare = ({ db }) => prepareDatabase(db, 'regtest').catch(withGrants(db));
  const statements = await prepare(connect(url)).then(
    () => expect.unreachable('it was not refused'),
    ({ message }) => statementsIn(message),
  );
  await admin(statements);
  const store = connect(url);
  await prepare(store);
  expect(await describeMissingRights(store.db)).toBeUndefined();
  return statements;
}

test.each([
  ['select', 'GRANT CREATE ON SCHEMA public TO $ROLE;'],
  ['revoke all on schema public from public', 'GRANT USAGE, CREATE ON SCHEMA public TO $ROLE;'],
  [
    'create schema "Own"; alter role $ROLE set search_path = "Own"',
    'GRANT USAGE, CREATE ON SCHEMA "Own" TO $ROLE;',
  ],
  ['alter role $ROLE set search_path = towers', 'CREATE SCHEMA towers AUTHORIZATION $ROLE;'],
  [
    'revoke temporary on database $DB from public',
    'GRANT CREATE ON SCHEMA public TO $ROLE; GRANT TEMPORARY ON DATABASE $DB TO $ROLE;',
  ],
])('after "%s" the remedy is: %s', async (setUp, remedy) => {
  const tenancy = await rent();
  await tenancy.admin(setUp);
  const expected = remedy.replaceAll('$ROLE', `"${tenancy.role}"`).replace('$DB', `db${count}`);
  expect(await followAdvice(tenancy)).toBe(expected);
});

test.each([
  ['an ordinary role', undefined, /; GRANT former\d+ TO "Tenant-\d+";$/],
  ['an ordinary role', '0005-deleted-sessions', /; GRANT former\d+ TO "Tenant-\d+";$/],
  ['an administrator', undefined, /GRANT ALL ON TABLE .*\bupdates\b.*GRANT ALL ON SEQUENCE/],
  ['an administrator', '0005-deleted-sessions', /ALTER TABLE updates OWNER TO/],
])('tables that %s made, up to migration %s, are opened by one message', async (maker, last, remedy) => {
  const tenancy = await rent();
  await tenancy.admin(`grant create on schema public to ${tenancy.former}`);
  const theirs = connect(tenancy.urlOf(maker === 'an administrator' ? 'bartizan' : tenancy.former));
  await migrateSchema(theirs.db, last);
  await theirs.pool.query('create table strangers ()');
  const statements = await followAdvice(tenancy);
  expect(statements).toMatch(remedy);
  expect(statements).not.toContain('strangers');
});

test('the commands give the GRANT for each right as it is needed, and a start warns of one that is not yet', async () => {
  const { url, admin } = await rent();
  const flags = ['--database-url', url];
  await admin('revoke connect on database $DB from public');
  for (const right of ['CONNECT ON DATABASE', 'CREATE ON SCHEMA']) {
    const message = await spawnTower(flags).catch(({ message }) => message);
    expect(message).toContain(`GRANT ${right}`);
    await admin(statementsIn(message));
  }
  await admin('revoke temporary on database $DB from public');
  const tower = await spawnTower(flags);
  expect(tower.logs.map(({ msg }) => msg).join()).toContain('GRANT TEMPORARY');
  const backUp = () => tower.run(['backup', join(temporaryDirectory(), 'file')]);
  await admin(statementsIn((await backUp()).stderr));
  expect((await backUp()).code).toBe(0);
});

test("a read-only database is named, and the server's style of dates does not matter", async () => {
  const { urlOf, admin } = await rent();
  await admin(
    `alter database $DB set datestyle = 'German'; alter database $DB set default_transaction_read_only = on`,
  );
  const { db, pool } = connect(urlOf('bartizan'));
  await expect(prepareDatabase(db, 'regtest').catch(withGrants(db))).rejects.toThrow(/database is read-only/);
  expect((await pool.query('select to_timestamp(86400) as at')).rows).toEqual([{ at: new Date(86_400_000) }]);
});

const REFUSAL = /PgBouncer.*transaction.*pool_mode = session/;

test.for([
  { pool_mode: 'transaction' },
  { pool_mode: 'transaction', default_pool_size: 1 },
  { pool_mode: 'transaction', server_round_robin: 1 },
  { pool_mode: 'statement' },
])('PgBouncer with %j is refused, and its sessions are left as they were', async (settings, context) => {
  requirePrograms(context, 'pgbouncer');
  const { urlOf } = await rent();
  const { url } = await forThisTest(startPgBouncer(urlOf('bartizan'), settings));
  // So that it has several sessions to choose from.
  await Promise.all([1, 2, 3].map(() => query(url, 'select pg_sleep(0.2)')));
  await expect(connect(url).pool.query('select')).rejects.toThrow(REFUSAL);
  expect(await query(url, 'show jit')).toEqual([{ jit: 'on' }]);
});

test('PgBouncer serves in session mode, and a change of mode is noticed', async (context) => {
  requirePrograms(context, 'pgbouncer');
  const { urlOf } = await rent();
  const pooler = await forThisTest(startPgBouncer(urlOf('bartizan'), { pool_mode: 'session' }));
  const flags = ['--database-url', pooler.url];
  const tower = await spawnTower(flags);
  const state = async () => JSON.parse((await tower.run(['status', '--json'])).stdout).watch?.state;
  await expect.poll(state).toBe('no-node');
  await tower.stop();

  const store = connect(pooler.url);
  const pool = openLockPool(store);
  let lock;
  await expect.poll(async () => (lock = await tryWatchLock(pool))).toBeDefined();
  onTestFinished(() => lock.release());
  await store.pool.query('select');
  pooler.reload({ pool_mode: 'transaction', server_round_robin: 1 });
  await expect.poll(() => store.pool.query('select').then(() => lock.isHeld)).toBe(false);
  await expect(spawnTower(flags)).rejects.toThrow(REFUSAL);
});
