// `towerstatus` says protected only when it is so.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newKey } from '../client/mock-towers.js';
import { causesOf, guardedWorld, heldBy, locatorsOf, newWorld, someState } from './world.js';

const saying = (text) => expect.stringContaining(text);

test('it takes a tower that holds every state, and a later tower is sent the earlier ones', async () => {
  const world = await newWorld();
  await world.start();
  expect(await world.status()).toMatchObject({ protected: false, reason: saying('no tower'), channels: [] });
  const channel = world.openChannel();
  const states = await world.revoke(channel, 3);
  expect(causesOf(await world.channelStatus())).toEqual([[0, 2, 'no_tower']]);

  await world.restart();
  const tower = await world.addTower();
  expect(await world.status()).toMatchObject({
    protected: true,
    limit: saying('HTLC'),
    channels: [{ channel_id: channel.channel_id, protected: true, revoked: 3, guarded: 3, unguarded: 0 }],
  });
  expect(heldBy(tower)).toEqual(locatorsOf(states));

  await world.call('abandontower', [tower.id]);
  expect(await world.status()).toMatchObject({ protected: false, channels: [{ guarded: 0, unguarded: 3 }] });
});

test('a tower that fails guards nothing new, and protects nothing while it does not answer', async () => {
  const { world, channel, tower } = await guardedWorld();
  await world.revoke(channel, 2);
  expect(await world.status()).toMatchObject({ protected: true });
  tower.intercept = () => [503, { error: 'busy', error_code: 7 }];
  expect(await world.status()).toMatchObject({
    protected: false,
    reason: saying('busy'),
    channels: [{ guarded: 2 }],
  });
  await world.revoke(channel);
  expect(causesOf(await world.channelStatus())).toEqual([[2, 2, 'not_acknowledged']]);
  expect(world.plugin.warnings).toContainEqual(saying(`the tower ${tower.id} fails`));

  await world.addTower();
  expect(await world.status()).toMatchObject({
    protected: true,
    towers: [{ confirmed: false }, { confirmed: true }],
  });
});

test('states from before the plugin, gaps, and states after the last hook are all counted', async () => {
  const { world, channel } = await guardedWorld({ revoked: 5 });
  expect(await world.channelStatus()).toMatchObject({
    revoked: 5,
    unguarded: 5,
    reason: saying('before the plugin'),
  });
  await world.revoke(channel, 2);
  channel.revoked += 1;
  await world.revoke(channel);
  await expect
    .poll(() => world.plugin.warnings)
    .toContainEqual(expect.stringMatching(/\(commitnum 7\).*a gap/));
  await world.restart(() => (channel.revoked += 2));
  const status = await world.channelStatus();
  expect(status).toMatchObject({ protected: false, revoked: 11, guarded: 3, unguarded: 8 });
  expect(causesOf(status)).toEqual([
    [0, 4, 'before_plugin'],
    [7, 7, 'missed'],
    [9, 10, 'missed'],
  ]);
});

test('a node that gives no count is believed only after a hook, and one that is silent not at all', async () => {
  const { world, channel } = await guardedWorld();
  world.node.tellsCounts = false;
  await world.revoke(channel, 2);
  expect(await world.status()).toMatchObject({ protected: true });
  await world.restart();
  expect(await world.channelStatus()).toMatchObject({
    protected: false,
    guarded: 2,
    reason: saying('how many'),
  });
  await world.revoke(channel);
  expect(await world.status()).toMatchObject({ protected: true });
  world.node.isDown = true;
  expect(await world.status()).toMatchObject({
    protected: false,
    reason: saying('the node cannot be asked'),
  });
});

test('unequal delays are warned of at sight, and a node that signs the right one is believed', async () => {
  const { world } = await guardedWorld({ state: 'DUALOPEND_OPEN_INIT', their_to_self_delay: undefined });
  const [wrong, right] = [1, 2].map(() => world.openChannel({ our_to_self_delay: 720 }));
  world.plugin.notify('channel_state_changed');
  await expect
    .poll(() => world.plugin.warnings)
    .toContainEqual(saying(`${wrong.channel_id} is not protected`));
  expect(await world.status()).toMatchObject({
    protected: false,
    channels: [{ revoked: 0 }, { revoked: 0 }],
  });
  await world.revoke(wrong, 2, 720);
  await world.revoke(right, 2, 144);
  expect((await world.status()).channels).toMatchObject([
    { protected: false, guarded: 0, unguarded: 2, reason: saying('watchtime-blocks=720') },
    { protected: true, guarded: 2 },
  ]);
  expect(world.plugin.warnings.filter((line) => line.includes(wrong.channel_id))).toHaveLength(1);
});

test('a penalty that does not fit is unguarded, though the tower signs for it', async () => {
  const { world, channel, tower } = await guardedWorld();
  const revoke = (txid, penalty) => world.plugin.revoke(txid, penalty, channel.channel_id, channel.revoked++);
  await world.revoke(channel);
  await world.status();
  await world.revoke(channel, 1, 143);
  await expect.poll(() => world.plugin.warnings).toContainEqual(saying('does not fit'));
  await revoke(someState().txid, someState().penalty);
  await revoke(someState().txid, 'deadbeef');
  await world.revoke(channel);
  expect(causesOf(await world.channelStatus())).toEqual([[1, 3, 'invalid_penalty']]);
  expect(tower.held.size).toBe(5);
});

test('a leased channel is unguarded', async () => {
  const { world, channel } = await guardedWorld({ funding: { fee_paid_msat: 5000 } });
  expect(await world.status()).toMatchObject({ protected: false });
  await world.revoke(channel);
  expect(causesOf(await world.channelStatus())).toEqual([[0, 0, 'lease']]);
});

test('states of dust are set apart only when the plugin has watched them', async () => {
  const { world, channel } = await guardedWorld({ min_to_us_msat: 1e9 });
  Object.assign(channel, { revoked: 2, min_to_us_msat: 5e8 });
  await world.revoke(channel);
  const unwatched = world.openChannel({ min_to_us_msat: 1e9 });
  expect(await world.status()).toMatchObject({ protected: true });
  await world.restart(() => Object.assign(unwatched, { revoked: 4, min_to_us_msat: 5e8 }));
  await world.revoke(unwatched);
  expect((await world.status()).channels).toMatchObject([
    { protected: true, revoked: 1, guarded: 1, dust: 2 },
    { protected: false, revoked: 5, unguarded: 4, dust: 0 },
  ]);
});

test('the states of a splice are unguarded, also of one that the plugin did not see', async () => {
  const { world, channel } = await guardedWorld();
  await world.revoke(channel, 2);
  await world.status();
  channel.inflight = [{}];
  expect(await world.channelStatus()).toMatchObject({
    protected: false,
    unguarded: 0,
    reason: saying('splice'),
  });
  channel.inflight = [];
  expect(await world.status()).toMatchObject({ protected: true });

  await world.restart(() => (channel.funding_txid = 'f1'.repeat(32)));
  await world.status();
  await world.revoke(channel, 4);
  expect(causesOf(await world.channelStatus())).toEqual([[2, 3, 'splice']]);
});

test('a subscription is renewed in time, and one that has run out guards nothing', async () => {
  const { world, channel, tower } = await guardedWorld();
  await world.revoke(channel);
  const reach = (height) => {
    world.node.height = tower.height = height;
    world.plugin.notify('block_added');
  };
  reach(2259);
  expect(await world.status()).toMatchObject({ protected: true, towers: [{ subscription_expiry: 4420 }] });
  // Also while the channels cannot be read.
  world.node.channels = [{ ...channel, their_to_self_delay: undefined }];
  reach(2260);
  await expect.poll(() => tower.expiry).toBe(8740);
  world.node.channels = [channel];

  tower.intercept = (route) =>
    route === '/register' ? [403, { error: 'not allowed', error_code: 7 }] : undefined;
  reach(8739);
  expect(await world.status()).toMatchObject({ protected: true });
  await world.revoke(channel);
  await expect.poll(() => tower.held.size).toBe(2);
  reach(8740);
  const status = await world.status();
  expect(status).toMatchObject({ protected: false, towers: [{ status: 'subscription_error' }] });
  expect(causesOf(status.channels[0])).toEqual([[0, 1, 'subscription']]);
});

test('renewals do not hide a tower that is far behind the chain', async () => {
  const { world, tower } = await guardedWorld();
  for (const height of [12_000, 12_001, 12_002]) {
    world.node.height = height;
    expect(await world.status()).toMatchObject({ protected: false, reason: saying('behind the chain') });
  }
  expect(tower.expiry).toBe(8740);
});

test('a tower that has lost some or all is sent it again, and one that only pretends protects nothing', async () => {
  const { world, channel, tower } = await guardedWorld();
  const states = await world.revoke(channel, 5);
  await world.status();
  for (const lose of [() => tower.held.delete(states[2].locator), tower.wipe]) {
    lose();
    expect(await world.status()).toMatchObject({ protected: true });
    expect(heldBy(tower)).toEqual(locatorsOf(states));
  }
  expect(tower.requests.filter((route) => route === '/add_appointment')).toHaveLength(5 + 1 + 5);

  tower.intercept = () => void tower.held.clear();
  const status = await world.status();
  expect(status).toMatchObject({ protected: false, towers: [{ held: 0, invalid: 5 }] });
  expect(causesOf(status.channels[0])).toEqual([[0, 4, 'refused']]);
});

test('a tower that signs with another key counts for nothing, also after a restart', async () => {
  const { world, channel, tower } = await guardedWorld();
  await world.revoke(channel);
  await world.status();
  tower.signer = newKey();
  const [{ locator }] = await world.revoke(channel);
  await expect
    .poll(() => world.call('gettowerinfo', [tower.id]))
    .toMatchObject({
      misbehaving_proof: { locator, recovered_id: tower.signer.publicKey.toString('hex') },
    });
  world.plugin.notify('shutdown');
  await world.plugin.exited;
  await world.start();
  expect(await world.status()).toMatchObject({
    towers: [{ status: 'misbehaving' }],
    channels: [{ guarded: 0 }],
  });
  tower.signer = tower.key;
  await world.call('retrytower', [tower.id]);
  expect(await world.status()).toMatchObject({ protected: true });
});

test('penalties go only when the node says that the channel is closed for good', async () => {
  const { world, channel, tower } = await guardedWorld({ revoked: 1 });
  await world.revoke(channel);
  const files = ['channels', `towers/${tower.id}/receipts`].map((folder) =>
    join(world.folder, folder, `${channel.channel_id}.log`),
  );
  channel.state = 'AWAITING_UNILATERAL';
  expect(await world.status()).toMatchObject({ protected: false });
  channel.state = 'ONCHAIN';
  expect(await world.status()).toMatchObject({ protected: true, channels: [{ unguarded: 1 }] });
  world.node.channels = [];
  expect(await world.channelStatus()).toMatchObject({ protected: false, reason: saying('does not list') });
  expect(files.map(existsSync)).toEqual([true, true]);
  world.node.closed = [channel];
  expect(await world.status()).toMatchObject({ protected: true, channels: [] });
  expect(files.map(existsSync)).toEqual([false, false]);
});
