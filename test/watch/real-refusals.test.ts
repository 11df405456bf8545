// Penalties that a real peer turns down by its own rules, and without a word. No script stands in between.
import { expect, it } from 'vitest';
import { ANYONE_CAN_SPEND } from '../../src/demo/revoked-state.js';
import { witnessScriptLock } from '../../wire/scripts.js';
import { coin, fundedChain, fundedCommitment, fundedState, largeCoin } from '../support/funded-chain.js';
import { REAL_PEER } from '../support/over.js';
import { build, unknownSpend } from '../support/penalties.js';
import { testPeer } from '../support/real-peer.js';
import { inMempool, testWatcher } from '../support/watching.js';

const { breach, penalty } = fundedCommitment();

async function watching({ otherPeers = [], timing = {}, ...options } = {}) {
  const peer = await testPeer(fundedChain(), options);
  const tower = await testWatcher([peer, ...otherPeers], { timing });
  await tower.caughtUp();
  return {
    peer,
    tower,
    /** The peer has dealt with two offers at least, since a courier's `ping` follows each. */
    async staysRelayed(refused, words = 'none has shown it') {
      const offers = () => peer.payloadsOf('tx').filter((raw) => raw.equals(refused.raw)).length;
      const before = offers();
      await expect.poll(offers).toBeGreaterThan(before + 2);
      expect(await inMempool(peer, refused)).toBe(false);
      expect(await tower.breaches()).toMatchObject([
        { state: 'detected', last_refusal_kind: 'relayed', last_refusal: expect.stringContaining(words) },
      ]);
    },
    async isSent(taken) {
      await expect.poll(() => inMempool(peer, taken)).toBe(true);
      await expect
        .poll(tower.breaches)
        .toContainEqual(expect.objectContaining({ state: 'sent', penalty: taken.raw }));
    },
  };
}

it('outlasts a fee floor, until the peer is restarted with a lower one', async () => {
  const { peer, tower, staysRelayed, isSent } = await watching({ feeFloor: 25_000n });
  await tower.appoint(breach, penalty());
  peer.chain.mine([breach]);
  await staysRelayed(penalty(), REAL_PEER === 'btcd' ? 'no fee floor' : 'fee floors: 25 sat/vB');
  peer.feeFloor = 1000n;
  await isSent(penalty());
});

it('outlasts a rival that pays more, until the mempool has lost that', async () => {
  const { peer, tower, staysRelayed, isSent } = await watching();
  peer.chain.mine([breach]);
  await peer.submit(penalty({ fee: 5000n }));
  await tower.appoint(breach, penalty());
  await staysRelayed(penalty());
  await peer.clearMempool();
  await isSent(penalty());
});

it('outlasts a time lock, and is sent again at the next block, without waiting for a timer', async () => {
  const timing = { retryMs: 3_600_000, peers: { retellMs: 3_600_000 } };
  const { peer, tower, isSent } = await watching({ timing });
  const locked = penalty({ sequence: 2 });
  await tower.appoint(breach, locked);
  peer.chain.mine([breach]);
  await expect.poll(tower.breaches).toMatchObject([{ state: 'detected', last_refusal_kind: 'relayed' }]);
  expect(await inMempool(peer, locked)).toBe(false);
  peer.chain.mineEmpty(1);
  await isSent(locked);
});

it('follows a penalty that is against policy into a block', async () => {
  const { peer, tower, staysRelayed } = await watching();
  const odd = penalty({ payee: ANYONE_CAN_SPEND.witness[0] });
  await tower.appoint(breach, odd);
  peer.chain.mine([breach]);
  await staysRelayed(odd);
  peer.chain.mine([odd]);
  await expect.poll(tower.states).toEqual(['confirmed']);
});

it('never calls a penalty invalid that the peer finds so, and is still heard on the next', async () => {
  const { peer, tower, staysRelayed, isSent } = await watching();
  const alwaysFalse = witnessScriptLock(Buffer.of(0));
  const parent = unknownSpend([coin()], 1000n, alwaysFalse.outputScript);
  const { inputs, outputs } = unknownSpend([{ txid: parent.txid, index: 0, value: parent.outputs[0].value }]);
  const invalid = build([{ ...inputs[0], witness: alwaysFalse.witnessTail }], outputs);
  await tower.appoint(parent, invalid);
  peer.chain.mine([parent]);
  await staysRelayed(invalid);
  await tower.appoint(breach, penalty());
  peer.chain.mine([breach]);
  await isSent(penalty());
  expect(await tower.states()).toEqual(['detected', 'sent']);
});

it('gets a penalty in that the peer first took for an orphan', async () => {
  const behind = await testPeer(fundedChain());
  const { peer, tower, isSent } = await watching({ otherPeers: [behind] });
  await tower.appoint(breach, penalty());
  const block = peer.chain.mine([breach]);
  await isSent(penalty());
  await expect.poll(() => behind.payloadsOf('tx').length).toBeGreaterThan(1);
  expect(await inMempool(behind, penalty())).toBe(false);
  behind.chain.connect(block);
  await expect.poll(() => inMempool(behind, penalty())).toBe(true);
});

it('sends a penalty whose fee is absurd', async () => {
  const { peer, tower, isSent } = await watching();
  const state = fundedState({ funding: largeCoin(), sweepFeeRate: 2_550_000n });
  await tower.backUp(state);
  peer.chain.mine([state.breach]);
  await isSent(state.justice);
});
