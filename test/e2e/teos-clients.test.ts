// The stock Eye of Satoshi clients against a real tower process.
import { expect, test } from 'vitest';
import { parseAddress } from '../../src/common/address.js';
import { ANYONE_CAN_SPEND, makeRevokedState } from '../../src/demo/revoked-state.js';
import { displayHash, parseDisplayHash } from '../../wire/hash.js';
import { breachLocator } from '../../wire/teos.js';
import { spawnTower } from '../support/cli.js';
import { query } from '../support/database.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { startPostgres } from '../support/peers/postgres.js';
import { pythonTeosClient } from '../support/peers/teos-client.js';
import { startTeosPlugin } from '../support/peers/teos-plugin.js';

const SLOW = { timeout: 120_000, interval: 250 };

/** A revoked state as the clients take it. With `funding` it can be published. */
function revoked(seed, funding = undefined) {
  const { breach, justice } = makeRevokedState({ seed, funding, outputs: 'toLocal' });
  return {
    txid: displayHash(breach.txid),
    breach: breach.raw.toString('hex'),
    penalty: justice.raw.toString('hex'),
    penaltyTxid: displayHash(justice.txid),
    locator: (dialect = 'rust') => breachLocator(dialect, breach.txid).toString('hex'),
  };
}

/** A node at height 110, and revoked states that spend its first coins. */
async function fundedNode(count) {
  const node = await forThisTest(startBitcoind());
  const blocks = await node.mine(110, ANYONE_CAN_SPEND.regtestAddress);
  const states = [];
  for (const hash of blocks.slice(0, count)) {
    const [coinbase] = (await node.rpc('getblock', hash)).tx;
    states.push(revoked(hash, { txid: parseDisplayHash(coinbase), index: 0, value: 50_0000_0000n }));
  }
  return { node, states };
}

async function teosTower(args) {
  const tower = await spawnTower(['--teos-listen', '127.0.0.1:0', ...args]);
  const scanned = async () =>
    (await query(tower.databaseUrl, 'select max(height) from scanned_blocks'))[0].max;
  return {
    tower,
    id: tower.info.teos_id,
    port: parseAddress(tower.info.teos_listeners[0], 0).port,
    caughtUp: async (node) => expect.poll(scanned, SLOW).toBe(await node.rpc('getblockcount')),
  };
}

async function registeredPlugin({ id, port }) {
  const plugin = await forThisTest(startTeosPlugin());
  const receipt = await plugin.call('registertower', [`${id}@127.0.0.1:${port}`]);
  const summary = async () => (await plugin.call('listtowers'))[id];
  return {
    ...plugin,
    receipt,
    summary,
    backUp: (state) => plugin.revoke(state.txid, state.penalty),
    get: (state) => plugin.call('getappointment', [id, state.locator()]),
    /** The tower is in good standing, and both sides agree that it holds these states. */
    async expectHeld(states) {
      const settled = { status: 'reachable', pending_appointments: [], invalid_appointments: [] };
      await expect.poll(summary, SLOW).toMatchObject(settled);
      const locators = states.map((state) => state.locator()).sort();
      expect(Object.keys((await plugin.call('gettowerinfo', [id])).appointments)).toEqual(
        expect.arrayContaining(locators),
      );
      expect((await plugin.call('getsubscriptioninfo', [id])).locators.sort()).toEqual(locators);
    },
  };
}

async function publish(node, { breach }) {
  await node.rpc('sendrawtransaction', breach, 0);
  await node.mine(1);
}

async function expectPunished(node, { penaltyTxid }) {
  await expect.poll(() => node.rpc('getrawmempool'), SLOW).toContain(penaltyTxid);
  await node.mine(1);
  expect((await node.rpc('gettxout', penaltyTxid, 0)).confirmations).toBe(1);
}

const responded = (state) => ({
  dispute_txid: state.txid,
  penalty_txid: state.penaltyTxid,
  penalty_rawtx: state.penalty,
});

test("python-teos's client registers, backs up and sees its breach punished", async (context) => {
  requirePrograms(context, 'bitcoind', 'teos-client');
  const {
    node,
    states: [state],
  } = await fundedNode(1);
  const { id, port, caughtUp } = await teosTower(node.flags);
  await caughtUp(node);
  const client = await forThisTest(pythonTeosClient(port));
  const locator = state.locator('python');

  expect(await client.run('register', id)).toMatch(/Available slots: 10000\n.*block 4430/);
  expect(await client.run('get_appointment', locator)).toContain('not_found');
  const appointment = JSON.stringify({ tx: state.penalty, tx_id: state.txid, to_self_delay: 20 });
  expect(await client.run('add_appointment', appointment)).toMatch(
    /accepted and signed[^]*Appointment saved/,
  );
  expect((await client.query('get_appointment', locator)).status).toBe('being_watched');
  expect(await client.query('get_subscription_info')).toEqual({
    available_slots: 9999,
    subscription_expiry: 4430,
    appointments: [locator],
  });

  await publish(node, state);
  await expectPunished(node, state);
  expect(await client.query('get_appointment', locator)).toEqual({
    locator,
    status: 'dispute_responded',
    appointment: { locator, ...responded(state) },
  });
});

test('the plugin registers, backs up, sees its breaches punished and gets its slots back', async (context) => {
  requirePrograms(context, 'bitcoind', 'watchtower-client');
  const {
    node,
    states: [state, late, idle],
  } = await fundedNode(3);
  const teos = await teosTower(node.flags);
  await teos.caughtUp(node);
  const plugin = await registeredPlugin(teos);
  expect(plugin.receipt).toMatchObject({
    available_slots: 10_000,
    subscription_start: 110,
    subscription_expiry: 4430,
  });
  expect(await plugin.call('pingtower', [teos.id])).toBe('Tower is reachable');

  await plugin.backUp(state);
  await plugin.backUp(idle);
  expect((await plugin.get(state)).status).toBe('being_watched');
  await publish(node, state);
  await expectPunished(node, state);
  expect(await plugin.get(state)).toEqual({ status: 'dispute_responded', appointment: responded(state) });

  await publish(node, late);
  await node.mine(10);
  await teos.caughtUp(node);
  await plugin.backUp(late);
  await expectPunished(node, late);
  await plugin.expectHeld([state, late, idle]);
  expect(await query(teos.tower.databaseUrl, 'select csv_delay::int from breaches')).toEqual([
    { csv_delay: 144 },
    { csv_delay: 144 },
  ]);

  await node.mine(100);
  await expect
    .poll(() => plugin.call('getsubscriptioninfo', [teos.id]), SLOW)
    .toMatchObject({ available_slots: 9999, locators: [idle.locator()] });
  expect(await plugin.get(state)).toMatchObject({ error_code: 36 });
});

test('the plugin loses nothing across a crash of Postgres, and a state from meanwhile is guarded', async (context) => {
  requirePrograms(context, 'bitcoind', 'watchtower-client');
  const {
    node,
    states: [meanwhile],
  } = await fundedNode(1);
  const postgres = await forThisTest(startPostgres());
  const teos = await teosTower([...node.flags, '--database-url', postgres.url]);
  await teos.caughtUp(node);
  const plugin = await registeredPlugin(teos);
  const states = Array.from({ length: 30 }, (_, seed) => revoked(seed));

  for (const state of states.slice(0, 10)) await plugin.backUp(state);
  const crashing = postgres.kill();
  for (const state of states.slice(10, 20)) await plugin.backUp(state);
  await crashing;
  await plugin.backUp(meanwhile);
  await expect.poll(() => plugin.log.join('\n'), SLOW).toContain('Cannot renew registration');
  expect((await plugin.summary()).pending_appointments).toContain(meanwhile.locator());

  await postgres.start();
  await plugin.expectHeld([...states.slice(0, 20), meanwhile]);
  for (const state of states.slice(20)) await plugin.backUp(state);
  await plugin.expectHeld([...states, meanwhile]);
  await publish(node, meanwhile);
  await expectPunished(node, meanwhile);
});

test('the plugin loses nothing while the tower restarts under it, with no node at all', async (context) => {
  requirePrograms(context, 'watchtower-client');
  const teos = await teosTower([]);
  const plugin = await registeredPlugin(teos);
  const states = [];
  const backUpAnother = () => {
    states.push(revoked(states.length));
    return plugin.backUp(states.at(-1));
  };
  for (let round = 0; round < 3; round++) {
    await backUpAnother();
    const inFlight = [1, 2, 3, 4].map(backUpAnother);
    await Promise.race(inFlight);
    const stopping = teos.tower.stop();
    do await backUpAnother();
    while ((await plugin.summary()).status === 'reachable');
    await Promise.all([stopping, ...inFlight]);
    await teos.tower.start();
    await plugin.expectHeld(states);
  }
});

test('the plugin renews by itself: forgotten, lapsed, expired and out of slots', async (context) => {
  requirePrograms(context, 'bitcoind', 'watchtower-client');
  const { node } = await fundedNode(0);
  const teos = await teosTower([...node.flags, '--teos-slots=3', '--teos-duration=5', '--teos-grace=20']);
  await teos.caughtUp(node);
  const plugin = await registeredPlugin(teos);
  const states = Array.from({ length: 4 }, (_, seed) => revoked(seed));
  const command = async (...words) => JSON.parse((await teos.tower.run(['teos', ...words, '--json'])).stdout);

  await plugin.backUp(states[0]);
  await command('delete-user', plugin.receipt.user_id, '--yes');
  await plugin.backUp(states[1]);
  await plugin.expectHeld([states[1]]);

  await plugin.call('registertower', [`${teos.id}@127.0.0.1:${teos.port}`]);
  await node.mine(50);
  await expect.poll(() => command('user', plugin.receipt.user_id), SLOW).toMatchObject({ state: 'lapsed' });
  await teos.caughtUp(node);
  await plugin.backUp(states[2]);
  await plugin.expectHeld([states[2]]);

  await node.mine(10);
  await teos.caughtUp(node);
  await plugin.backUp(states[3]);
  await plugin.expectHeld(states.slice(2, 4));

  const beyondSlots = Array.from({ length: (await plugin.summary()).available_slots + 4 }, (_, seed) =>
    revoked(`more ${seed}`),
  );
  for (const state of beyondSlots) await plugin.backUp(state);
  await plugin.expectHeld([...states.slice(2, 4), ...beyondSlots]);
});
