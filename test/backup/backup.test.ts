import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { sql } from 'kysely';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MIGRATIONS } from '../../migrations/index.js';
import { withVerifiedBackup } from '../../src/backup/read.js';
import { restoreBackup } from '../../src/backup/restore.js';
import { readSecrets } from '../../src/backup/secrets.js';
import { writeBackup } from '../../src/backup/write.js';
import { loadKeyring } from '../../src/datadir/keys.js';
import { connectStore } from '../../src/store/db/database.js';
import { lndTowerFile, randomSession } from '../readers/bolt-file.js';
import { newHome, NO_PROGRESS, placeFile } from '../import/importing.js';
import { spawnTower } from '../support/cli.js';
import { spawnCli } from '../support/command.js';
import { createDatabase, query } from '../support/database.js';
import { recordingLogger, temporaryDirectory } from '../support/services.js';
import { filledHome } from './filled-home.js';

const newPath = () => join(temporaryDirectory(), 'tower.backup');
const failure = (message) => ({ code: 1, stderr: expect.stringMatching(message) });
const SUCCESS = { code: 0 };

/** Every row of every table in the database, and every sequence. */
async function everything(url) {
  const tables = await query(
    url,
    "select tablename from pg_tables where schemaname = 'public' and tablename !~ '^(bartizan_|watcher)'",
  );
  const contents = {
    sequences: await query(url, 'select sequencename, last_value from pg_sequences order by 1'),
  };
  for (const { tablename } of tables) {
    contents[tablename] = await query(url, `select md5(t::text) from ${tablename} t order by 1`);
  }
  return contents;
}

async function backUp({ store, networkDir }, progress = NO_PROGRESS, path = newPath()) {
  const secrets = await readSecrets({
    networkDir,
    onionKey: join(networkDir, 'none'),
    webhookSecret: join(networkDir, 'none'),
  });
  await writeBackup(store, path, {
    network: 'regtest',
    readSecrets: async () => secrets,
    passphrase: undefined,
    progress,
  });
  return path;
}

async function restoreInto(url, path, beforeCommit = async () => undefined) {
  const store = connectStore({ url, allowFsyncOff: false, log: recordingLogger().log, patienceMs: 0 });
  await withVerifiedBackup(path, { progress: NO_PROGRESS }, (backup) =>
    restoreBackup(store, backup, beforeCommit),
  ).finally(() => store.close());
  return url;
}

describe('the commands', () => {
  test('carry every row and key from an outside Postgres to the embedded one and back, in one data directory', async () => {
    const source = await filledHome(4000);
    const [first, second] = [newPath(), newPath()];
    expect(await source.run(['backup', first, '--encrypt'], 'open sesame\n')).toMatchObject(SUCCESS);
    expect(statSync(first).mode & 0o777).toBe(0o600);
    expect(readFileSync(first).includes(source.keyring.tower.secretKey.toString('hex'))).toBe(false);

    const embedded = await newHome({ embedded: true });
    expect(await embedded.run(['restore', first])).toMatchObject(failure(/needs a passphrase/));
    const restored = await embedded.run(['restore', first, '--json'], 'open sesame');
    expect(JSON.parse(restored.stdout)).toMatchObject({
      encrypted: true,
      sessions: 2,
      updates: 4002,
      breaches: 1,
    });
    expect(await loadKeyring(embedded.networkDir)).toEqual(source.keyring);
    for (const name of ['onion.key', 'webhook.secret']) {
      expect(readFileSync(join(embedded.networkDir, name))).toEqual(
        readFileSync(join(source.networkDir, name)),
      );
    }

    expect(await embedded.run(['backup', second])).toMatchObject(SUCCESS);
    const outside = await newHome({ datadir: embedded.datadir });
    expect(await outside.run(['restore', second])).toMatchObject(SUCCESS);
    expect(await everything(outside.url)).toEqual(await everything(source.url));
    expect(await embedded.run(['backup', newPath()])).toMatchObject(failure(/give --database-url/));
  });

  test('replace a tower that was started by mistake only when told to, keep its key, and never under a running one', async () => {
    const source = await filledHome();
    const path = await backUp(source);
    const home = await newHome();
    const mistake = await spawnTower(home.flags);
    const keyFile = join(home.networkDir, 'tower.key');
    const mistakenKey = readFileSync(keyFile, 'utf8');
    expect(await home.run(['restore', path, '--replace-keys'])).toMatchObject(failure(/stop it first/));
    await mistake.stop();
    expect(await home.run(['restore', path])).toMatchObject(failure(/other keys than .*tower\.key/));
    expect(readFileSync(keyFile, 'utf8')).toBe(mistakenKey);

    const { stdout } = await home.run(['restore', path, '--replace-keys']);
    expect(readFileSync(/kept as (.*)\.\n/.exec(stdout)[1], 'utf8')).toBe(mistakenKey);
    expect((await mistake.start()).info.pubkey).toBe(source.keyring.tower.publicKey.toString('hex'));
    expect(JSON.parse((await mistake.run(['backup', newPath(), '--json'])).stdout)).toMatchObject({
      updates: 5,
      warnings: [],
    });
  });

  test('refuse what would lose something, and make nothing for a bad file', async () => {
    const [source, fresh] = [await filledHome(), await newHome()];
    const path = await backUp(source);
    const results = await Promise.all([
      source.run(['backup', path]),
      fresh.run(['backup', newPath()]),
      source.run(['restore', path]),
      fresh.run(['restore', path, '--dry-run']),
    ]);
    expect(results).toMatchObject([
      failure(/exists already/),
      failure(/no tower to back up/),
      failure(/not empty \(sessions: 2/),
      SUCCESS,
    ]);
    truncateSync(path, statSync(path).size - 1);
    expect(await fresh.run(['restore', path])).toMatchObject(failure(/cut short/));
    expect(existsSync(fresh.networkDir)).toBe(false);
  });

  test('keep the last good file when the database has been lost, and import nothing into the new one', async () => {
    const home = await newHome();
    const [path, source] = [newPath(), placeFile(lndTowerFile([randomSession(1)]))];
    expect(await home.run(['import', 'lnd', source])).toMatchObject(SUCCESS);
    writeFileSync(path, 'good');
    const other = await newHome({ datadir: home.datadir });
    const refusal = failure(/not the database that holds/);
    expect(await other.run(['import', 'lnd', source])).toMatchObject(refusal);
    expect(await other.run(['backup', path, '--force'])).toMatchObject(refusal);
    expect(readFileSync(path, 'utf8')).toBe('good');
  });

  test('leave no draft behind when interrupted in a wait', async () => {
    const source = await filledHome();
    const path = newPath();
    const holder = await source.store.pool.connect();
    onTestFinished(() => holder.release(true));
    await holder.query('begin; lock table updates');
    const child = spawnCli(['backup', path, ...source.flags]);
    await expect.poll(() => readdirSync(dirname(path)), { timeout: 100_000 }).toHaveLength(1);
    child.kill('SIGINT');
    child.kill('SIGHUP');
    expect(await once(child, 'exit')).toEqual([130, null]);
    expect(readdirSync(dirname(path))).toEqual([]);
  });

  test('restore a file of format 1 from the first release', async () => {
    const home = await newHome();
    const path = fileURLToPath(new URL('../fixtures/format-1.backup', import.meta.url));
    expect(await home.run(['restore', path], 'format 1')).toMatchObject(SUCCESS);
    expect(
      await home.query(
        'select update_count, count(*)::int as held from sessions s join updates on session_id = s.id group by s.id order by 1',
      ),
    ).toEqual([
      { update_count: 2, held: 2 },
      { update_count: 3, held: 3 },
    ]);
    expect(await home.query('select from teos_appointments')).toHaveLength(2);
    const [{ tower_id: towerId }] = await home.query('select tower_id from teos_users');
    expect((await loadKeyring(home.networkDir)).teos[1].publicKey).toEqual(towerId);
  });
});

test('a backup is one snapshot, whatever is committed while it is written', async () => {
  const source = await filledHome();
  const before = await everything(source.url);
  // The backup sends an empty `select` after each table: another connection commits a change just then.
  const { openPool } = source.store;
  source.store.openPool = (...args) =>
    openPool(...args).on('connect', (client) => {
      const run = client.query.bind(client);
      client.query = (text, values) =>
        text === 'select'
          ? source
              .query('delete from updates; update sessions set revision = revision + 1')
              .then(() => run(text))
          : run(text, values);
    });
  const path = await backUp(source);
  expect(await source.query('select from updates')).toEqual([]);
  expect(await everything(await restoreInto(await createDatabase(), path))).toEqual(before);
});

test("a stranger's tables are neither copied nor touched", async () => {
  const source = await filledHome();
  const target = await createDatabase();
  await source.query('create table theirs as select 1 as private');
  await query(target, 'create table others as select 2 as kept');
  await restoreInto(target, await backUp(source));
  expect(await query(target, "select kept, to_regclass('theirs') as theirs from others")).toEqual([
    { kept: 2, theirs: null },
  ]);
});

test('a later release migrates what it restores, and an earlier one refuses its files', async () => {
  const older = await backUp(await filledHome());
  const up = (db) => sql`create table later as select count(*)::int as sessions from sessions`.execute(db);
  MIGRATIONS['9999-later'] = { up };
  onTestFinished(() => void delete MIGRATIONS['9999-later']);
  expect(await query(await restoreInto(await createDatabase(), older), 'select * from later')).toEqual([
    { sessions: 2 },
  ]);
  const newer = await backUp(await filledHome());
  expect(await (await newHome()).run(['restore', newer])).toMatchObject(
    failure(/newer schema \(migration 9999-later\)/),
  );
});

test('a backup with no scan position has the blocks since it read back', async () => {
  const source = await filledHome();
  await source.query('delete from scanned_blocks');
  const [{ blocks_back: blocks }] = await query(
    await restoreInto(await createDatabase(), await backUp(source)),
    'select * from rescans',
  );
  expect(blocks).toBeGreaterThan(2016);
});

test('a failure leaves the older backup as it was, and a database as it was', async () => {
  const source = await filledHome();
  const path = newPath();
  writeFileSync(path, 'older');
  await expect(
    backUp(source, { ...NO_PROGRESS, advance: () => expect.fail('stopped') }, path),
  ).rejects.toThrow('stopped');
  expect([readdirSync(dirname(path)), readFileSync(path, 'utf8')]).toEqual([['tower.backup'], 'older']);

  const target = await createDatabase();
  await expect(
    restoreInto(target, await backUp(source), async () => expect.fail('disk full')),
  ).rejects.toThrow('disk full');
  expect(await everything(target)).toEqual({ sequences: [] });
});
