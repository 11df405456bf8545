// A stock lnd client through a move from lnd's own tower, and through a restore from an old backup.
import { dirname, join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import SEEDS from '../fixtures/tower-seeds.json';
import { fingerprint, newHome } from '../import/importing.js';
import { expectInMempool, mineBreach, PATIENCE, runJson } from '../import/justice.js';
import { seededTower } from '../import/seeded-tower.js';
import { spawnTower } from '../support/cli.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { activeChannels, backedUp, openChannels, pay, prepareToCheat } from '../support/peers/channels.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { startLnd } from '../support/peers/lnd.js';
import { revokedStates, uploadStates } from '../support/peers/towercheck.js';
import { temporaryDirectory } from '../support/services.js';

const STATES_A_PAYMENT = 2;

beforeEach((context) => requirePrograms(context, 'bitcoind', 'lnd', 'lncli', 'towercheck'));

async function startPeers(victimArgs = []) {
  const node = await forThisTest(startBitcoind());
  await node.mine(1);
  const [victim, cheater] = await Promise.all([
    forThisTest(startLnd(node, { wtclient: true, args: victimArgs })),
    forThisTest(startLnd(node)),
  ]);
  return { node, victim, cheater };
}

/** The victim is offline, so only the tower can spend a breach's outputs. */
async function expectJustice({ node, victim }, cheat) {
  await victim.stop();
  const breaches = await cheat();
  await expectInMempool(node, breaches);
  await node.mine(1);
  const spent = async () => {
    const pending = await node.rpc('getrawmempool');
    const transactions = await Promise.all(pending.map((txid) => node.rpc('getrawtransaction', txid, true)));
    return transactions.filter(({ vout }) => vout[0].value > 0.0097).map(({ vin }) => vin[0].txid);
  };
  await expect.poll(spent, PATIENCE).toEqual(expect.arrayContaining(breaches));
}

test.for(SEEDS)(
  "lnd's tower has the key that the fixture lists for a leading zero in: $leadingZeroIn",
  async (seed) => {
    const node = await forThisTest(startBitcoind());
    await node.mine(1);
    expect((await seededTower(node, seed)).pubkey).toBe(seed.regtest);
  },
);

test("a client of lnd's tower goes on uploading after the move, and breaches of older states are punished", async () => {
  const peers = await startPeers();
  const { node, victim, cheater } = peers;
  // The seed for which plain BIP 32 would give the wrong key.
  const seed = SEEDS.find(({ leadingZeroIn }) => leadingZeroIn === 'purpose');
  const old = await seededTower(node, seed);
  await victim.cli('wtclient', 'add', old.uri);
  const channels = await openChannels(node, victim, cheater);
  for (const channel of channels) await pay(victim, cheater, channel, 400_000);
  const cheat = await prepareToCheat(cheater);
  await activeChannels(victim, cheater, channels.length);
  for (const channel of channels) await pay(cheater, victim, channel, 300_000);
  const before = await backedUp(victim, 2 * STATES_A_PAYMENT * channels.length);
  const [duringTheMove] = await revokedStates(node);
  await uploadStates(old.uri, [duringTheMove]);

  const home = await newHome({ embedded: true });
  expect((await home.run(['import', 'lnd', old.database])).stderr).toContain(
    `in use: lnd (pid ${old.pid()})`,
  );
  await old.stop();
  await mineBreach(node, duringTheMove);
  await node.mine(10);
  const source = fingerprint(dirname(old.database));
  const imported = await runJson(home, ['import', 'lnd', old.database]);
  expect(imported.in_database).toEqual({
    sessions: before.num_sessions_acquired + 1,
    updates: before.num_backups + 1,
  });
  expect(fingerprint(dirname(old.database))).toEqual(source);
  await runJson(home, ['key', 'import', '--expect', old.uri], seed.words);

  const tower = await spawnTower([...home.flags, ...node.flags, '--listen', old.address]);
  await expectInMempool(node, [duringTheMove.justiceTxid]);
  for (const channel of channels) await pay(victim, cheater, channel, 1000);
  const after = await backedUp(victim, before.num_backups + STATES_A_PAYMENT * channels.length);
  expect(after).toMatchObject({ num_sessions_acquired: before.num_sessions_acquired, num_failed_backups: 0 });

  expect((await runJson(home, ['import', 'lnd', old.database])).added).toEqual({ sessions: 0, updates: 0 });
  expect((await runJson(tower, ['status'])).backups.lnd).toMatchObject({ updates: after.num_backups + 1 });
  await expectJustice(peers, () => cheat(channels));
});

test.for([
  { name: 'knows the sessions', isAdopted: false },
  { name: 'is older than the sessions', isAdopted: true },
])('after the restore of a backup that $name, healing lets lnd go on', async ({ isAdopted }) => {
  // Not the default rate, so that an adopted session's rate has to be searched for.
  const peers = await startPeers(['--wtclient.sweep-fee-rate=17']);
  const { node, victim, cheater } = peers;
  const lost = await spawnTower(node.flags);
  const path = join(temporaryDirectory(), 'tower.backup');
  const [whileDown] = await revokedStates(node);
  await uploadStates(lost.uri, [whileDown]);
  if (isAdopted) await runJson(lost, ['backup', path]);
  await victim.cli('wtclient', 'add', lost.uri);
  const channels = await openChannels(node, victim, cheater, { types: ['anchors', 'taproot'] });
  const payEach = async (payer, payee, amount) => {
    for (const channel of channels) await pay(payer, payee, channel, amount);
  };
  const round = STATES_A_PAYMENT * channels.length;
  await payEach(victim, cheater, 1000);
  await backedUp(victim, round);
  if (!isAdopted) await runJson(lost, ['backup', path]);
  await payEach(victim, cheater, 400_000);
  await backedUp(victim, 2 * round);
  const cheat = await prepareToCheat(cheater);
  await activeChannels(victim, cheater, channels.length);

  await lost.stop();
  await mineBreach(node, whileDown);
  await node.mine(10);
  const home = await newHome({ embedded: true });
  await runJson(home, ['restore', path]);
  const flags = [...home.flags, ...node.flags, '--listen', lost.info.listeners[0]];
  const tower = await spawnTower(flags);
  await expectInMempool(node, [whileDown.justiceTxid]);

  await payEach(cheater, victim, 300_000);
  const healing = async () => JSON.parse((await tower.run(['status', '--json'])).stdout).healing;
  await expect.poll(healing, PATIENCE).toMatchObject({ stuck_sessions: channels.length });
  expect(await victim.cli('wtclient', 'stats')).toMatchObject({ num_backups: 2 * round });

  await tower.restart([...flags, '--heal']);
  await expect
    .poll(() => victim.cli('wtclient', 'stats'), PATIENCE)
    .toMatchObject({ num_backups: 3 * round });
  const gap = { first_seq: isAdopted ? 1 : STATES_A_PAYMENT + 1, last_seq: 2 * STATES_A_PAYMENT };
  expect(await healing()).toMatchObject({
    stuck_sessions: 0,
    adopted_sessions: isAdopted ? channels.length : 0,
    latest_gaps: [gap, gap],
  });
  await expectJustice(peers, () => cheat(channels));
});
