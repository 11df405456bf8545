import { describe, expect, it } from 'vitest';
import { blocksLeft } from '../../src/store/breaches/deadline.js';
import { faultyNode, hang, refuse, syncChain } from '../support/faulty-node.js';
import { fundedState, START } from '../support/funded-chain.js';
import { OVER_PEERS, REAL_PEER } from '../support/over.js';
import { cheatersSweepOf, victimsSweepOf } from '../support/penalties.js';
import { inMempool, testWatcher } from '../support/watching.js';

const state = fundedState({ csvDelay: 20 });
const cheatersSweep = cheatersSweepOf(state);
const FLOORS = REAL_PEER === 'btcd' ? 'no fee floor' : 'fee floors: 1 sat/vB';

/** A tower that holds `state`, and a node that has just mined its breach at `START + 1`. */
async function breached(faults = {}, options = {}) {
  const node = await faultyNode();
  Object.assign(node.faults, faults);
  const tower = await testWatcher([node], options);
  await tower.backUp(state);
  node.chain.mine([state.breach]);
  await tower.caughtUp();
  return { node, chain: node.chain, tower, row: async () => (await tower.breaches())[0] };
}

const sent = (node) => expect.poll(() => inMempool(node, state.justice)).toBe(true);

describe('a breach', () => {
  it('goes from sent to confirmed, and to final at 100 confirmations exactly', async () => {
    const { node, chain, tower, row } = await breached();
    await expect.poll(row).toMatchObject({
      state: 'sent',
      protocol: 'lnd',
      breach_txid: state.breach.txid,
      breach_height: START + 1,
      penalty: state.justice.raw,
      fee: Number(state.fee),
      deadline_height: START + 21,
    });
    expect(node.callsOf('sendrawtransaction')[0]).toEqual([state.justice.raw.toString('hex'), 0]);

    await sent(node);
    chain.mine([state.justice]);
    chain.mineEmpty(98);
    await tower.caughtUp();
    expect(await row()).toMatchObject({ state: 'confirmed', spent_height: START + 2, closed_at: null });
    chain.mineEmpty(1);
    await tower.caughtUp();
    expect(await row()).toMatchObject({ state: 'final', closed_at: expect.any(Date) });

    chain.disconnect(100);
    chain.mineEmpty(1);
    await sent(node);
    await expect.poll(row).toMatchObject({ state: 'sent', spent_height: null, closed_at: null });
  });

  it('is stored before its penalty is sent', async () => {
    const { node, row } = await breached({ sendrawtransaction: hang });
    await expect.poll(() => node.callsOf('sendrawtransaction')).toHaveLength(1);
    expect(await row()).toMatchObject({ state: 'detected', penalty: state.justice.raw });
  });

  it.each([
    ['fee', -26, 'mempool min fee not met, 2000 < 9000'],
    ['mempool-full', -26, 'mempool full'],
    ['time-lock', -26, 'non-BIP68-final'],
    ['conflict', -26, 'txn-mempool-conflict'],
    ['policy', -26, 'a reason that no release has given yet'],
  ])('outlasts a refusal of the kind %s, on the timer and across a restart', async (kind, code, text) => {
    const { node, tower, row } = await breached({ sendrawtransaction: refuse(code, text) });
    await expect.poll(() => node.callsOf('sendrawtransaction').length).toBeGreaterThan(2);
    expect(await row()).toMatchObject({
      state: 'detected',
      last_refusal_kind: OVER_PEERS ? 'relayed' : kind,
      last_refusal: expect.stringContaining(OVER_PEERS ? `${FLOORS}. Its own rate: 10.` : text),
    });
    await tower.stop();
    delete node.faults.sendrawtransaction;
    tower.start();
    await expect.poll(row).toMatchObject({ state: 'sent', last_refusal: null });
  });

  it('is sent again at each block, without waiting for the timer', async () => {
    const { node, chain, row } = await breached({}, { timing: { retryMs: 3_600_000 } });
    await expect.poll(row).toMatchObject({ state: 'sent' });
    await node.clearMempool();
    chain.mineEmpty(1);
    await sent(node);
  });

  it('goes back into a mempool that dropped it, also when its session is gone', async () => {
    const { node, tower } = await breached();
    await sent(node);
    await tower.db.deleteFrom('updates').execute();
    await tower.db.deleteFrom('sessions').execute();
    await node.clearMempool();
    await sent(node);
  });

  it('stays armed while it is reorganised away, even without its blob, and is punished on its return', async () => {
    const { node, chain, tower, row } = await breached();
    await sent(node);
    chain.disconnect(1);
    chain.mineEmpty(2);
    await tower.caughtUp();
    expect(await row()).toMatchObject({ state: 'detected', breach_height: null, deadline_height: null });

    await tower.db.deleteFrom('updates').execute();
    chain.mine([state.breach]);
    await expect
      .poll(tower.breaches)
      .toMatchObject([{ state: 'sent', breach_height: START + 3, deadline_height: START + 23 }]);
  });

  it('warns when half of the delay is gone, and stops once the penalty confirms', async () => {
    const { chain, tower, row } = await breached();
    chain.mineEmpty(10);
    await expect
      .poll(() => tower.trouble('deadline')?.message)
      .toMatch(/10 blocks left.*cannot raise its fee/);
    expect(blocksLeft(await row(), chain.tip.height)).toBe(10);
    chain.mine([state.justice]);
    await expect.poll(() => tower.trouble('deadline')).toBeUndefined();
  });

  it('is settled by the cheater, and pursued again if that sweep is reorganised away', async () => {
    const { node, chain, tower, row } = await breached();
    chain.mineEmpty(state.csvDelay - 1);
    chain.mine([cheatersSweep]);
    await tower.caughtUp();
    expect(await row()).toMatchObject({
      state: 'settled',
      settled_by: 'cheater',
      settled_txid: cheatersSweep.txid,
    });
    chain.disconnect(1);
    chain.mineEmpty(2);
    await sent(node);
    await expect.poll(row).toMatchObject({ state: 'sent', settled_by: null, settled_txid: null });
  });

  it('is followed until both inputs are spent 100 deep, and names the worse spender', async () => {
    const { chain, tower, row } = await breached();
    chain.mine([victimsSweepOf(state, 'toRemote')]);
    chain.mineEmpty(state.csvDelay - 2);
    await tower.caughtUp();
    expect(await row()).toMatchObject({ is_void: true, settled_by: null, closed_at: null });

    chain.mine([cheatersSweep]);
    chain.mineEmpty(98);
    await tower.caughtUp();
    expect(await row()).toMatchObject({ settled_by: 'cheater', closed_at: null });
    chain.mineEmpty(1);
    await tower.caughtUp();
    expect(await row()).toMatchObject({
      state: 'settled',
      settled_by: 'cheater',
      closed_at: expect.any(Date),
    });
  });
});

describe('with several nodes', () => {
  async function breachedOnTwo(faults) {
    const [first, second] = [await faultyNode(), await faultyNode()];
    Object.assign(first.faults, faults);
    const tower = await testWatcher([first, second], { timing: { nodeTimeoutMs: 3_600_000 } });
    await tower.backUp(state);
    first.chain.mine([state.breach]);
    syncChain(second.chain, first.chain);
    return { first, second, tower };
  }

  it('a penalty goes to all of them', async () => {
    const { first, second } = await breachedOnTwo({});
    await sent(first);
    await sent(second);
  });

  it.each(['sendrawtransaction', 'getblock', 'all'])(
    'one that hangs on %s delays no other',
    async (method) => {
      const { second } = await breachedOnTwo({ [method]: hang });
      await sent(second);
    },
  );

  // test/watch/peers.test.ts has what peers can show of these two.
  it.skipIf(OVER_PEERS)('a penalty that none of them answers makes the tower unhealthy', async () => {
    const blocked = refuse(-32601, 'Method not found');
    const [first, second] = [await faultyNode(), await faultyNode()];
    first.faults.sendrawtransaction = second.faults.sendrawtransaction = blocked;
    const tower = await testWatcher([first, second]);
    await tower.backUp(state);
    first.chain.mine([state.breach]);
    await expect
      .poll(() => tower.trouble('penalty'))
      .toMatchObject({ severity: 'critical', message: expect.stringContaining('Method not found') });

    second.faults.sendrawtransaction = refuse(-26, 'mempool full');
    await expect.poll(() => tower.trouble('penalty')).toBeUndefined();
    const offers = first.callsOf('sendrawtransaction').length;
    await expect.poll(() => first.callsOf('sendrawtransaction').length).toBeGreaterThan(offers + 1);
    expect(await tower.breaches()).toMatchObject([{ last_refusal_kind: 'mempool-full' }]);
  });

  it.skipIf(OVER_PEERS)('a penalty is invalid only when all of them say so', async () => {
    const reject = refuse(-26, 'mandatory-script-verify-flag-failed (Invalid Schnorr signature)');
    const { second, tower } = await breachedOnTwo({ sendrawtransaction: reject });
    await expect.poll(tower.breaches).toMatchObject([{ state: 'sent', rejected_by: [expect.any(String)] }]);
    second.faults.sendrawtransaction = reject;
    await expect
      .poll(tower.breaches)
      .toMatchObject([{ state: 'invalid', cause: expect.stringContaining('Invalid Schnorr signature') }]);
  });
});
