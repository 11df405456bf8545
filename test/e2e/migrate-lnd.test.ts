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
// towercheck uploads a state in a session of its own, with two random updates.
const UPDATES_A_CASE = 3;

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

/** How many updates the tower has acknowledged in each used session. `stats` also counts those in a queue. */
async function acknowledged(victim) {
  const { towers } = await victim.cli('wtclient', 'towers', '--include_sessions');
  const sessions = towers.flatMap((tower) => tower.session_info).flatMap((info) => info.sessions);
  const used = sessions.filter((session) => session.num_backups > 0);
  return Object.fromEntries(used.map((session) => [session.id, session.num_backups]));
}

const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

/** Waits until no state is waiting. There may be more than `least`, since a change of fee revokes one too. */
async function allAcknowledged(victim, least) {
  const waiting = async () => (await backedUp(victim, least)).num_backups - total(await acknowledged(victim));
  await expect.poll(waiting, PATIENCE).toBe(0);
  return acknowledged(victim);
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
  const [duringTheMove] = await revokedStates(node);
  await uploadStates(old.uri, [duringTheMove]);
  await victim.cli('wtclient', 'add', old.uri);
  const channels = await openChannels(node, victim, cheater);
  const round = STATES_A_PAYMENT * channels.length;
  for (const channel of channels) await pay(victim, cheater, channel, 400_000);
  const cheat = await prepareToCheat(cheater);
  await activeChannels(victim, cheater, channels.length);
  for (const channel of channels) await pay(cheater, victim, channel, 300_000);

  const home = await newHome({ embedded: true });
  expect((await home.run(['import', 'lnd', old.database])).stderr).toContain(
    `in use: lnd (pid ${old.pid()})`,
  );
  await allAcknowledged(victim, 2 * round);
  await old.stop();
  const before = await acknowledged(victim);
  await mineBreach(node, duringTheMove);
  await node.mine(10);
  const source = fingerprint(dirname(old.database));
  const imported = await runJson(home, ['import', 'lnd', old.database]);
  expect(imported.in_database).toEqual({
    sessions: channels.length + 1,
    updates: total(before) + UPDATES_A_CASE,
  });
  expect(fingerprint(dirname(old.database))).toEqual(source);
  await runJson(home, ['key', 'import', '--expect', old.uri], seed.words);

  const tower = await spawnTower([...home.flags, ...node.flags, '--listen', old.address]);
  await expectInMempool(node, [duringTheMove.justiceTxid]);
  for (const channel of channels) await pay(victim, cheater, channel, 1000);
  const after = await allAcknowledged(victim, total(before) + round);
  expect(Object.keys(after).sort()).toEqual(Object.keys(before).sort());

  expect((await runJson(home, ['import', 'lnd', old.database])).added).toEqual({ sessions: 0, updates: 0 });
  expect((await runJson(tower, ['status'])).backups.lnd).toMatchObject({
    updates: total(after) + UPDATES_A_CASE,
  });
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
  let saved = isAdopted && (await runJson(lost, ['backup', path]));
  await victim.cli('wtclient', 'add', lost.uri);
  const channels = await openChannels(node, victim, cheater, { types: ['anchors', 'taproot'] });
  const payEach = async (payer, payee, amount) => {
    for (const channel of channels) await pay(payer, payee, channel, amount);
  };
  const round = STATES_A_PAYMENT * channels.length;
  await payEach(victim, cheater, 1000);
  const first = total(await allAcknowledged(victim, round));
  if (!isAdopted) saved = await runJson(lost, ['backup', path]);
  await payEach(victim, cheater, 400_000);
  await allAcknowledged(victim, first + round);
  await lost.stop();
  const before = await acknowledged(victim);
  const cheat = await prepareToCheat(cheater);
  await activeChannels(victim, cheater, channels.length);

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
  expect(await acknowledged(victim)).toEqual(before);

  await tower.restart([...flags, '--heal']);
  await allAcknowledged(victim, total(before) + round);
  const healed = await healing();
  expect(healed).toMatchObject({
    stuck_sessions: 0,
    adopted_sessions: isAdopted ? channels.length : 0,
    unguarded_updates: total(before) - (saved.updates - UPDATES_A_CASE),
  });
  expect(healed.latest_gaps.map((gap) => gap.last_seq).sort()).toEqual(Object.values(before).sort());
  await expectJustice(peers, () => cheat(channels));
});
