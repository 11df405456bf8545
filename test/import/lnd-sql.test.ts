// `import lnd` from lnd's SQL backends. test/e2e has the real lnd.
import { closeSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { withLndPostgres } from '../../src/import/lnd-postgres.js';
import { planLndImport, planLndSource, towerPaths } from '../../src/import/lnd.js';
import { withSourceFile } from '../../src/readers/source-file.js';
import { lndBuckets, lndTowerFile, randomSession } from '../readers/bolt-file.js';
import { fillPostgres, sqliteFile, TABLE } from '../readers/sql-tables.js';
import { digestAt } from '../scrub/store-on-disk.js';
import { createDatabase, query } from '../support/database.js';
import { recordingLogger, temporaryDirectory, testServices } from '../support/services.js';
import { fingerprint, importLnd, newHome, OPTIONS, placeFile } from './importing.js';
import { teosTowerFile } from './teos-file.js';

const SESSIONS = [randomSession(30), randomSession(2, { blobType: 10 }), randomSession(0)];
const TIP = Buffer.alloc(32, 0x33);
const BUCKETS = Object.entries(lndBuckets(SESSIONS, TIP));
const COUNTS = { sessions: 3, updates: 32 };
// The last row is the scan position, and its bucket comes just before.
const LOOP = `update ${TABLE} set parent_id = id + 1 where id = (select max(id) - 1 from ${TABLE})`;

function placeSqlite(root, options = {}) {
  const { file, log } = sqliteFile(root, options);
  const path = placeFile(file, 'watchtower.sqlite');
  if (log) writeFileSync(`${path}-wal`, log);
  return path;
}

async function placePostgres(root, then = '') {
  const url = await createDatabase();
  await fillPostgres((text, values) => query(url, text, values), root);
  await query(url, then);
  return url;
}

const planFile = (path) =>
  withSourceFile(path, towerPaths('regtest'), (file) => planLndImport(file, OPTIONS));
const withPlan = (url, work = (plan) => plan) =>
  withLndPostgres(url, recordingLogger().log, (source) => planLndSource(source, OPTIONS).then(work));

test('a SQLite file with its log, and a Postgres URL, give what bbolt gives, and stay as they were', async () => {
  const bolt = await testServices();
  await importLnd(bolt, placeFile(lndTowerFile(SESSIONS, { tip: TIP })));
  const folder = dirname(placeSqlite(BUCKETS, { hasLog: true }));
  const before = fingerprint(folder);
  for (const source of [folder, await placePostgres(BUCKETS)]) {
    const home = await newHome();
    const { stdout } = await home.run(['import', 'lnd', source, '--json']);
    expect(JSON.parse(stdout)).toMatchObject({
      in_file: COUNTS,
      in_database: COUNTS,
      last_block: '33'.repeat(32),
      warnings: [],
    });
    expect(await digestAt(home.url)).toEqual(await digestAt(bolt.url));
  }
  expect(fingerprint(folder)).toEqual(before);
});

describe('a SQLite file', () => {
  test("is found from lnd's own folder, unless a bbolt file lies beside it", async () => {
    const lnddir = temporaryDirectory();
    const folder = join(lnddir, 'data/watchtower/bitcoin/regtest');
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, 'watchtower.sqlite'), sqliteFile(BUCKETS).file);
    expect((await planFile(lnddir)).inFile).toEqual(COUNTS);
    writeFileSync(join(folder, 'watchtower.db'), lndTowerFile([]));
    await expect(planFile(folder)).rejects.toThrow(
      /both .*watchtower\.db and .*watchtower\.sqlite: name the one/,
    );
  });

  test.each([
    ['of teos', () => teosTowerFile([]), /import teos/],
    [
      'of a node',
      () => placeSqlite([], { then: `alter table ${TABLE} rename to channeldb_kv` }),
      /another of lnd's/,
    ],
    ['of an lnd without a tower', () => placeSqlite([]), /no tower has ever run/],
    [
      'without its log',
      () => placeFile(sqliteFile(BUCKETS, { hasLog: true }).file),
      /-wal must lie beside it/,
    ],
    ['cut short', () => placeFile(sqliteFile(BUCKETS).file.subarray(0, -4096)), /cut short/],
    ['with a loop', () => placeSqlite(BUCKETS, { then: LOOP }), /2 lie in no bucket, or in a loop/],
  ])('%s is refused', async (_, place, message) => {
    await expect(planFile(place())).rejects.toThrow(message);
  });

  test.runIf(process.platform === 'linux')('is refused while lnd has it open', async () => {
    const path = placeSqlite(BUCKETS);
    const descriptor = openSync(path, 'r+');
    onTestFinished(() => closeSync(descriptor));
    await expect(planFile(path)).rejects.toThrow(/has it open\. Stop lnd first/);
  });

  test('whose log appears during the import leaves nothing', async () => {
    const [path, services] = [placeSqlite(BUCKETS), await testServices()];
    const progress = {
      stage: (label) => label === 'Importing' && writeFileSync(`${path}-wal`, 'x'),
      advance() {},
    };
    await expect(importLnd(services, path, progress)).rejects.toThrow(/changed while it was read/);
    expect(await query(services.url, 'select from sessions')).toEqual([]);
  });
});

describe('a Postgres', () => {
  test('that lnd is connected to gives a warning, and if lnd writes during the import, nothing', async () => {
    const [url, services] = [await placePostgres(BUCKETS), await testServices()];
    const lnd = new pg.Client(url);
    await lnd.connect();
    onTestFinished(() => lnd.end());
    const importing = withPlan(url, async (plan) => {
      expect(plan.warnings).toEqual([expect.stringMatching(/another program is connected/)]);
      await lnd.query(`update ${TABLE} set value = value where id = 2`);
      return plan.write(services.store);
    });
    await expect(importing).rejects.toThrow(
      /the database is in use: it changed while it was read.*Nothing was imported/,
    );
    expect(await query(services.url, 'select from sessions')).toEqual([]);
  });

  test('with a loop is refused, and so is a role that may not read the table', async () => {
    const url = await placePostgres(BUCKETS, LOOP);
    await expect(withPlan(url)).rejects.toThrow(
      /the database is damaged: .* 2 lie in no bucket, or in a loop/,
    );
    const asStranger = new URL(url);
    asStranger.searchParams.set('options', '-crole=pg_monitor');
    await expect(withPlan(asStranger.href)).rejects.toThrow(/permission denied.*Give lnd's own role/);
  });

  test('never has its password repeated', async () => {
    const url = new URL(await createDatabase());
    url.password ||= 'sesame';
    const nowhere = encodeURIComponent(temporaryDirectory());
    const failures = await Promise.all(
      [
        withPlan(url.href),
        withPlan(`postgres://lnd:${url.password}@localhost/lnd?host=${nowhere}`),
        withPlan(`postgres://lnd:${url.password}@[/lnd`),
        planFile(`postgress://lnd:${url.password}@localhost/lnd`),
        planFile(`host=localhost password=${url.password}`),
      ].map((attempt) => attempt.catch(({ message }) => message)),
    );
    const causes = [/no table towerserverdb_kv/, /lnd's Postgres: /, /URL/, /postgres:\/\//, /postgres:\/\//];
    expect(failures).toEqual(causes.map((cause) => expect.stringMatching(cause)));
    expect(failures.join()).not.toContain(`${url.password}@`);
    expect(failures.join()).not.toContain(`=${url.password}`);
  });
});
