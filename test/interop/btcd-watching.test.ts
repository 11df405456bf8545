import { expect, it } from 'vitest';
import { startBtcd } from '../support/peers/bitcoin-nodes.js';
import { forThisTest } from '../support/peers/in-test.js';
import { fundStates, hexOf, isInMempool, mineBreaches } from '../support/real-breaches.js';
import { expectRefusalsSorted } from '../support/real-refusals.js';
import { testWatcher } from '../support/watching.js';
import { useGoTools } from './tools.js';

useGoTools();

it("sorts btcd's refusals", async () => {
  const args = ['--limitfreerelay=0', '--rejectnonstd'];
  await expectRefusalsSorted(await forThisTest(startBtcd({ args })));
});

it.for(['RPC', 'peers'])(
  'over %s, works out late breaches on btcd, and follows its reorganisation',
  async (way) => {
    const node = await forThisTest(startBtcd({ listen: true }));
    // No time locks: after `invalidateblock`, btcd keeps a locked penalty in its mempool and then cannot mine.
    const [open, won] = await fundStates(node, [{ blobType: 26, outputs: 'toLocal' }, { blobType: 2 }]);
    const breachBlock = await mineBreaches(node, open, won);
    await node.rpc('sendrawtransaction', hexOf(won.justice));
    await node.mine(2);
    const tower = await testWatcher([node], { timing: { pollMs: 100 }, overPeers: way === 'peers' });
    await expect
      .poll(tower.status, { timeout: 120_000 })
      .toMatchObject({ watching: true, scannedHeight: 105 });

    await tower.backUp(won);
    await expect
      .poll(tower.breaches)
      .toMatchObject([{ state: 'confirmed', breach_height: 103, spent_height: 104 }]);
    await tower.backUp(open);
    await expect.poll(() => isInMempool(node, open.justice)).toBe(true);
    await expect.poll(tower.states).toEqual(['confirmed', 'sent']);

    await node.rpc('invalidateblock', breachBlock);
    await node.mine(1);
    await expect.poll(tower.status).toMatchObject({ watching: true, scannedHeight: 103 });
  },
);

it('does not trust a btcd with another certificate', async () => {
  const [node, stranger] = [await forThisTest(startBtcd()), await forThisTest(startBtcd())];
  const tower = await testWatcher([{ settings: { ...node.settings, certFile: stranger.certFile } }]);
  await expect.poll(() => tower.trouble('not-watching')?.message).toMatch(/unreachable: .*certificate/);
});
