import { beforeEach, expect, it } from 'vitest';
import { ANYONE_CAN_SPEND } from '../../src/demo/revoked-state.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { fundStates, hexOf, isInMempool, mineBreaches } from '../support/real-breaches.js';
import { expectRefusalsSorted } from '../support/real-refusals.js';
import { testWatcher } from '../support/watching.js';

const PATIENT = { timeout: 300_000 };

beforeEach((context) => requirePrograms(context, 'bitcoind'));

const punished = (node, { justice }) => expect.poll(() => isInMempool(node, justice), PATIENT).toBe(true);
const mineOnly = (node, ...transactions) =>
  node.rpc('generateblock', ANYONE_CAN_SPEND.regtestAddress, transactions.map(hexOf));

it("sorts bitcoind's refusals", async () => {
  await expectRefusalsSorted(await forThisTest(startBitcoind()));
});

it('outlasts a fee floor, a restart with a new cookie and a lost mempool', async () => {
  const node = await forThisTest(startBitcoind({ cookie: true, args: ['-persistmempool=0'] }));
  const [state] = await fundStates(node, [{}]);
  const tower = await testWatcher([node]);
  await tower.backUp(state);
  await node.restart(['-minrelaytxfee=0.0002']);
  await mineOnly(node, state.breach);
  await expect.poll(tower.breaches, PATIENT).toMatchObject([{ state: 'detected', last_refusal_kind: 'fee' }]);
  await node.restart();
  await punished(node, state);
  await node.restart();
  await punished(node, state);
  await node.mine();
  await expect.poll(tower.states).toEqual(['confirmed']);
});

it('sends a penalty whose fee bitcoind would call absurd', async () => {
  const node = await forThisTest(startBitcoind());
  const [state] = await fundStates(node, [{ outputs: 'toLocal', sweepFeeRate: 2_550_000n }]);
  await mineBreaches(node, state);
  await expect(node.rpc('sendrawtransaction', hexOf(state.justice))).rejects.toThrow('Fee exceeds maximum');
  const tower = await testWatcher([node]);
  await tower.backUp(state);
  await punished(node, state);
});

it('follows reorganisations that take away the penalty, and then the breach', async () => {
  const node = await forThisTest(startBitcoind());
  const [state] = await fundStates(node, [{ blobType: 10 }]);
  const tower = await testWatcher([node]);
  await tower.backUp(state);
  const breachBlock = await mineBreaches(node, state);
  await punished(node, state);
  const [penaltyBlock] = await node.mine(6);
  await expect.poll(tower.status).toMatchObject({ scannedHeight: 109 });
  expect(await tower.states()).toEqual(['confirmed']);

  await node.rpc('invalidateblock', penaltyBlock);
  await expect.poll(() => tower.trouble('not-watching')?.message).toMatch(/behind the tower/);
  await mineOnly(node);
  await expect.poll(tower.breaches).toMatchObject([{ state: 'sent', spent_height: null }]);
  await node.rpc('invalidateblock', breachBlock);
  await mineOnly(node);
  await expect.poll(tower.breaches).toMatchObject([{ state: 'detected', breach_height: null }]);
  await mineOnly(node, state.breach);
  await punished(node, state);
  await node.mine();
  await expect
    .poll(tower.breaches)
    .toMatchObject([{ state: 'confirmed', breach_height: 104, spent_height: 105 }]);
  await expect.poll(tower.status).toMatchObject({ watching: true });
});

it('names the blocks that bitcoind pruned, and reads them from a second node', async () => {
  const [pruned, full] = [
    await forThisTest(startBitcoind({ prune: true })),
    await forThisTest(startBitcoind()),
  ];
  const [hidden, recent] = await fundStates(pruned, [{}, {}]);
  const tower = await testWatcher([pruned]);
  await Promise.all([hidden, recent].map(tower.backUp));
  await expect.poll(tower.status, PATIENT).toMatchObject({ scannedHeight: 102 });
  await tower.stop();

  await mineBreaches(pruned, hidden);
  await pruned.mine(600);
  await mineBreaches(pruned, recent);
  for (let height = 1; height <= 704; height++) {
    await full.rpc('submitblock', await pruned.rpc('getblock', await pruned.rpc('getblockhash', height), 0));
  }
  const lastHeight = await pruned.rpc('pruneblockchain', 400);
  tower.start();
  await punished(pruned, recent);
  expect((await tower.status()).gaps).toMatchObject([{ firstHeight: 103, lastHeight }]);
  await tower.stop();

  const withBoth = await testWatcher([pruned, full], { url: tower.url });
  await punished(pruned, hidden);
  await punished(full, hidden);
  await expect.poll(withBoth.status, PATIENT).toMatchObject({ watching: true, gaps: [] });
});
