// Core Lightning's stock plugin through a move from teosd.
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { parseDisplayHash } from '../../wire/hash.js';
import { breachLocator } from '../../wire/teos.js';
import { fingerprint, newHome } from '../import/importing.js';
import { expectInMempool, mineBreach, PATIENCE, runJson } from '../import/justice.js';
import { spawnTower } from '../support/cli.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { startTeosPlugin } from '../support/peers/teos-plugin.js';
import { startTeosd } from '../support/peers/teosd.js';
import { revokedStates } from '../support/peers/towercheck.js';

test('a user of teosd goes on after the move, and breaches before, during and after it are punished', async (context) => {
  requirePrograms(context, 'bitcoind', 'teosd', 'watchtower-client', 'towercheck');
  const node = await forThisTest(startBitcoind({ args: ['-persistmempool=0'] }));
  const [before, during, after, fresh] = await revokedStates(node);
  const old = await forThisTest(startTeosd(node));
  const plugin = await forThisTest(startTeosPlugin());
  const register = () => plugin.call('registertower', [`${old.towerId}@127.0.0.1:${old.port}`]);
  const backUp = (state) => plugin.revoke(state.breachTxid, state.justiceTx);
  const locatorOf = (state) => breachLocator('rust', parseDisplayHash(state.breachTxid)).toString('hex');
  const statusOf = async (state) =>
    (await plugin.call('getappointment', [old.towerId, locatorOf(state)])).status;
  const subscription = async () => {
    const info = await plugin.call('getsubscriptioninfo', [old.towerId]);
    return { ...info, locators: info.locators.sort() };
  };
  await register();
  for (const state of [before, during, after]) await backUp(state);
  await mineBreach(node, before);
  await expect.poll(() => statusOf(before), PATIENCE).toBe('dispute_responded');
  const lastSeen = await subscription();

  const home = await newHome({ embedded: true });
  expect((await home.run(['import', 'teos', old.database])).stderr).toContain(
    `in use: teosd (pid ${old.pid()})`,
  );
  await old.stop();
  // The node forgets the penalty that teosd sent, so it confirms only if the new tower sends it again.
  await node.restart();
  await mineBreach(node, during);
  await node.mine(10);
  expect(await node.rpc('gettxout', before.justiceTxid, 0)).toBeNull();
  const source = fingerprint(dirname(old.database));
  expect(await runJson(home, ['import', 'teos', old.database])).toMatchObject({
    teos_id: old.towerId,
    in_database: { users: 1, appointments: 3, trackers: 1 },
  });
  expect(fingerprint(dirname(old.database))).toEqual(source);

  const tower = await spawnTower([...home.flags, ...node.flags, '--teos-listen', `127.0.0.1:${old.port}`]);
  expect(tower.info.teos_id).toBe(old.towerId);
  await expectInMempool(node, [before.justiceTxid, during.justiceTxid]);
  expect(await subscription()).toEqual(lastSeen);
  expect([await statusOf(before), await statusOf(after)]).toEqual(['dispute_responded', 'being_watched']);

  await backUp(fresh);
  expect((await register()).subscription_expiry).toBeGreaterThan(lastSeen.subscription_expiry);
  expect((await plugin.call('listtowers'))[old.towerId]).toMatchObject({
    status: 'reachable',
    pending_appointments: [],
    invalid_appointments: [],
  });
  for (const state of [after, fresh]) {
    await mineBreach(node, state);
    await expectInMempool(node, [state.justiceTxid]);
  }
  await node.mine(1);
  const states = async () => (await runJson(tower, ['breaches', 'list'])).breaches.map(({ state }) => state);
  await expect.poll(states, PATIENCE).toEqual(Array(4).fill('confirmed'));
});
