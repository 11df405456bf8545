// The main job with nothing simulated: stock lnd daemons, a real bitcoind and a real tower process.
import { randomBytes } from 'node:crypto';
import { beforeEach, expect, test } from 'vitest';
import { inviteKey, loadKeyring } from '../../src/datadir/keys.js';
import { addInvite } from '../../src/store/tower/invites.js';
import { spawnTower } from '../support/cli.js';
import { query } from '../support/database.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import {
  acknowledgedStates,
  activeChannels,
  backedUp,
  openChannels,
  pay,
  prepareToCheat,
} from '../support/peers/channels.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { startLnd } from '../support/peers/lnd.js';
import { testServices } from '../support/services.js';
import { confirmPenalties } from './penalties.js';

const CHANNEL_SIZE = 1_000_000;
// The cheater's commitment, its anchors and the penalty are paid for out of the channel.
const MOST_FEES = 25_000;
// One when the HTLC is added, one when it is settled.
const STATES_A_PAYMENT = 2;
const PATIENCE = { timeout: 120_000, interval: 200 };

beforeEach((context) => requirePrograms(context, 'bitcoind', 'lnd', 'lncli'));

async function startAll(flagsFor = (node) => node.flags) {
  const node = await forThisTest(startBitcoind({ listen: true }));
  const victim = await forThisTest(startLnd(node, { wtclient: true }));
  const cheater = await forThisTest(startLnd(node));
  return { node, victim, cheater, tower: await spawnTower(flagsFor(node)) };
}

/** Leaves the cheater with a copy of a state in which it had 400,000 sat of each channel, not 100,000. */
async function revokeRichStates({ node, victim, cheater }, types = undefined) {
  const channels = await openChannels(node, victim, cheater, { types, size: CHANNEL_SIZE });
  for (const channel of channels) await pay(victim, cheater, channel, 400_000);
  const cheat = await prepareToCheat(cheater);
  await activeChannels(victim, cheater, channels.length);
  for (const channel of channels) await pay(cheater, victim, channel, 300_000);
  await backedUp(victim, 2 * STATES_A_PAYMENT * channels.length);
  return { channels, cheat: () => cheat(channels) };
}

/** With the victim offline, only the tower can spend a breach's outputs before their delay is over. */
async function expectJustice({ node, victim, tower }, cheat) {
  await victim.stop();
  const breaches = await cheat();
  const { mined, penaltyTxids } = await confirmPenalties(node, tower, breaches);
  const penalties = breaches.map((breach) => mined.find(({ vin }) => vin[0].txid === breach));
  expect(penalties.map((penalty) => penalty?.txid).sort()).toEqual(penaltyTxids.sort());
  expect(victim.isRunning()).toBe(false);

  await victim.start();
  await victim.synced();
  const coins = async () => (await victim.cli('listunspent', '--min_confs=1')).utxos;
  for (const { txid } of penalties) {
    const payout = async () => (await coins()).find(({ outpoint }) => outpoint === `${txid}:0`)?.amount_sat;
    await expect.poll(async () => Number(await payout()), PATIENCE).toBeGreaterThan(CHANNEL_SIZE - MOST_FEES);
  }
}

/** Straight into the store, since a command for each would take longer than the rest of the test. */
async function inviteFriends(tower, count) {
  const { store } = await testServices({ url: tower.databaseUrl });
  const keyring = await loadKeyring(tower.networkDir);
  for (let number = 1; number <= count; number++) {
    const salt = randomBytes(32);
    const { publicKey } = inviteKey(keyring.tower, salt);
    await addInvite(store.db, { name: `friend-${number}`, salt, publicKey });
  }
}

test('a stock lnd that is offline gets all of a breached channel, for each kind of channel', async () => {
  const cast = await startAll();
  const { victim, tower } = cast;
  await victim.cli('wtclient', 'add', tower.uri);
  const { cheat } = await revokeRichStates(cast);

  const used = await query(
    tower.databaseUrl,
    'select blob_type from sessions where update_count > 0 order by 1',
  );
  expect(used.map((session) => session.blob_type)).toEqual([2, 6, 10, 26]);
  await expectJustice(cast, cheat);
});

test('a stock lnd that is offline gets its money through a tower that has only a peer', async () => {
  const cast = await startAll((node) => ['--peer', node.peerAddress]);
  await cast.victim.cli('wtclient', 'add', cast.tower.uri);
  const { cheat } = await revokeRichStates(cast, ['anchors', 'taproot']);
  await expectJustice(cast, cheat);
  const { watch } = JSON.parse((await cast.tower.run(['status', '--json'])).stdout);
  expect(watch.nodes).toMatchObject([{ name: `p2p ${cast.node.peerAddress}`, state: 'ok' }]);
});

test('a stock lnd backs up through one of 100 invites, and what it stored outlasts the invite', async () => {
  const cast = await startAll();
  const { victim, cheater, tower } = cast;
  const invite = async (...words) => {
    const { code, stdout, stderr } = await tower.run(['invite', ...words, '--json']);
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  };
  await inviteFriends(tower, 99);
  const { uris } = await invite('add', 'victim');
  expect(uris[0]).not.toBe(tower.uri);

  await victim.cli('wtclient', 'add', uris[0]);
  const { channels, cheat } = await revokeRichStates(cast, ['anchors']);
  const stored = async () => {
    const { invites } = await invite('list');
    expect(invites).toHaveLength(100);
    return invites.filter(({ updates }) => updates > 0).map(({ name, updates }) => ({ name, updates }));
  };
  const status = async () => JSON.parse((await tower.run(['status', '--json'])).stdout);
  const victimIn = ({ nodes }) => nodes.find(({ name }) => name === 'victim');
  // Nothing that lnd does in the usual course counts as a refusal.
  const usual = await status();
  expect([usual.problems, victimIn(usual).state]).toEqual([[], 'ok']);
  await invite('revoke', 'victim');
  const backups = await acknowledgedStates(victim);
  expect(await stored()).toEqual([{ name: 'victim', updates: backups }]);

  const refusals = () => victim.output().match(/unable to (dial tower|send state update)/g)?.length ?? 0;
  const before = refusals();
  await pay(victim, cheater, channels[0], 1000);
  await expect.poll(refusals, PATIENCE).toBeGreaterThan(before);
  expect(await acknowledgedStates(victim)).toBe(backups);
  expect(await stored()).toEqual([{ name: 'victim', updates: backups }]);
  expect(victimIn(await status()).refusal).toMatchObject({ cause: 'revoked' });

  await expectJustice(cast, cheat);
  expect((await status()).breaches.most_urgent).toMatchObject([{ node: { name: 'victim' } }]);
});
