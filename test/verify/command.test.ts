// `bartizan verify` as an owner runs it.
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { json as readJson } from 'node:stream/consumers';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CHANNEL_TABLE } from '../../src/verify/source.js';
import { breachHint } from '../../wire/blob.js';
import { fingerprint, newHome, placeFile } from '../import/importing.js';
import { sqliteFile } from '../readers/sql-tables.js';
import { runCli, spawnTower } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { temporaryDirectory } from '../support/services.js';
import { MadeChannel, nodeBuckets } from './channel-db.js';
import { backUp, placeNode, range } from './verifying.js';

const NO_WAIT = ['--wait', '0'];
// State 0 has nothing to sweep, and the peer loses 100,000 sat with each of the others.
const balances = (height) => (height === 0 ? { peers: 0, own: 0 } : { peers: 700_000 - 100_000 * height });
const channel = new MadeChannel('command', { revoked: 6, balances });
const txids = range(0, 6).map((height) => channel.state(height).breach.txid);

function expectNone(text, values) {
  for (const value of values)
    for (const form of [value.toString('hex'), Buffer.from(value).reverse().toString('hex')])
      expect(text).not.toContain(form);
}

async function startTower() {
  const url = await createDatabase();
  const tower = await spawnTower(['--database-url', url]);
  await backUp(url, channel, [3, 4, 5]);
  return { url, tower };
}

/** Gives the flags for a Bitcoin node that estimates 25 sat/vB. */
async function startEstimator() {
  const server = createServer(async (request, response) => {
    const { id, method } = await readJson(request);
    const result = method === 'estimatesmartfee' ? { feerate: 0.00025, blocks: 6 } : null;
    response.end(JSON.stringify({ result, error: null, id }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const host = `127.0.0.1:${server.address().port}`;
  return ['--bitcoind.rpchost', host, '--bitcoind.rpcuser', 'user', '--bitcoind.rpcpass', 'pass'];
}

test('it shows what is unguarded, and the status does until a later check finds nothing', async () => {
  const { url, tower } = await startTower();
  const path = placeNode([channel]);
  const table = await tower.run([
    'verify',
    'lnd',
    path,
    ...NO_WAIT,
    '--log-level',
    'debug',
    ...(await startEstimator()),
  ]);
  expect(table.code, table.stderr).toBe(2);
  expect(table.stdout).toMatch(/^Unguarded: 2 of 6 revoked states\n/);
  expect(table.stdout).toMatch(
    new RegExp(`${channel.point} +anchors +1,000,000 +6 +3 +1 +2 +500,000 +1.{1,4}2\n`),
  );
  expect(table.stdout).toMatch(
    /penalties pay 10 sat\/vB.* estimates 25 sat\/vB[^]*bartizan import lnd[^]*close the channel/,
  );
  expect(table.stdout).toContain('the tower would not answer a breach now');
  expect(table.stderr).toMatch(/Checking states.* 100% 6\/6/);
  // Whoever has a revoked txid can open its blob.
  expectNone(table.stdout + table.stderr, [channel.ownSecret, channel.seed, ...txids]);

  const token = readFileSync(join(tower.networkDir, 'admin.token'), 'utf8').trim();
  const get = (route) => fetch(tower.adminUrl + route, { headers: { authorization: `Bearer ${token}` } });
  const alarmed = await (await get('/v1/status')).json();
  expect(alarmed.verifications).toMatchObject([{ name: 'lnd', revoked: 6, guarded: 3, unguarded: 2 }]);
  expect(alarmed.problems).toContainEqual(expect.objectContaining({ key: 'unguarded-states' }));
  expect(await (await get('/page/parts')).text()).toMatch(/Last verified[^]*lnd had 2 of 6 states unguarded/);

  await backUp(url, channel, [1, 2]);
  const json = await tower.run(['verify', 'lnd', dirname(path), '--json']);
  expect(json.code).toBe(0);
  expect(JSON.parse(json.stdout)).toMatchObject({
    ...{ revoked: 6, guarded: 5, unguarded: 0, too_small: 1 },
    channels: [{ channel_point: channel.point, unguarded_ranges: [] }],
  });
  const { stdout: status } = await tower.run(['status']);
  expect(status).toMatch(/Last verified .*\(.+\): lnd had 5 states guarded and none unguarded/);
  expect(status).not.toContain('verify found');

  expect((await tower.run(['verify', 'forget', 'lnd'])).code).toBe(0);
  expect((await (await get('/v1/status')).json()).verifications).toEqual([]);
});

test('from afar, the tower learns only hints, and nothing on the node is written or copied', async () => {
  const { tower } = await startTower();
  const { file, log } = sqliteFile(Object.entries(nodeBuckets([channel])), {
    table: CHANNEL_TABLE,
    hasLog: true,
  });
  const path = placeFile(file, 'channel.sqlite');
  writeFileSync(`${path}-wal`, log);
  const [before, home] = [fingerprint(dirname(path)), temporaryDirectory()];
  // Node itself then refuses any write and any child process, such as a Postgres.
  const flag = process.allowedNodeEnvironmentFlags.has('--permission')
    ? 'permission'
    : 'experimental-permission';
  const env = { HOME: home, TMPDIR: home, NODE_OPTIONS: `--${flag} --allow-fs-read=* --allow-addons` };

  const exported = await runCli(['verify', 'export', path], { env });
  expect(exported.code, exported.stderr).toBe(0);
  const [tag, head, ...rest] = exported.stdout.trimEnd().split('\n');
  expect(tag).toBe('bartizan-hints 1');
  expect(JSON.parse(head)).toEqual({
    ...{ count: 5, too_small: 1, network: 'regtest', sweep_fee_rate: null, is_active: true },
    exported_at: expect.any(String),
  });
  const hints = txids.slice(1).map(breachHint);
  expect(rest).toEqual([
    Buffer.concat(hints.sort((a, b) => a.compare(b))).toString('base64'),
    expect.stringMatching(/^end [0-9a-f]{64}$/),
  ]);

  const hintFile = placeFile(exported.stdout, 'hints');
  const totals = await tower.run(['verify', hintFile, '--json', ...NO_WAIT]);
  expect(totals.code).toBe(2);
  expect(JSON.parse(totals.stdout)).toMatchObject({
    revoked: 6,
    guarded: 3,
    unguarded: 2,
    proof: 'presence',
  });
  const answer = await tower.run(['verify', '-', ...NO_WAIT], { input: exported.stdout });
  expect(answer.stdout).toContain('proves presence only');

  const report = await runCli(['verify', 'report', path], { input: answer.stdout, env });
  expect(report.code, report.stderr).toBe(2);
  expect(report.stdout).toMatch(new RegExp(`${channel.point} .* 500,000 [^]*proves presence only`));
  expect(fingerprint(dirname(path))).toEqual(before);
  expect(readdirSync(home)).toEqual([]);
});

test('bad input exits with 1, names its cause and leaves no result', async () => {
  const home = await newHome();
  const path = placeNode([channel]);
  const elsewhere = placeNode([new MadeChannel('elsewhere', { network: 'signet' })]);
  const password = new URL(home.url);
  Object.assign(password, { username: 'nobody', password: 'hunter2' });
  for (const [args, cause] of [
    [['lnd', join(dirname(path), 'absent.db')], /cannot read .*absent.db/],
    [['lnd', elsewhere], /channels are on signet, and this tower is on regtest/],
    [['lnd', password.href], /cannot read lnd's Postgres/],
    [['lnd', path, '--wait', 'soon'], /--wait.*not a duration/],
    [[path], /is no export.*bartizan verify lnd/],
  ]) {
    const { code, stdout, stderr } = await home.run(['verify', ...args, '--json']);
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
    expect(stderr).toMatch(cause);
    expect(stderr).not.toMatch(/hunter2|\n +at /);
  }
  expect(await home.query('select * from verifications')).toEqual([]);
});

test('it makes no tower in a mistyped directory, and overwrites no file', async () => {
  const [path, datadir] = [placeNode([channel]), join(temporaryDirectory(), 'mistyped')];
  const lost = await runCli(['verify', 'lnd', path, '--network', 'regtest', '--datadir', datadir]);
  expect(lost).toMatchObject({ code: 1, stderr: expect.stringContaining('there is no tower in') });
  expect(existsSync(datadir)).toBe(false);
  const slip = await runCli(['verify', 'export', path, '--out', path]);
  expect(slip).toMatchObject({ code: 1, stderr: expect.stringContaining('exists already') });
});
