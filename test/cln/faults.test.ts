// Whatever happens to its disk, its towers or itself, the plugin answers the hook and tells what it has lost.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bartizanPlugin } from '../support/peers/teos-plugin.js';
import { causesOf, guardedWorld, heldBy, locatorsOf, newWorld, someState } from './world.js';

const CONTINUE = { result: 'continue' };
const saying = (text) => expect.stringContaining(text);

test('no answered hook is lost to kill -9, and a tower that hangs holds up none', async () => {
  const { world, channel, tower } = await guardedWorld();
  tower.intercept = () => true;
  const answered = await world.revoke(channel, 20);
  const { plugin } = world;
  const burst = Array.from({ length: 50 }, () => someState()).map((state) =>
    plugin
      .revoke(state.txid, state.penalty, channel.channel_id, channel.revoked++)
      .then(() => answered.push(state)),
  );
  await Promise.any(burst);
  await Promise.allSettled([plugin.kill(), ...burst]);

  tower.intercept = undefined;
  await world.start();
  await expect.poll(world.status).toMatchObject({ towers: [{ confirmed: true, pending: 0 }] });
  expect(heldBy(tower)).toEqual(expect.arrayContaining(locatorsOf(answered)));
  expect(await world.channelStatus()).toMatchObject({ revoked: 70, guarded: tower.held.size });
});

test('an appointment whose connection breaks in the middle is sent again', async () => {
  const { world, channel, tower } = await guardedWorld();
  tower.intercept = (route, body, response) => {
    tower.intercept = undefined;
    return Boolean(response.destroy());
  };
  const states = await world.revoke(channel);
  await expect.poll(() => heldBy(tower)).toEqual(locatorsOf(states));
});

test('hooks that lightningd sent before it died are kept, and the plugin then ends', async () => {
  const { world, channel } = await guardedWorld();
  const hooks = [someState(), someState()].map(({ txid, penalty }) =>
    world.plugin.revoke(txid, penalty, channel.channel_id, channel.revoked++),
  );
  world.plugin.child.stdout.destroy();
  world.plugin.child.stdin.end();
  await Promise.allSettled(hooks);
  expect(await world.plugin.exited).toBe(0);
  await world.start();
  expect(await world.status()).toMatchObject({ protected: true, channels: [{ guarded: 2 }] });
});

test('a file that cannot grow costs states, which show, and spoils no other', async () => {
  const { world, channel, tower } = await guardedWorld();
  await world.plugin.kill();
  // Writes are cut short at the limit and then fail, as on a full disk.
  await world.start({ command: ['sh', '-c', 'ulimit -f 4; exec "$0"', bartizanPlugin()] });
  await world.revoke(channel, 12);
  expect(await world.status()).toMatchObject({ protected: false, reason: saying('cannot be stored') });
  expect(world.plugin.warnings).toContainEqual(saying('cannot be stored'));

  await world.restart();
  await world.revoke(channel, 2);
  const status = await world.channelStatus();
  expect(causesOf(status)).toEqual([[tower.held.size - 2, 11, 'missed']]);
  expect(status.guarded).toBeGreaterThan(2);
});

test('penalties wait in memory for a folder that cannot be opened', async () => {
  const world = await newWorld();
  const channel = world.openChannel();
  writeFileSync(world.folder, 'in the way');
  expect((await world.start()).initialized).toEqual({});
  await world.revoke(channel, 2);
  expect(await world.status()).toMatchObject({ protected: false, channels: [{ unguarded: 2 }] });
  await expect(world.call('listtowers')).rejects.toThrow('cannot be stored');
  rmSync(world.folder);
  await expect.poll(() => world.plugin.log).toContainEqual(saying('are on disk now'));
  await world.addTower();
  expect(await world.status()).toMatchObject({ protected: true, channels: [{ guarded: 2 }] });
});

test('a second instance writes nothing until the first has gone', async () => {
  const { world, channel } = await guardedWorld();
  const first = world.plugin;
  await world.revoke(channel);
  const log = join(world.folder, 'channels', `${channel.channel_id}.log`);
  const before = readFileSync(log, 'utf8');
  await world.start();
  await world.revoke(channel);
  expect(await world.status()).toMatchObject({ protected: false, reason: saying('another process') });
  expect(readFileSync(log, 'utf8')).toBe(before);
  await first.kill();
  await expect.poll(world.status).toMatchObject({ protected: true, channels: [{ guarded: 2 }] });
});

test('each damaged file costs only what it held', async () => {
  const { world, channel, tower } = await guardedWorld();
  const other = await world.addTower();
  await world.revoke(channel, 4);
  await world.status();
  await world.restart(() => {
    const log = join(world.folder, 'channels', `${channel.channel_id}.log`);
    writeFileSync(log, readFileSync(log, 'utf8').replace('"state":1', '"state":9').slice(0, -30));
    for (const name of ['registration.json', 'health.json', `receipts/${channel.channel_id}.log`])
      writeFileSync(join(world.folder, 'towers', tower.id, name), '\0\0');
    writeFileSync(join(world.folder, 'towers', other.id, 'tower.json'), '{');
    writeFileSync(join(world.folder, 'channel-notes.json'), '[]');
    mkdirSync(join(world.folder, 'channels', 'unreadable.log'));
  });
  await world.revoke(channel);
  const status = await world.status();
  expect(status).toMatchObject({
    towers: [{ tower_id: tower.id, confirmed: true }],
    channels: [{ guarded: 3 }],
  });
  expect(causesOf(status.channels[0])).toEqual([
    [1, 1, 'missed'],
    [3, 3, 'missed'],
  ]);
  expect(status.warnings).toContainEqual(saying(`${other.id}/tower.json is damaged`));
});

test('a damaged key stops the towers and not the keeping, and is not replaced', async () => {
  const { world, channel } = await guardedWorld();
  const path = join(world.folder, 'teos-user.key');
  const key = readFileSync(path, 'utf8');
  await world.restart(() => writeFileSync(path, key.slice(1)));
  await world.revoke(channel);
  const status = await world.status();
  expect(status).toMatchObject({ protected: false, reason: saying('teos-user.key is damaged') });
  expect(JSON.stringify([status, world.plugin.log])).not.toContain(key.slice(1, 20));
  writeFileSync(path, key);
  expect(await world.status()).toMatchObject({ protected: true, channels: [{ guarded: 1 }] });
});

test('a hook is never answered with an error, which would end lightningd', async () => {
  const { world, channel } = await guardedWorld();
  const { txid, penalty } = someState();
  const good = { commitment_txid: txid, penalty_tx: penalty, channel_id: channel.channel_id, commitnum: 0 };
  const faults = [
    { channel_id: '../x' },
    { commitnum: -1 },
    { penalty_tx: 'xyz' },
    { penalty_tx: '00'.repeat(600_000) },
  ];
  for (const params of [null, [], ...faults.map((fault) => ({ ...good, ...fault }))])
    expect(await world.call('commitment_revocation', params)).toEqual(CONTINUE);
  world.plugin.child.stdin.write('junk {"method": 7} {not json}\n\n');
  await expect(world.call('nonsense')).rejects.toThrow('unknown method');
  expect(await world.channelStatus()).toMatchObject({ protected: false, revoked: 1, unguarded: 1 });
  expect(await world.call('commitment_revocation', { ...good, later_field: '}\n\n"' })).toEqual(CONTINUE);
  expect(await world.status()).toMatchObject({ protected: true });
});
