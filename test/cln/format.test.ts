// The folder that the plugin stored in format 1 opens in every later release. The fixture is never made again.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { keyPair } from '../../wire/curve.js';
import { mockSocks, mockTeos } from '../client/mock-towers.js';
import { readFolder, writeFolder } from '../formats/files.js';
import { newWorld } from './world.js';

const stored = JSON.parse(readFileSync(new URL('../fixtures/cln-format-1.json', import.meta.url), 'utf8'));

test('it gives the same answers, and an empty tower gets every penalty byte for byte', async () => {
  const [world, tower] = [await newWorld(), await mockTeos()];
  const { address } = await mockSocks({ 'tower.onion': tower.port });
  tower.signer = keyPair(Buffer.from(stored.towerKey, 'hex'));
  writeFolder(world.folder, stored.folder);
  world.openChannel(stored.channel);
  tower.intercept = () => [503, { error: 'busy', error_code: 7 }];
  await world.start({ configuration: { proxy: { address: address.host, port: address.port } } });
  const { appointments } = await world.call('gettowerinfo', [tower.signer.publicKey.toString('hex')]);
  expect(appointments).toEqual(stored.receipts);

  tower.intercept = undefined;
  await expect.poll(() => Object.fromEntries(tower.held)).toEqual(stored.held);
  const { revoked, guarded, dust, unguarded_states } = stored.status;
  await expect.poll(world.status).toMatchObject({
    warnings: [],
    towers: [{ confirmed: true }],
    channels: [{ revoked, guarded, dust, unguarded_states }],
  });
  expect(world.plugin.log).toContain(`ready. User id = ${stored.userId}`);
});

test('a folder of a later format is left as it is, and the node is told', async () => {
  const world = await newWorld();
  writeFolder(world.folder, stored.folder);
  writeFileSync(join(world.folder, 'client.json'), '{"version":2,"network":"regtest"}');
  const before = readFolder(world.folder);
  await world.start();
  await world.revoke(world.openChannel(stored.channel));
  expect(await world.status()).toMatchObject({
    protected: false,
    reason: expect.stringContaining('needs a newer Bartizan'),
  });
  expect(readFolder(world.folder)).toEqual(before);
});
