// What needs no second account and no mount. The rest is in test/machines.
import { spawnSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verdictOf } from '../../src/admin/status.js';
import { parseTowerUri } from '../../src/client/tower-uri.js';
import { explained } from '../../src/common/file-faults.js';
import { makeDirectory, readOrCreate } from '../../src/common/files.js';
import { startEmbeddedPostgres } from '../../src/store/embedded/postgres.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { sessionAt } from '../lnd/harness.js';
import { runCli, spawnTower } from '../support/cli.js';
import { query } from '../support/database.js';
import { recordingLogger, temporaryDirectory } from '../support/services.js';

const OTHER_KEY = keyPair(randomSecretKey()).publicKey.toString('hex');
const failure = (starting) =>
  starting.then(
    () => 'it started',
    ({ message }) => message,
  );

test('with --expect-pubkey, nothing is made where the key is missing', async () => {
  const datadir = temporaryDirectory();
  const env = { BARTIZAN_EXPECT_PUBKEY: OTHER_KEY };
  const refusal = /there is no .*tower\.key, and --expect-pubkey allows no new key\. Mount its disk/;
  expect(await failure(spawnTower(['--datadir', datadir], { env }))).toMatch(refusal);
  for (const [exit, ...args] of [
    [1, 'sessions', 'list'],
    [1, 'key', 'import'],
    [3, 'status'],
  ]) {
    const { code, stdout, stderr } = await runCli([...args, '--network=regtest', '--datadir', datadir], {
      env,
    });
    expect([code, stdout + stderr]).toEqual([exit, expect.stringMatching(refusal)]);
  }
  expect(readdirSync(datadir)).toEqual([]);
});

test('a tower is lost and restored under --expect-pubkey, and then says that it was, and that it retires', async () => {
  const tower = await spawnTower();
  const { pubkey } = tower.info;
  expect(tower.logs.map(({ msg }) => msg).join()).toMatch(/made a new tower.*--expect-pubkey/);
  await sessionAt(parseTowerUri(tower.uri)).fill(1);
  const file = join(temporaryDirectory(), 'backup');
  const { created_at } = JSON.parse((await tower.run(['backup', file, '--json'])).stdout);
  expect((await tower.run(['status', '--expect-pubkey', OTHER_KEY])).stdout).toContain('has another key');

  const wrong = await failure(tower.restart(['--expect-pubkey', OTHER_KEY]));
  expect(wrong).toContain('has another key than --expect-pubkey names');
  expect(wrong).not.toMatch(new RegExp(`${pubkey}|${OTHER_KEY}`));
  const cluster = join(tower.networkDir, 'postgres');
  rmSync(cluster, { recursive: true });
  expect(await failure(tower.start(['--expect-pubkey', pubkey]))).toContain("the tower's database is gone");
  expect(existsSync(cluster)).toBe(false);

  rmSync(tower.networkDir, { recursive: true });
  expect((await tower.run(['restore', file, '--expect-pubkey', OTHER_KEY])).stderr).toContain(
    'the backup has another',
  );
  expect(existsSync(tower.networkDir)).toBe(false);
  expect((await tower.run(['restore', file, '--expect-pubkey', pubkey])).code).toBe(0);
  await tower.start(['--expect-pubkey', pubkey.toUpperCase(), '--retire']);

  const token = readFileSync(join(tower.networkDir, 'admin.token'), 'utf8').trim();
  const get = (path) => fetch(tower.adminUrl + path, { headers: { authorization: `Bearer ${token}` } });
  expect(await (await get('/v1/status')).json()).toMatchObject({
    retiring: true,
    restored: { backup_created_at: created_at },
  });
  const day = created_at.slice(0, 10);
  const words = new RegExp(`Retiring:? +takes no new[^]*Restored:? .*from a backup of ${day}`);
  expect((await tower.run(['status'])).stdout).toMatch(words);
  expect(await (await get('/page/parts')).text()).toMatch(words);
  const metrics = await (await get('/metrics')).text();
  expect(metrics).toContain('\nbartizan_retiring 1\n');
  expect(metrics).toContain(
    `\nbartizan_restored_backup_timestamp_seconds ${Date.parse(created_at) / 1000}\n`,
  );

  await tower.stop();
  const { restored } = JSON.parse((await tower.run(['status', '--json'])).stdout);
  expect(restored).toEqual({ at: expect.any(String), backup_created_at: created_at });
});

test.each([
  [0, 0, false, 'Watching, with nothing to guard yet'],
  [0, 0, true, 'Watching, with nothing to guard yet'],
  [0, 1, false, 'Protected'],
  [1, 0, true, 'Protected, but retiring'],
])('%i updates and %i appointments, retiring %s: %s', (updates, appointments, retiring, headline) => {
  const backups = { bytes: 1, lnd: { updates }, teos: { appointments } };
  expect(verdictOf({ ready: true, problems: [], backups, retiring }).headline).toBe(headline);
});

test('signals from terminals and log rotators change nothing, nor do PG* variables, and /dev/shm is not used', async () => {
  const env = { PGPORT: '1', PGSSLMODE: 'require', PGOPTIONS: '-c no_such=1', PGSERVICE: 'none' };
  const tower = await spawnTower([], { env });
  for (const signal of ['SIGHUP', 'SIGUSR1', 'SIGUSR2']) {
    tower.child.kill(signal);
    await expect.poll(() => tower.logs.some(({ msg }) => msg.startsWith(`ignored ${signal}`))).toBe(true);
  }
  await sessionAt(parseTowerUri(tower.uri)).fill(1);
  const setting = "select setting, source from pg_settings where name = 'dynamic_shared_memory_type'";
  expect(await query(tower.databaseUrl, setting)).toEqual([{ setting: 'mmap', source: 'command line' }]);
  expect(await tower.stop()).toBe(0);
  expect(JSON.stringify(tower.logs)).not.toMatch(/debugger|inspector/i);
});

test('a lost write-ahead log is named, and the database starts once it is back', async () => {
  const cluster = join(temporaryDirectory(), 'postgres');
  const start = () =>
    startEmbeddedPostgres(cluster, recordingLogger().log).then((postgres) => postgres.stop());
  await start();
  const [log, kept] = [join(cluster, 'pg_wal'), `${cluster}.wal`];
  const lost = /write-ahead log.*is gone.*Put its files back.*bartizan restore/;
  renameSync(log, kept);
  await expect(start()).rejects.toThrow(lost);
  symlinkSync(`${cluster}.unmounted`, log);
  await expect(start()).rejects.toThrow(/write-ahead log is gone.*mount its disk/);
  rmSync(log);
  mkdirSync(log);
  await expect(start()).rejects.toThrow(lost);
  writeFileSync(join(log, 'F'.repeat(24)), '');
  await expect(start()).rejects.toThrow(lost);
  rmSync(log, { recursive: true });
  renameSync(kept, log);
  await start();

  rmSync(join(cluster, 'global', 'pg_control'));
  await expect(start()).rejects.toThrow(/Copy the folder again in whole/);
});

test('a dead link, or a file, in the way of the data directory is named', async () => {
  const folder = temporaryDirectory();
  symlinkSync(join(folder, 'disk', 'tower'), join(folder, 'link'));
  await readOrCreate(join(folder, 'file'), () => '');
  const make = (name) =>
    makeDirectory(join(folder, name, 'regtest', 'run')).catch((error) => explained(error).message);
  expect(await make('link')).toMatch(/link is a link to .*, which is not there: mount its disk/);
  expect(await make('file')).toMatch(/file is a file, where a folder is needed/);
});

test("the unit's guard lets a first start and an existing tower pass, and not an empty directory after them", () => {
  const state = temporaryDirectory();
  const unit = readFileSync(new URL('../../deploy/bartizan.service', import.meta.url), 'utf8');
  for (const name of /^StateDirectory=(.*)/m.exec(unit)[1].split(' ')) mkdirSync(join(state, name));
  const run = (step) => {
    const [, script] = new RegExp(`^${step}=.*/bin/sh -c '([^'$%\\\\]*)'$`, 'm').exec(unit);
    return spawnSync('sh', ['-c', script.replaceAll('/var/lib', state)], {
      encoding: 'utf8',
      timeout: 60_000,
    });
  };
  expect(run('ExecStartPre').status).toBe(0);
  const networkDir = join(state, 'bartizan', 'signet');
  mkdirSync(networkDir);
  writeFileSync(join(networkDir, 'tower.key'), '');
  expect(['ExecStartPre', 'ExecStartPost', 'ExecStartPre'].map((step) => run(step).status)).toEqual([
    0, 0, 0,
  ]);
  rmSync(networkDir, { recursive: true });
  expect(run('ExecStartPre')).toMatchObject({ status: 1, stderr: expect.stringContaining('mount its disk') });
});
