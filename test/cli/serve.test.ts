import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseTowerUri } from '../../src/client/tower-uri.js';
import { sessionAt, update } from '../lnd/harness.js';
import { runCli, spawnTower } from '../support/cli.js';
import { TowerProcess } from '../support/command.js';
import { createDatabase, query } from '../support/database.js';
import { temporaryDirectory } from '../support/services.js';

const postgresPid = (tower) =>
  parseInt(readFileSync(join(tower.networkDir, 'postgres', 'postmaster.pid'), 'utf8'));
const hasPostgres = (tower) => existsSync(join(tower.networkDir, 'postgres', 'postmaster.pid'));
const storedSeqs = async (tower) =>
  (await query(tower.databaseUrl, 'select seq from updates order by 1')).map(({ seq }) => seq);
const failedStart = (datadir, args) => new TowerProcess(datadir, args).start().then((tower) => tower.stop());

test('a first start makes a private key and database, and a second one finds both', async () => {
  // Longer than a socket's path may be, and with characters that need quoting.
  const datadir = join(
    temporaryDirectory(),
    `it's a "long" path ${'x'.repeat(process.platform === 'linux' ? 100 : 0)}`,
  );
  const tower = await spawnTower(['--datadir', datadir, '--externalip', 'tower.example']);
  const { pubkey, listeners } = tower.info;
  const keyFile = join(tower.networkDir, 'tower.key');
  const key = readFileSync(keyFile, 'utf8').trim();
  expect(statSync(keyFile).mode & 0o777).toBe(0o600);
  await expect.poll(() => tower.stdout).toContain(`lncli wtclient add ${pubkey}@tower.example:9911\n`);
  expect(JSON.parse((await tower.run(['info'])).stdout)).toEqual({
    pubkey,
    listeners,
    uris: [`${pubkey}@tower.example:9911`],
  });
  expect(await query(tower.databaseUrl, 'show listen_addresses')).toEqual([{ listen_addresses: '' }]);
  const session = await sessionAt(parseTowerUri(`${pubkey}@${listeners[0]}`)).fill(1);
  await expect.poll(() => tower.logs.map(({ msg }) => msg).join('\n')).toMatch(/not watching.*--bitcoind\./i);

  await expect(failedStart(datadir, [])).rejects.toThrow(
    `another tower (pid ${tower.pid}) is already running`,
  );
  expect(await tower.stop()).toBe(0);
  expect(hasPostgres(tower)).toBe(false);
  expect(JSON.parse((await tower.run(['info'])).stdout).pubkey).toBe(pubkey);

  await tower.start();
  expect(await session.code(update(2))).toBe(0);
  expect(readFileSync(keyFile, 'utf8').trim()).toBe(key);
  expect(JSON.stringify(tower.logs)).not.toMatch(new RegExp(`${key}|${pubkey}`));
});

test('the embedded Postgres is recovered after kill -9 of it, of the tower, and of both', async () => {
  const tower = await spawnTower();
  const session = await sessionAt(parseTowerUri(tower.uri)).fill(1);

  process.kill(postgresPid(tower), 'SIGKILL');
  await expect
    .poll(() => tower.logs.some(({ msg }) => /Postgres stopped \(killed by SIGKILL/.test(msg)))
    .toBe(true);
  const second = update(2);
  await expect.poll(() => session.code(second)).toBe(0);

  await tower.kill();
  await expect.poll(() => hasPostgres(tower)).toBe(false);
  await tower.start();
  expect(await session.code(update(3))).toBe(0);

  // Frozen first, so that the tower cannot restart it. The pid file then names a live stranger: us.
  const pid = postgresPid(tower);
  process.kill(tower.pid, 'SIGSTOP');
  process.kill(pid, 'SIGKILL');
  await tower.kill();
  writeFileSync(join(tower.networkDir, 'postgres', 'postmaster.pid'), `${process.pid}\n`);
  await tower.start();
  expect(await storedSeqs(tower)).toEqual([1, 2, 3]);
});

test('a forgotten URL is refused, and a database other than the one with the backups is not ready', async () => {
  const [unused, used, other] = [await createDatabase(), await createDatabase(), await createDatabase()];
  const tower = await spawnTower(['--database-url', unused]);
  const objects = async (url) => {
    await tower.restart(['--database-url', url]);
    const { problems } = await (await fetch(`${tower.adminUrl}/readyz`)).json();
    return problems.some(({ key, severity }) => key === 'other-database' && severity === 'critical');
  };
  expect(await objects(used)).toBe(false);
  await sessionAt(parseTowerUri(tower.uri)).fill(1);
  expect([await objects(other), await objects(other), await objects(used)]).toEqual([true, true, false]);
  await tower.stop();
  await expect(failedStart(tower.datadir, [])).rejects.toThrow(/outside Postgres: give --database-url/);
  expect(existsSync(join(tower.networkDir, 'postgres'))).toBe(false);
});

test('a failed start names its cause and no password', async () => {
  const url = await createDatabase();
  const tower = await spawnTower(['--database-url', url]);
  const fail = (...args) => failedStart(temporaryDirectory(), args).catch(({ message }) => message);
  expect(await fail('--database-url', url, '--network', 'signet')).toMatch(/belongs to a regtest tower/);
  expect(await fail('--database-url', url, '--listen', tower.info.listeners[0])).toMatch(
    /--listen\): another program/,
  );
  const missing = Object.assign(new URL(url), { password: 'hunter2', pathname: '/missing' }).href;
  const message = await fail('--database-url', missing);
  expect(message).toMatch(/cannot connect to the database/);
  expect(message).not.toMatch(/hunter2|\n\s+at /);
});

test('a damaged key is never replaced', async () => {
  const datadir = temporaryDirectory();
  const keyFile = join(datadir, 'regtest', 'tower.key');
  mkdirSync(join(datadir, 'regtest'));
  writeFileSync(keyFile, 'abc');
  await expect(failedStart(datadir, [])).rejects.toThrow(/tower\.key is damaged/);
  expect(readFileSync(keyFile, 'utf8')).toBe('abc');

  const { code, stderr } = await runCli(['info', '--datadir', datadir]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('did you mean --network regtest?')]);
  expect(existsSync(join(datadir, 'mainnet'))).toBe(false);
});

test('with no addon it takes backups, and notes that handshakes use OpenSSL', async () => {
  const env = { NODE_OPTIONS: `${process.env.NODE_OPTIONS} --no-addons` };
  const tower = await spawnTower([], { env });
  await sessionAt(parseTowerUri(tower.uri)).fill(1);
  expect(await storedSeqs(tower)).toEqual([1]);
  await expect
    .poll(() => tower.logs)
    .toContainEqual(expect.objectContaining({ level: 'info', msg: expect.stringContaining('use OpenSSL') }));
});
