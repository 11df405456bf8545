// A real Core Lightning, with rust-teos's plugin, is cheated while it is offline.
import { expect, test } from 'vitest';
import { spawnTower } from '../support/cli.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import {
  LIGHTNING_PROGRAMS,
  openLightningChannel,
  payLightning,
  startLightningd,
} from '../support/peers/lightningd.js';
import { programPath } from '../support/peers/programs.js';

/** Each side's `--watchtime-blocks` is the delay that it sets on the other. */
async function cheated(context, victimsWatch, cheatersWatch) {
  requirePrograms(context, ...LIGHTNING_PROGRAMS, 'watchtower-client');
  const node = await forThisTest(startBitcoind());
  await node.mine(1);
  const tower = await spawnTower([...node.flags, '--teos-listen', '127.0.0.1:0']);
  const plugin = `--plugin=${programPath('watchtower-client')}`;
  const victim = await forThisTest(
    startLightningd(node, { args: [plugin, `--watchtime-blocks=${victimsWatch}`] }),
  );
  const cheater = await forThisTest(startLightningd(node, { args: [`--watchtime-blocks=${cheatersWatch}`] }));
  await victim.cli('registertower', `${tower.info.teos_id}@${tower.info.teos_listeners[0]}`);
  await openLightningChannel(node, cheater, victim);
  await payLightning(cheater, victim, 100_000);
  const { tx } = await cheater.cli('dev-sign-last-tx', victim.id);
  await payLightning(cheater, victim, 400_000);
  const json = async (...words) => JSON.parse((await tower.run([...words, '--json'])).stdout);
  await expect.poll(async () => (await json('status')).backups.teos.appointments).toBeGreaterThanOrEqual(4);
  await Promise.all([victim.stop(), cheater.stop()]);
  await node.rpc('sendrawtransaction', tx);
  await node.mine(1);
  return { node, json, breaches: async () => (await json('breaches', 'list')).breaches };
}

test('with equal delays its penalty is checked, and confirms', async (context) => {
  const { node, breaches } = await cheated(context, 144, 144);
  await expect.poll(breaches).toMatchObject([{ state: 'sent', checked: true, csv_delay: 144 }]);
  const [{ penalty_txid, fee_sat }] = await breaches();
  expect(Math.round((await node.rpc('getmempoolentry', penalty_txid)).fees.base * 1e8)).toBe(fee_sat);
  await node.mine(1);
  await expect.poll(breaches).toMatchObject([{ state: 'confirmed' }]);
});

test('with unequal delays its penalty is invalid at once, with the true deadline', async (context) => {
  const { json, breaches } = await cheated(context, 144, 720);
  await expect.poll(breaches).toMatchObject([
    {
      state: 'invalid',
      blocks_left: 144,
      invalid_cause: expect.stringContaining('720 where the channel has 144'),
    },
  ]);
  expect((await json('status')).problems).toMatchObject([
    { key: 'breach-invalid', message: expect.stringMatching(/144 blocks left.*bring the node online/) },
  ]);
});
