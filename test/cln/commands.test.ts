// The plugin as lightningd starts it, and the commands that it shares with rust-teos's.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { mockSocks, mockTeos, newKey } from '../client/mock-towers.js';
import { spawnTower } from '../support/cli.js';
import { runProgram } from '../support/peers/programs.js';
import { bartizanPlugin } from '../support/peers/teos-plugin.js';
import { temporaryDirectory } from '../support/services.js';
import { guardedWorld, locatorsOf, newWorld } from './world.js';

const SIGNATURE = expect.stringMatching(/^\w{104}$/);

test('it gives its manifest without touching a file', async () => {
  const cwd = temporaryDirectory();
  const input = '{"jsonrpc": "2.0",\n\n"id": 1, "method": "getmanifest", "params": {}}';
  const output = await runProgram(process.execPath, [bartizanPlugin(), '--developer'], {
    input,
    cwd,
    env: {},
  });
  const { result } = JSON.parse(output);
  expect(Object.fromEntries(result.options.map((option) => [option.name, option.default]))).toEqual({
    'watchtower-port': 9814,
    'watchtower-max-retry-time': 3600,
    'watchtower-auto-retry-delay': 28_800,
    'dev-watchtower-max-retry-interval': 900,
  });
  expect(result.hooks).toMatchObject([{ name: 'commitment_revocation' }]);
  expect(readdirSync(cwd)).toEqual([]);
  expect(await runProgram(process.execPath, [bartizanPlugin(), '--help'])).toContain('plugin=');
});

test('a request that is not quite JSON gets an answer', async () => {
  const input = '{"jsonrpc":"2.0","id":"cli:1","method":"pingtower","params":[{"a" "b"}]}';
  expect(JSON.parse(await runProgram(process.execPath, [bartizanPlugin()], { input }))).toMatchObject({
    id: 'cli:1',
    error: { message: 'the parameters are not JSON' },
  });
});

test('a bad option is warned of, and only a chain that no tower watches disables it', async () => {
  const world = await newWorld();
  await world.start({ options: { 'watchtower-port': 70_000 }, configuration: { network: 'bitcoin' } });
  expect(await world.call('listtowers')).toEqual({});
  expect(world.plugin.warnings).toContain('watchtower-port must be from 1 to 65535, so 9814 is used');
  const { initialized } = await world.start({ configuration: { network: 'liquid' } });
  expect(initialized).toEqual({ disable: 'no tower watches the network liquid' });
});

test('every command works with our tower', async () => {
  const { info } = await spawnTower(['--teos-listen', '127.0.0.1:0']);
  const [id, address] = [info.teos_id, info.teos_listeners[0]];
  const world = await newWorld();
  const channel = world.openChannel();
  await world.start();
  const receipt = await world.call('registertower', [`${id}@${address}`]);
  const terms = { subscription_start: 0, subscription_expiry: 4320 };
  expect(receipt).toEqual({
    user_id: expect.any(String),
    available_slots: 10_000,
    ...terms,
    subscription_signature: SIGNATURE,
  });
  expect(world.plugin.log).toContain(`ready. User id = ${receipt.user_id}`);
  const [{ locator }] = await world.revoke(channel);
  expect(await world.status()).toMatchObject({ protected: true });

  await world.restart();
  const summary = { net_addr: `http://${address}`, available_slots: 9999, ...terms, status: 'reachable' };
  expect(await world.call('listtowers')).toEqual({
    [id]: { ...summary, pending_appointments: [], invalid_appointments: [] },
  });
  const signed = await world.call('getappointmentreceipt', { tower_id: id, locator });
  expect(signed).toEqual({ user_signature: SIGNATURE, start_block: 0, signature: SIGNATURE });
  expect(await world.call('gettowerinfo', { tower_id: id.toUpperCase() })).toEqual({
    ...summary,
    appointments: { [locator]: signed.signature },
    pending_appointments: {},
    invalid_appointments: {},
  });
  expect(await world.call('getregistrationreceipt', [id])).toEqual(receipt);
  expect(await world.call('getsubscriptioninfo', [id])).toEqual({
    available_slots: 9999,
    subscription_expiry: 4320,
    locators: [locator],
  });
  expect(await world.call('getappointment', [id, locator])).toEqual({
    appointment: { locator, encrypted_blob: expect.any(String), to_self_delay: 144 },
    status: 'being_watched',
  });
  expect(await world.call('getappointment', [id, '00'.repeat(16)])).toMatchObject({ error_code: 36 });
  await expect(world.call('getappointmentreceipt', [id, '00'.repeat(16)])).rejects.toThrow('Cannot find');
  expect(await world.call('pingtower', [id])).toBe('Tower is reachable');
  expect(await world.call('abandontower', [id])).toBe(`${id} successfully abandoned`);
  await world.restart();
  await expect(world.call('pingtower', [id])).rejects.toThrow('Unknown tower');
});

test('registertower takes each spelling, and stores nothing that is wrong', async () => {
  const [world, tower] = [await newWorld(), await mockTeos()];
  const { id, port } = tower;
  await world.start({ options: { 'watchtower-port': port } });
  const stranger = newKey().publicKey.toString('hex');
  for (const [params, fault] of [
    [[], 'tower_id: is missing'],
    [['02ab@127.0.0.1'], '66 hex digits'],
    [[id, '127.0.0.1', 70_000], 'above 65535'],
    [[id, '127.0.0.1', 'x'], 'port'],
    [[id, 'a b'], 'not an address'],
    [[tower.uri, '127.0.0.1'], 'give the host once'],
    [{ tower_id: id, hots: 'x' }, 'tower_id [host] [port]'],
    [[stranger, '127.0.0.1'], 'not by the tower id'],
    [[id, 'tower.onion'], 'proxy='],
  ])
    await expect(world.call('registertower', params)).rejects.toThrow(fault);
  expect(await world.call('listtowers')).toEqual({});

  const spellings = [
    [`${id}@127.0.0.1`],
    [id, '127.0.0.1'],
    [id, 'http://127.0.0.1', port],
    { tower_id: id, host: '127.0.0.1', port },
  ];
  for (const params of spellings) await world.call('registertower', params);
  expect(await world.call('listtowers')).toMatchObject({
    [id]: { net_addr: `http://127.0.0.1:${port}`, available_slots: tower.slots },
  });
});

test('pending and refused appointments are listed, and retrytower wakes a tower that rests', async () => {
  const { world, channel, tower } = await guardedWorld();
  await world.plugin.kill();
  await world.start({ options: { 'watchtower-max-retry-time': 1, 'dev-watchtower-max-retry-interval': 1 } });
  const summary = async () => (await world.call('listtowers'))[tower.id];
  tower.intercept = (route) =>
    route === '/add_appointment' ? [400, { error: 'no', error_code: 34 }] : undefined;
  const refused = await world.revoke(channel);
  await expect
    .poll(summary)
    .toMatchObject({ status: 'reachable', invalid_appointments: locatorsOf(refused) });
  tower.intercept = () => [503, { error: 'bitcoind is down', error_code: 32 }];
  const [{ locator }] = await world.revoke(channel);
  await expect.poll(summary).toMatchObject({ status: 'unreachable', pending_appointments: [locator] });
  expect((await world.call('gettowerinfo', [tower.id])).pending_appointments).toEqual({
    [locator]: { encrypted_blob: expect.any(String), to_self_delay: 144 },
  });

  tower.intercept = undefined;
  expect(await world.call('retrytower', [tower.id])).toBe(`Retrying ${tower.id}`);
  await expect
    .poll(summary)
    .toMatchObject({ status: 'reachable', pending_appointments: [], invalid_appointments: [] });
  expect(tower.held.size).toBe(2);
});

test("onion towers go through the node's proxy, and with always-use-proxy all do", async () => {
  const [world, onion, plain] = [await newWorld(), await mockTeos(), await mockTeos()];
  const socks = await mockSocks({ 'tower.onion': onion.port });
  const proxy = { type: 'ipv4', address: '127.0.0.1', port: socks.address.port };
  const channel = world.openChannel();
  await world.start({ configuration: { proxy, always_use_proxy: false } });
  await world.call('registertower', [`${onion.id}@tower.onion`]);
  await world.call('registertower', [plain.uri]);
  await world.revoke(channel);
  expect(await world.status()).toMatchObject({ towers: [{ held: 1 }, { held: 1 }] });
  expect(new Set(socks.asked)).toEqual(new Set(['tower.onion:9814']));

  await world.plugin.kill();
  plain.requests.length = 0;
  await world.start({ configuration: { proxy, always_use_proxy: true } });
  await world.revoke(channel);
  await world.status();
  await expect(world.call('pingtower', [plain.id])).rejects.toThrow('SOCKS5');
  expect([onion.held.size, plain.requests]).toEqual([2, []]);
});
