import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { ANYONE_CAN_SPEND } from '../../src/demo/revoked-state.js';
import { adoptPursuit } from '../../src/store/breaches/records.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';
import { faultyNode, refuse } from '../support/faulty-node.js';
import { fundedState, START } from '../support/funded-chain.js';
import { OVER_PEERS } from '../support/over.js';
import { cheatersSweepOf, unknownSpend } from '../support/penalties.js';
import { inMempool, spending, testWatcher } from '../support/watching.js';

const channel = { sweepScript: ANYONE_CAN_SPEND.script };
const state = fundedState(channel);
const { breach, justice, hint } = state;
const [toLocal] = justice.inputs;
/** Its delay is over by the fourth block. */
const brief = fundedState({ seed: 'brief', csvDelay: 3 });
const cheatersSweep = cheatersSweepOf(brief);

describe('rivals for one breach', () => {
  const [cheap, dear] = [1000n, 9000n].map((sweepFeeRate) => fundedState({ ...channel, sweepFeeRate }));

  async function contested(faults = {}) {
    const node = await faultyNode();
    Object.assign(node.faults, faults);
    const tower = await testWatcher([node], { stopped: true });
    for (const backup of [{ ...state, blob: randomBytes(314) }, cheap, dear, state])
      await tower.backUp(backup);
    node.chain.mine([breach]);
    tower.start();
    return { node, tower };
  }

  it('are offered by fee rate, past a bad blob, and the losers are settled by the winner', async () => {
    const { node, tower } = await contested();
    await expect.poll(() => node.callsOf('sendrawtransaction').length).toBeGreaterThan(2);
    const offered = node.callsOf('sendrawtransaction').map(([raw]) => raw);
    expect(offered.slice(0, 3)).toEqual([dear, state, cheap].map((each) => each.justice.raw.toString('hex')));

    await expect.poll(() => inMempool(node, dear.justice)).toBe(true);
    node.chain.mine([dear.justice]);
    await tower.caughtUp();
    const rows = await tower.breaches();
    expect(rows.map((row) => row.state).sort()).toEqual(['confirmed', 'invalid', 'settled', 'settled']);
    expect(rows.find((row) => row.state === 'settled')).toMatchObject({
      settled_by: 'victim',
      settled_txid: dear.justice.txid,
    });
  });

  it('fall back on the next when the node refuses the best', async () => {
    const { node } = await contested({
      sendrawtransaction: (answer, [raw]) =>
        raw === dear.justice.raw.toString('hex') ? refuse(-26, 'dust')() : answer(),
    });
    await expect.poll(() => inMempool(node, justice)).toBe(true);
  });

  it('may share an owner and a txid, and differ in the witness alone', async () => {
    const inputs = justice.inputs.map((input) => ({ ...input, witness: [randomBytes(8)] }));
    const forged = parseTransaction(serializeTransaction({ ...justice, inputs }));
    const node = await faultyNode();
    const tower = await testWatcher([node]);
    const user = randomBytes(33);
    await tower.appoint(breach, forged, user);
    node.chain.mine([breach]);
    await expect.poll(tower.states).toEqual(['invalid']);
    await tower.appoint(breach, justice, user);
    await expect.poll(tower.states).toEqual(['invalid', 'sent']);
  });
});

it('records poisoned claims as invalid, and goes on with the block', async () => {
  const poisoned = [
    [spending([{ txid: randomBytes(32), index: 0 }]), /does not spend the breach/],
    [spending([{ txid: breach.txid, index: 2 ** 32 - 1 }]), /output that the breach does not have/],
    [spending([toLocal, toLocal]), /twice/],
    [spending([toLocal], 2n ** 63n), /pays out more/],
  ];
  const longest = fundedState({ seed: 'longest', csvDelay: 65_535 });
  const node = await faultyNode();
  const tower = await testWatcher([node]);
  for (const [penalty] of poisoned) await tower.appoint(breach, penalty);
  await tower.backUp(longest);
  node.chain.mine([breach, longest.breach]);
  await expect
    .poll(tower.breaches)
    .toEqual(
      expect.arrayContaining(
        [
          ...poisoned.map(([, cause]) => ({ state: 'invalid', cause: expect.stringMatching(cause) })),
          { state: 'sent', deadline_height: START + 65_536 },
        ].map((row) => expect.objectContaining(row)),
      ),
    );
});

describe('a breach that is found late', () => {
  /** Of the 6 blocks above `START`, the first has both breaches and the fourth has `spends`. */
  async function foundLate(spends, options = {}) {
    const node = await faultyNode();
    const { chain } = node;
    chain.mine([breach, brief.breach]);
    chain.mineEmpty(2);
    chain.mine(spends);
    chain.mineEmpty(2);
    const tower = await testWatcher([node], options);
    await tower.caughtUp();
    return { node, tower };
  }
  const onward = unknownSpend([{ txid: justice.txid, index: 0, value: justice.outputs[0].value }]);

  it.each([
    ['its penalty', state, [justice], { state: 'confirmed' }],
    ['its penalty, itself spent since', state, [justice, onward], { state: 'confirmed' }],
    [
      'the cheater',
      brief,
      [cheatersSweep],
      { state: 'settled', settled_by: 'cheater', settled_txid: cheatersSweep.txid },
    ],
  ])('is seen to have been spent by %s', async (_name, backup, spends, outcome) => {
    const { tower } = await foundLate(spends);
    await tower.backUp(backup);
    await expect.poll(tower.breaches).toMatchObject([{ ...outcome, spent_height: START + 4 }]);
  });

  describe('through a source that knows no coins', () => {
    const sources = (all) => all.map((source) => Object.assign(source, { coin: undefined }));

    it('has its spend found in the blocks', async () => {
      const { tower } = await foundLate([cheatersSweep], { sources });
      await tower.backUp(brief);
      await expect.poll(tower.breaches).toMatchObject([{ settled_by: 'cheater', spent_height: START + 4 }]);
    });

    it('is not taken for spent after pruned blocks', async () => {
      const { node, tower } = await foundLate([], { sources });
      await tower.backUp(state);
      await expect.poll(tower.states).toEqual(['sent']);
      await tower.stop();
      node.chain.mineEmpty(4);
      node.pruneBelow(START + 9);
      tower.start();
      await tower.caughtUp();
      const outputs = () =>
        tower.db.selectFrom('breach_outputs').select(['search_height', 'spent_height']).execute();
      await expect.poll(outputs).toEqual(Array(2).fill({ search_height: null, spent_height: null }));
      expect(await tower.states()).toEqual(['sent']);
    });
  });

  // Only a node's coins can show that.
  it.skipIf(OVER_PEERS)(
    'is settled by an unknown spender if the spend lies in a pruned block, until that is read',
    async () => {
      const { node, tower } = await foundLate([]);
      await tower.backUp(brief);
      await expect.poll(tower.states).toEqual(['sent']);
      await tower.stop();
      node.chain.mine([cheatersSweep]);
      node.chain.mineEmpty(3);
      node.pruneBelow(START + 9);
      tower.start();
      await expect
        .poll(tower.breaches)
        .toMatchObject([{ state: 'settled', settled_by: 'unknown', settled_txid: null }]);
      node.pruneBelow(0);
      await expect.poll(tower.breaches).toMatchObject([{ settled_by: 'cheater', spent_height: START + 7 }]);
    },
  );

  it.each([
    ['open', [], { state: 'sent', breach_height: START + 1, deadline_height: START + 145 }],
    ['won', [justice, onward], { state: 'confirmed', spent_height: START + 4 }],
  ])('is taken over from another tower, %s', async (_name, spends, outcome) => {
    const { tower } = await foundLate(spends);
    const pursuit = {
      protocol: 'teos',
      owner: randomBytes(33),
      hint,
      breach,
      penalty: justice,
    };
    expect(await adoptPursuit(tower.db, { ...pursuit, sinceHeight: START + 4 })).toBe(true);
    expect(await adoptPursuit(tower.db, { ...pursuit, sinceHeight: START + 4 })).toBe(false);
    await expect.poll(tower.breaches).toMatchObject([outcome]);
  });
});
