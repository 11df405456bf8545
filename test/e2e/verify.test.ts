// `bartizan verify` on the database of a stock lnd, judged by what lnd says and by what happens on the chain.
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { runCli, spawnTower } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import {
  acknowledgedStates,
  activeChannels,
  CHANNEL_TYPES,
  openChannels,
  pay,
  prepareToCheat,
} from '../support/peers/channels.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { startLnd } from '../support/peers/lnd.js';
import { temporaryDirectory } from '../support/services.js';
import { confirmPenalties } from './penalties.js';

const PATIENCE = { timeout: 120_000, interval: 200 };
const NO_WAIT = ['--wait', '0s'];
const pointOf = (channel) => channel.channel_point;

/** Each gives lnd's flags, and the path that an owner would give. */
const BACKENDS = {
  bbolt: () => ({ args: [], pathOf: (lnd) => join(lnd.directory, 'data/graph/regtest/channel.db') }),
  SQLite: () => ({ args: ['--db.backend=sqlite', '--db.use-native-sql'], pathOf: (lnd) => lnd.directory }),
  async Postgres() {
    const url = await createDatabase();
    return { args: ['--db.backend=postgres', `--db.postgres.dsn=${url}`], pathOf: () => url };
  },
};

beforeEach((context) => requirePrograms(context, 'bitcoind', 'lnd', 'lncli'));

function parsed({ code, stdout, stderr }) {
  expect([0, 2], stderr).toContain(code);
  return { code, ...JSON.parse(stdout) };
}

const verify = async (tower, path, ...flags) =>
  parsed(await tower.run(['verify', 'lnd', path, '--json', ...flags]));

async function verifyFromAfar(tower, path, ...flags) {
  const { stdout: hints } = await runCli(['verify', 'export', path]);
  const { stdout: answer } = await tower.run(['verify', '-', ...flags], { input: hints });
  return parsed(await runCli(['verify', 'report', path, '--json'], { input: answer }));
}

/** By channel point, how many states lnd says that it has left behind. */
async function heights(lnd) {
  const { channels } = await lnd.cli('listchannels');
  return Object.fromEntries(channels.map((each) => [pointOf(each), Number(each.num_updates)]));
}

/** Both forms must find `revoked` states, and of those exactly the ones from `first` up to `end` unguarded. */
async function expectUnguarded({ tower, path }, revoked, first, end) {
  const expected = Object.keys(revoked).map((point) => {
    const unguarded = end[point] - (first[point] ?? 0);
    const ranges = unguarded > 0 ? [{ first: first[point] ?? 0, last: end[point] - 1 }] : [];
    const counts = { revoked: revoked[point], guarded: revoked[point] - unguarded, unguarded };
    return [point, { ...counts, too_small: 0, unguarded_ranges: ranges }];
  });
  const total = (name) => expected.reduce((sum, [, counts]) => sum + counts[name], 0);
  const totals = { revoked: total('revoked'), guarded: total('guarded'), unguarded: total('unguarded') };
  const direct = await verify(tower, path, ...NO_WAIT);
  expect(direct).toMatchObject({ proof: 'signatures', signatures_checked: totals.guarded });
  for (const report of [direct, await verifyFromAfar(tower, path, ...NO_WAIT)]) {
    expect(report).toMatchObject({ ...totals, code: totals.unguarded > 0 ? 2 : 0 });
    expect(Object.fromEntries(report.channels.map((each) => [pointOf(each), each]))).toMatchObject(
      Object.fromEntries(expected),
    );
  }
  return direct;
}

async function storedUpdates(tower) {
  return JSON.parse((await tower.run(['status', '--json'])).stdout).backups.lnd.updates;
}

const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);

test.each(Object.keys(BACKENDS))('what it says of an lnd on %s is what happens', async (backend) => {
  const { args, pathOf } = await BACKENDS[backend]();
  const node = await forThisTest(startBitcoind());
  const victim = await forThisTest(startLnd(node, { wtclient: true, args }));
  const cheater = await forThisTest(startLnd(node));
  const old = await forThisTest(startLnd(node, { tower: true }));
  const tower = await spawnTower(node.flags);
  const path = pathOf(victim);
  const cast = { tower, path };
  const payEach = async (list, satoshis, [from, to] = [victim, cheater]) => {
    for (const channel of list) await pay(from, to, channel, satoshis);
  };
  expect(await verify(tower, path)).toMatchObject({ code: 0, revoked: 0, channels: [] });

  // A change of tower.
  await victim.cli('wtclient', 'add', old.towerUri);
  const channels = await openChannels(node, victim, cheater, { types: [...CHANNEL_TYPES, ...CHANNEL_TYPES] });
  const [kept, lost] = [channels.slice(0, 4), channels.slice(4)];
  await payEach(channels, 400_000);
  const atChange = await heights(victim);
  await expect.poll(() => acknowledgedStates(victim), PATIENCE).toBe(sum(atChange));
  await victim.cli('wtclient', 'deactivate', old.towerUri.split('@')[0]);
  await victim.cli('wtclient', 'add', tower.uri);
  await payEach(channels, 1000);
  const afterChange = await heights(victim);
  await expect.poll(() => storedUpdates(tower), PATIENCE).toBe(sum(afterChange) - sum(atChange));
  const changed = await expectUnguarded(cast, afterChange, {}, atChange);
  expect(new Set(changed.channels.map(({ type }) => type)).size).toBe(4);
  expect(changed.sweep_fee_rates).toEqual([2500]);

  await old.stop();
  const imported = await tower.run(['import', 'lnd', old.towerDatabase]);
  expect(imported.code, imported.stderr).toBe(0);
  await expectUnguarded(cast, afterChange, afterChange, afterChange);

  // While lnd pays.
  let isPaying = true;
  const paying = Promise.all(
    kept.map(async ({ scid }) => {
      const terms = ['--keysend', `--dest=${cheater.pubkey}`, '--amt=500', `--outgoing_chan_id=${scid}`];
      while (isPaying) await victim.cli('sendpayment', ...terms);
    }),
  );
  const counts = [];
  try {
    for (const run of [verify, verifyFromAfar, verify, verifyFromAfar, verify]) {
      const report = await run(tower, path);
      expect(report).toMatchObject({ code: 0, unguarded: 0, guarded: report.revoked });
      counts.push(report.revoked);
    }
  } finally {
    isPaying = false;
    await paying;
  }
  expect(counts.at(-1)).toBeGreaterThan(counts[0]);

  // The cheater's copy is revoked on four channels before the tower's backup, and on four after it.
  await pay(victim, cheater, kept[0], 1000);
  const cheat = await prepareToCheat(cheater);
  await activeChannels(victim, cheater, channels.length);
  await payEach(kept, 300_000, [cheater, victim]);
  const atBackup = await heights(victim);
  await expect.poll(() => storedUpdates(tower), PATIENCE).toBe(sum(atBackup));
  const file = join(temporaryDirectory(), 'tower.backup');
  expect((await tower.run(['backup', file])).code).toBe(0);
  await payEach(lost, 300_000, [cheater, victim]);
  const atEnd = await heights(victim);
  expect(await verify(tower, path)).toMatchObject({ code: 0, guarded: sum(atEnd) });
  await Promise.all([victim.stop(), tower.stop()]);

  const home = ['--datadir', temporaryDirectory()];
  expect((await runCli(['restore', file, '--network', 'regtest', ...home])).code).toBe(0);
  const restored = await spawnTower([...home, ...node.flags]);
  const report = await expectUnguarded({ tower: restored, path }, atEnd, atBackup, atEnd);
  expect(report.channels.map((each) => each.most_gain)).toEqual([...Array(4).fill(300_000), 0, 0, 0, 0]);

  const breaches = await cheat(channels);
  const { mined, penaltyTxids } = await confirmPenalties(node, restored, breaches, kept.length);
  const punished = mined.filter(({ txid }) => penaltyTxids.includes(txid)).map(({ vin }) => vin[0].txid);
  expect(punished.sort()).toEqual(breaches.slice(0, kept.length).sort());
  for (const txid of breaches.slice(kept.length)) {
    const outputs = await Promise.all([0, 1, 2, 3].map((index) => node.rpc('gettxout', txid, index)));
    expect(outputs.map((output) => output?.value)).toContain(0.00401);
  }

  // On SQL, lnd leaves the closed channels' buckets behind.
  await node.mine(6);
  await victim.start();
  await expect
    .poll(() => verify(restored, path, ...NO_WAIT), { ...PATIENCE, interval: 2000 })
    .toMatchObject({ code: 0, revoked: 0, channels: [] });
});

test('on channels that the peer opened, the states that lnd finds too small are no alarm', async () => {
  const node = await forThisTest(startBitcoind());
  const args = ['--wtclient.sweep-fee-rate=200'];
  const owner = await forThisTest(startLnd(node, { wtclient: true, args }));
  const peer = await forThisTest(startLnd(node));
  const tower = await spawnTower(node.flags);
  await owner.cli('wtclient', 'add', tower.uri);
  // At that rate 40,000 sat pay for a penalty with one input, and not for one with two.
  const channels = await openChannels(node, peer, owner, { size: 40_000 });
  for (const channel of channels)
    for (const satoshis of [1000, 1000]) await pay(peer, owner, channel, satoshis);

  const revoked = sum(await heights(owner));
  for (const run of [verify, verifyFromAfar]) {
    const report = await run(tower, owner.directory);
    const guarded = await storedUpdates(tower);
    expect(report).toMatchObject({ code: 0, revoked, guarded, too_small: revoked - guarded });
    expect(Math.min(report.guarded, report.too_small)).toBeGreaterThan(0);
    expect(report.sweep_fee_rates).toEqual([50_000]);
  }
});
