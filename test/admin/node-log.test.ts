import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { startNodeLog } from '../../src/admin/node-log.js';
import { Lull } from '../../src/common/lull.js';
import { DEFAULT_MAX_SILENCE_MS } from '../../src/store/tower/node-facts.js';
import { testServices } from '../support/services.js';

test('a node that falls silent in a lull is logged, and then nothing is read until a stir', async () => {
  const services = { ...(await testServices()), lull: new Lull(), isDatabaseEmbedded: true };
  const { store, lines, lull } = services;
  await store.pool.query(
    `insert into invites (name, salt, public_key, created_at) values ('quiet', '', '', $1)`,
    [new Date(Date.now() - DEFAULT_MAX_SILENCE_MS + 3000)],
  );
  const loop = startNodeLog(services, 50);
  onTestFinished(() => loop.stop());
  await expect.poll(() => lines.map(({ msg }) => msg).join()).toContain('quiet: no first backup has come');

  let reads = 0;
  store.pool.on('acquire', () => reads++);
  await sleep(500);
  expect(reads).toBe(0);
  lull.stir();
  await expect.poll(() => reads).toBeGreaterThan(0);
});
