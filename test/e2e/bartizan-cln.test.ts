// A real Core Lightning with our plugin. It is cheated while it is offline, or says beforehand that it could be.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { displayHash } from '../../wire/hash.js';
import { parseTransaction } from '../../wire/transaction.js';
import { mockSocks, mockTeos } from '../client/mock-towers.js';
import { spawnTower } from '../support/cli.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { freePort, waitFor } from '../support/peers/daemon.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import {
  LIGHTNING_PROGRAMS,
  openLightningChannel,
  payLightning,
  startLightningd,
} from '../support/peers/lightningd.js';
import { programPath } from '../support/peers/programs.js';
import { bartizanPlugin } from '../support/peers/teos-plugin.js';
import { startTeosd } from '../support/peers/teosd.js';

const SLOW = { timeout: 120_000, interval: 250 };
const ours = () => [`--plugin=${bartizanPlugin()}`, '--dev-watchtower-max-retry-interval=1'];

async function twoNodes(context, { victimArgs = ours(), cheaterArgs = [], needs = [] } = {}) {
  requirePrograms(context, ...LIGHTNING_PROGRAMS, ...needs);
  const node = await forThisTest(startBitcoind());
  await node.mine(1);
  const victim = await forThisTest(startLightningd(node, { args: victimArgs }));
  const cheater = await forThisTest(startLightningd(node, { args: cheaterArgs }));
  return {
    ...{ node, victim, cheater },
    status: () => victim.cli('towerstatus'),
    commitment: async () =>
      parseTransaction(Buffer.from((await cheater.cli('dev-sign-last-tx', victim.id)).tx, 'hex')),
    reconnect: () => waitFor('the peers', () => cheater.cli('connect', `${victim.id}@${victim.address}`)),
  };
}

async function ourTower(node, args = []) {
  const tower = await spawnTower([...node.flags, '--teos-listen', `127.0.0.1:${await freePort()}`, ...args]);
  return Object.assign(tower, { teosUri: `${tower.info.teos_id}@${tower.info.teos_listeners[0]}` });
}

/** Returns a state of the cheater's, with 900,000 sat, that is now revoked. */
async function revokeRichState({ node, victim, cheater, commitment }) {
  await openLightningChannel(node, cheater, victim);
  await payLightning(cheater, victim, 100_000);
  const breach = await commitment();
  await payLightning(cheater, victim, 400_000);
  return breach;
}

/** Mines the breach, and resolves to the id of the transaction by which a tower spends it. */
async function publish(node, breach) {
  const { hash } = await node.rpc('generateblock', 'raw(51)', [breach.raw.toString('hex')]);
  const outputs = breach.outputs.map((_, vout) => ({ txid: displayHash(breach.txid), vout }));
  const spending = async () =>
    (await node.rpc('gettxspendingprevout', outputs)).find((each) => each.spendingtxid);
  return { hash, penalty: (await waitFor('the penalty', spending)).spendingtxid };
}

async function expectMoneyBack({ node, victim, cheater }, breach, leastSat = 880_000) {
  await Promise.all([victim.stop(), cheater.stop()]);
  const { penalty } = await publish(node, breach);
  await node.mine(1);
  await victim.start();
  const swept = async () => (await victim.cli('listfunds')).outputs.find(({ txid }) => txid === penalty);
  await expect.poll(swept, SLOW).toMatchObject({ status: 'confirmed' });
  expect((await swept()).amount_msat / 1000).toBeGreaterThan(leastSat);
}

const GUARDED = { protected: true, channels: [{ revoked: 4, guarded: 4, unguarded: 0 }] };

test('it gets its money through our tower, and drops the penalties when the channel is closed for good', async (context) => {
  const world = await twoNodes(context);
  const { node, victim, status } = world;
  const tower = await ourTower(node);
  await victim.cli('registertower', tower.teosUri);
  const breach = await revokeRichState(world);
  await expect.poll(status, SLOW).toMatchObject(GUARDED);
  expect(await victim.cli('pingtower', tower.info.teos_id)).toBe('Tower is reachable');
  expect(victim.output()).not.toMatch(/BROKEN.*plugin-bartizan-cln|is not protected/);
  expect(victim.output()).toContain('plugin-bartizan-cln: ready');
  await expectMoneyBack(world, breach);

  await expect.poll(status, SLOW).toMatchObject({ protected: true, channels: [{ state: 'ONCHAIN' }] });
  await waitFor('the node to forget the channel', async () => {
    await node.mine(25);
    await victim.synced();
    return (await victim.cli('listclosedchannels')).closedchannels.length > 0;
  });
  await expect.poll(status, SLOW).toMatchObject({ protected: true, channels: [], towers: [{ held: 0 }] });
});

test('it gets its money through teosd, after renewing a subscription that would have run out', async (context) => {
  const world = await twoNodes(context, { needs: ['teosd'] });
  const { node, victim, status } = world;
  const breach = await revokeRichState(world);
  const teosd = await forThisTest(startTeosd(node, { subscription_duration: 20, expiry_delta: 1 }));
  const first = await victim.cli('registertower', teosd.towerId, '127.0.0.1', teosd.port);
  const receipt = () => victim.cli('getregistrationreceipt', teosd.towerId);
  await node.mine(12);
  await expect.poll(receipt, SLOW).toMatchObject({ subscription_expiry: first.subscription_expiry + 20 });
  await node.mine(12);
  await expect.poll(status, SLOW).toMatchObject(GUARDED);
  expect((await receipt()).subscription_start).toBe(first.subscription_start);
  await expectMoneyBack(world, breach);
});

test('it gets its money through a tower that was added later, and that then lost its data', async (context) => {
  const world = await twoNodes(context);
  const { node, victim, status } = world;
  const breach = await revokeRichState(world);
  expect(await status()).toMatchObject({
    protected: false,
    channels: [{ revoked: 4, guarded: 0, unguarded: 4, reason: expect.stringContaining('no tower') }],
  });
  await victim.restart();
  const tower = await ourTower(node);
  const { user_id } = await victim.cli('registertower', tower.teosUri);
  await expect.poll(status, SLOW).toMatchObject(GUARDED);

  expect(await tower.run(['teos', 'delete-user', user_id, '--yes'])).toMatchObject({ code: 0 });
  await expect.poll(status, SLOW).toMatchObject(GUARDED);
  expect(victim.output()).toContain('has lost appointments: 4 are sent again');
  await expectMoneyBack(world, breach);
});

test("it follows the node's proxy settings, and stops by its name", async (context) => {
  requirePrograms(context, ...LIGHTNING_PROGRAMS);
  const node = await forThisTest(startBitcoind());
  await node.mine(1);
  const [onion, plain] = [await mockTeos(), await mockTeos()];
  const socks = await mockSocks({ 'tower.onion': onion.port, localhost: plain.port });
  const args = [...ours(), `--proxy=127.0.0.1:${socks.address.port}`];
  const victim = await forThisTest(startLightningd(node, { args }));
  await victim.cli('registertower', `${onion.id}@tower.onion`);
  await victim.cli('registertower', plain.id, 'localhost', plain.port);
  expect(new Set(socks.asked)).toEqual(new Set(['tower.onion:9814']));

  await victim.restart(['--always-use-proxy=true']);
  expect(await victim.cli('towerstatus')).toMatchObject({
    towers: [{ confirmed: true }, { confirmed: true }],
  });
  expect(socks.asked).toContain(`localhost:${plain.port}`);
  await victim.cli('plugin', 'stop', 'bartizan-cln');
  await expect(victim.cli('towerstatus')).rejects.toThrow();
});

test('with unequal delays it says so before any state is revoked, and then of each', async (context) => {
  const { node, victim, cheater, status } = await twoNodes(context, {
    victimArgs: [...ours(), '--watchtime-blocks=144'],
    cheaterArgs: ['--watchtime-blocks=720'],
  });
  await victim.cli('registertower', (await ourTower(node)).teosUri);
  await openLightningChannel(node, cheater, victim);
  await expect
    .poll(victim.output, SLOW)
    .toMatch(/UNUSUAL.*is not protected.*wait 144 blocks and this node 720/);
  expect(await status()).toMatchObject({ protected: false, channels: [{ revoked: 0 }] });
  await payLightning(cheater, victim, 100_000);
  expect((await status()).channels).toMatchObject([
    { revoked: 2, guarded: 0, unguarded_states: [{ first: 0, last: 1, cause: 'unequal_delays' }] },
  ]);
});

test("it takes over from rust-teos's plugin, whose pending appointment brings the money", async (context) => {
  const world = await twoNodes(context, { victimArgs: [], needs: ['watchtower-client'] });
  const { node, victim, status } = world;
  await victim.restart([`--plugin=${programPath('watchtower-client')}`]);
  const tower = await ourTower(node);
  const receipt = await victim.cli('registertower', tower.teosUri);
  await tower.stop();
  const breach = await revokeRichState(world);
  const pending = async () =>
    (await victim.cli('listtowers'))[tower.info.teos_id].pending_appointments.sort();
  await expect.poll(pending, SLOW).toHaveLength(4);
  const theirs = await pending();

  await victim.restart(ours());
  expect(await pending()).toEqual(theirs);
  expect(await victim.cli('getregistrationreceipt', tower.info.teos_id)).toEqual(receipt);
  await tower.start();
  await expect.poll(pending, SLOW).toEqual([]);
  expect(await status()).toMatchObject({
    protected: false,
    channels: [{ revoked: 4, unguarded_states: [{ first: 0, last: 3, cause: 'before_plugin' }] }],
  });
  await expectMoneyBack(world, breach);
});

/** Finds the states' numbers, which a commitment hides behind that of the first. */
function numbered(first, commitments) {
  const hidden = ({ lockTime, inputs }) =>
    (BigInt(inputs[0].sequence & 0xffffff) << 24n) | BigInt(lockTime & 0xffffff);
  return commitments.map((commitment) => ({ commitment, state: Number(hidden(commitment) ^ hidden(first)) }));
}

/** Publishes each guarded one in turn, on the same block. Resolves to how many were punished. */
async function expectPunishedUnlessListed({ node, victim, cheater, status }, states) {
  const [{ revoked, dust, unguarded_states }] = (await status()).channels;
  await Promise.all([victim.stop(), cheater.stop()]);
  const isListed = (state) => unguarded_states.some(({ first, last }) => first <= state && state <= last);
  const guarded = states.filter(({ state }) => state >= dust && state < revoked + dust && !isListed(state));
  for (const { commitment } of guarded) {
    const { hash } = await publish(node, commitment);
    await node.rpc('invalidateblock', hash);
  }
  return guarded.length;
}

test('after kill -9 of the plugin, the tower and the node amid payments, each state is punished or listed', async (context) => {
  const world = await twoNodes(context);
  const { node, victim, cheater, status, commitment, reconnect } = world;
  const tower = await ourTower(node);
  await victim.cli('registertower', tower.teosUri);
  await openLightningChannel(node, cheater, victim);
  const first = await commitment();

  const seen = new Map();
  let [isPaying, paid] = [true, 0];
  const repeat = async (work) => {
    while (isPaying) await work().catch(() => sleep(200));
  };
  const loops = [
    repeat(async () => {
      const { bolt11 } = await victim.cli('invoice', 5_000_000, crypto.randomUUID(), 'test');
      await cheater.cli('-k', 'xpay', `invstring=${bolt11}`, 'retry_for=1');
      paid += 1;
      await sleep(300);
    }),
    repeat(() => commitment().then((each) => seen.set(displayHash(each.txid), each))),
  ];
  const morePayments = async (count) => {
    const goal = paid + count;
    await waitFor('payments', () => paid >= goal);
  };
  const killPlugin = () => process.kill(victim.pluginPid(bartizanPlugin()), 'SIGKILL');
  try {
    await morePayments(2);
    killPlugin();
    await morePayments(2);
    await victim.cli(
      '-k',
      'plugin',
      'subcommand=start',
      `plugin=${bartizanPlugin()}`,
      'dev-watchtower-max-retry-interval=1',
    );
    await morePayments(1);
    await tower.kill();
    await morePayments(2);
    await waitFor('an HTLC', async () => (await victim.cli('listpeerchannels')).channels[0].htlcs.length > 0);
    killPlugin();
    await victim.kill();
    await Promise.all([tower.start(), victim.start()]);
    await reconnect();
    await morePayments(2);
  } finally {
    isPaying = false;
    await Promise.all(loops);
  }
  await payLightning(cheater, victim, 1000);

  await expect
    .poll(status, SLOW)
    .toMatchObject({ protected: false, towers: [{ confirmed: true, pending: 0 }] });
  const [channel] = (await status()).channels;
  const [{ state: current }] = numbered(first, [await commitment()]);
  expect(channel.revoked).toBe(current);
  expect(channel.unguarded).toBeGreaterThanOrEqual(2);
  expect(new Set(channel.unguarded_states.map(({ cause }) => cause))).toEqual(new Set(['missed']));
  expect(victim.output()).toMatch(/UNUSUAL.*a gap in commitnum/);
  const punished = await expectPunishedUnlessListed(world, numbered(first, [...seen.values()]));
  console.log(`${channel.revoked} revoked, ${channel.unguarded} listed, ${punished} published and punished`);
  expect(punished).toBeGreaterThanOrEqual(6);
});

test('a channel of its own is protected despite its first states of dust, until it is spliced', async (context) => {
  const world = await twoNodes(context);
  const { node, victim, cheater, status, commitment } = world;
  await victim.cli('registertower', (await ourTower(node)).teosUri);
  await openLightningChannel(node, victim, cheater);
  const first = await commitment();
  await payLightning(victim, cheater, 300_000);
  expect(await status()).toMatchObject({ protected: true, channels: [{ revoked: 0, dust: 2 }] });
  await payLightning(victim, cheater, 10_000);
  await expect.poll(status, SLOW).toMatchObject({ protected: true, channels: [{ guarded: 2, dust: 2 }] });
  expect(victim.output()).not.toContain('is not protected');

  const channel = async () => (await victim.cli('listpeerchannels')).channels[0];
  await victim.cli('splicein', (await channel()).channel_id, 100_000);
  await expect.poll(victim.output, SLOW).toMatch(/UNUSUAL.*during a splice/);
  await payLightning(victim, cheater, 10_000);
  await waitFor('the splice', async () => {
    await node.mine(1);
    await Promise.all([victim.synced(), cheater.synced()]);
    return (await channel()).state === 'CHANNELD_NORMAL';
  });
  await status();
  const afterSplice = [];
  for (let count = 0; count < 3; count++) {
    afterSplice.push(await commitment());
    await payLightning(victim, cheater, 10_000);
  }
  await expect.poll(status, SLOW).toMatchObject({
    protected: false,
    channels: [{ revoked: 10, guarded: 6, unguarded_states: [{ first: 4, last: 7, cause: 'splice' }] }],
  });

  // The state that was current when the splice locked is revoked later, and its penalty is for the old funding.
  const [tower] = Object.keys(await victim.cli('listtowers'));
  const { locators } = await victim.cli('getsubscriptioninfo', tower);
  const isHeld = ({ txid }) => locators.includes(txid.toString('hex', 0, 16));
  expect(afterSplice.map(isHeld)).toEqual([false, true, true]);
  expect(await expectPunishedUnlessListed(world, numbered(first, afterSplice))).toBe(2);
});
