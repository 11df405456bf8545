import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { withLock } from '../../src/client/lock.js';
import { temporaryDirectory } from '../support/services.js';
import { mockTeos, mockWtwire } from './mock-towers.js';
import { openClient, somePenalty, someUpdate } from './samples.js';

async function used() {
  const directory = join(temporaryDirectory(), 'new', 'client');
  const [teos, wtwire, client] = [await mockTeos(), await mockWtwire(), await openClient({ directory })];
  await client.register(teos.uri);
  await client.openSession(wtwire.uri);
  const { id } = await client.queueAppointment(somePenalty());
  await client.queueUpdate(someUpdate());
  return { directory, teos, wtwire, client, id };
}

test('every file and folder is private, and the key is kept', async () => {
  const { directory, client } = await used();
  const modes = readdirSync(directory, { recursive: true }).map(
    (name) => statSync(join(directory, name)).mode,
  );
  expect(new Set(modes)).toEqual(new Set([0o100600, 0o40700]));
  expect(await (await openClient({ directory })).userId()).toBe(await client.userId());
});

test('refuses a folder of a later format or of another network, and a damaged key', async () => {
  const { directory, client } = await used();
  await expect(openClient({ directory, network: 'mainnet' })).rejects.toThrow('is for regtest, not mainnet');
  writeFileSync(join(directory, 'teos-user.key'), '00'.repeat(32));
  await expect(client.userId()).rejects.toThrow('teos-user.key is damaged');
  writeFileSync(join(directory, 'client.json'), '{"version":2}');
  await expect(openClient({ directory })).rejects.toThrow('needs a newer Bartizan');
});

test('a damaged backup is named and kept, and holds up no other', async () => {
  const { directory, teos, client, id } = await used();
  writeFileSync(join(directory, 'towers', teos.id, 'pending', `${id}.json`), '{"loc');
  await client.queueAppointment(somePenalty());
  expect(await client.deliver(teos.id)).toMatchObject({
    pending: 1,
    delivered: 1,
    lastError: expect.stringContaining(`${id}.json is damaged`),
  });
});

test('abandoning a tower sets its queue aside, and leaves the others', async () => {
  const { teos, wtwire, client, id } = await used();
  const { pending, keptIn } = await client.abandon(teos.id.slice(0, 12));
  expect(pending).toBe(1);
  expect(readdirSync(join(keptIn, 'pending'))).toEqual([`${id}.json`]);
  expect(await client.towers()).toMatchObject([{ id: wtwire.id, pending: 1 }]);
  await expect(client.queueAppointment(somePenalty())).rejects.toThrow('no teos tower is known');
});

test('a name must match exactly one tower of the right kind', async () => {
  const { wtwire, client } = await used();
  await expect(client.tower('0')).rejects.toThrow('several towers');
  for (const name of ['', '../..', 'ff'])
    await expect(client.abandon(name)).rejects.toThrow('no known tower');
  await expect(client.queueAppointment(somePenalty(), [wtwire.id])).rejects.toThrow('is a wtwire tower');
});

test('the lock has one holder at a time, and a waiter gives up in the end', async () => {
  const folder = join(temporaryDirectory(), 'x'.repeat(process.platform === 'linux' ? 150 : 1));
  mkdirSync(folder);
  let holders = 0;
  const hold = async () => {
    holders += 1;
    for (let turn = 0; turn < 50; turn++) await setImmediate();
    return holders--;
  };
  const seen = await Promise.all(
    Array.from({ length: 12 }, () => withLock(folder, { waitMs: 60_000 }, hold)),
  );
  expect(seen).toEqual(Array(12).fill(1));
  const nested = withLock(folder, { waitMs: 0 }, () => withLock(folder, { waitMs: 20 }, hold));
  await expect(nested).rejects.toThrow('another command is busy');
  expect(readdirSync(folder)).toEqual([]);
});
