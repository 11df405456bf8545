// What the tower tells its operator when clients' penalties are wrong, void or lies.
import { randomBytes } from 'node:crypto';
import { describe, expect, it, vi } from 'vitest';
import { dismissBreach, reportBreaches } from '../../src/admin/breaches.js';
import { healthCheck } from '../../src/admin/health.js';
import { queueBreachNews } from '../../src/admin/alerts/news.js';
import { statusReader, verdictOf } from '../../src/admin/status.js';
import { ANYONE_CAN_SPEND } from '../../src/demo/revoked-state.js';
import { displayHash } from '../../wire/hash.js';
import { faultyNode, refuse } from '../support/faulty-node.js';
import { fundedCommitment, fundedState, largeCoin, START } from '../support/funded-chain.js';
import { OVER_PEERS } from '../support/over.js';
import { build, fanOut, signedSpend, unknownSpend, victimsSweepOf } from '../support/penalties.js';
import { inMempool, testWatcher } from '../support/watching.js';

async function watching(options = {}) {
  const node = await faultyNode();
  const { chain } = node;
  const tower = await testWatcher([node], options);
  const health = healthCheck(tower.db);
  return {
    node,
    chain,
    tower,
    async mine(transactions, emptyBlocks = 0) {
      chain.mine(transactions);
      chain.mineEmpty(emptyBlocks);
      await tower.caughtUp();
    },
    status: () => statusReader(tower.db, 'regtest', health)(),
    problems: async () =>
      Object.fromEntries((await health()).problems.map(({ key, message }) => [key, message])),
    reports: async () => (await reportBreaches(tower.db, { limit: 1000 }, {})).breaches.reverse(),
    /** All alerts so far, but for `breach_seen`. */
    async alerts() {
      for (let count = 0; count < 2; count++)
        await queueBreachNews(tower, [{ id: 'webhook' }], chain.tip.height);
      const rows = await tower.db.selectFrom('alerts').select('body').orderBy('id').execute();
      return rows.map(({ body }) => JSON.parse(body)).filter(({ type }) => type !== 'breach_seen');
    },
  };
}

describe('a cheater who files its own sweep as a penalty', () => {
  const { breach, penalty, cheatersSweep } = fundedCommitment({ csvDelay: 5 });
  const sweep = cheatersSweep();
  // The same txid, with a witness that reads as no known path.
  const [{ witness }] = sweep.inputs;
  const disguised = build(
    [
      {
        ...sweep.inputs[0],
        witness: [Buffer.of(...witness[0].subarray(0, -1), 0x81), Buffer.of(1), witness[2]],
      },
    ],
    sweep.outputs,
  );

  it.for([
    ['as it is', sweep, 'invalid'],
    ['in disguise', disguised, 'settled'],
  ])('%s is reported as the winner', async ([, filed, state]) => {
    const { node, tower, mine, reports, problems, alerts } = await watching();
    node.faults.sendrawtransaction = refuse(-26, 'mempool min fee not met');
    await tower.appoint(breach, filed);
    await tower.appoint(breach, penalty());
    await mine([breach], 5);
    await mine([sweep]);
    const rows = await reports();
    expect(rows.find((row) => row.checked)).toMatchObject({ state: 'settled', settled_by: 'cheater' });
    expect(rows.find((row) => !row.checked)).toMatchObject({ state, deadline_height: null });
    expect(await problems()).toEqual({ 'breach-lost': expect.any(String) });
    expect(await alerts()).toMatchObject([
      { type: 'breach_settled', data: { settled_by: 'cheater', checked: true } },
    ]);
    expect(node.callsOf('sendrawtransaction').flat()).not.toContain(sweep.raw.toString('hex'));
  });
});

describe('junk', () => {
  it('sets no clock, goes after a checked penalty, and stops being a problem', async () => {
    // Peers get checked and unchecked penalties on separate connections, so the order is taken at the source.
    const sends = [];
    const sources = (all) => (sends.push(vi.spyOn(all[0], 'send')), all);
    const { node, chain, tower, mine, problems, status, reports } = await watching({ sources });
    node.faults.sendrawtransaction = refuse(-26, 'scriptpubkey');
    const { transaction, fundings } = fanOut(largeCoin(), 200);
    for (const each of fundings) await tower.appoint(transaction, unknownSpend([each], 50_000n));
    const real = fundedState({ csvDelay: 20 });
    await tower.backUp(real);
    await mine([transaction, real.breach], 12);
    await expect.poll(() => node.callsOf('sendrawtransaction').length).toBeGreaterThan(200);
    expect(sends[0].mock.calls[0][0]).toEqual(real.justice.raw);
    expect((await problems()).deadline).toMatch(/^1 breach .*\(8 blocks left\)/);
    expect((await status()).breaches.most_urgent[0]).toMatchObject({ protocol: 'lnd', blocks_left: 8 });

    await mine([real.justice], 144);
    expect(await problems()).toEqual({});
    expect(verdictOf(await status()).headline).not.toBe('Answering a breach');
    await tower.stop();
    chain.mineEmpty(START + 2017 - chain.tip.height);
    await tower.db
      .insertInto('scanned_blocks')
      .values({ height: START + 2016, hash: Buffer.from(chain.tip.previousHash, 'hex').reverse() })
      .execute();
    tower.start();
    await tower.caughtUp();
    expect((await reports()).filter(({ open }) => open)).toEqual([]);
  });

  it('whose checked clock has run out does not hide a real countdown, and ends', async () => {
    const { tower, mine, problems, status } = await watching();
    const [junk, real] = [fundedCommitment({ csvDelay: 1 }), fundedCommitment({ csvDelay: 200 })];
    for (const each of [junk, real]) await tower.appoint(each.breach, each.penalty());
    await mine([junk.breach, real.breach], 110);
    expect((await problems()).deadline).toMatch('(90 blocks left; 1 past the deadline)');
    expect((await status()).breaches.most_urgent.map(({ blocks_left }) => blocks_left)).toEqual([90, 0]);
    await mine([real.penalty()], 40);
    expect(await problems()).toEqual({});
  });

  it('that confirms beside a real penalty is no justice', async () => {
    const { node, tower, mine, problems, alerts } = await watching();
    node.faults.sendrawtransaction = refuse(-26, 'mempool min fee not met');
    const { breach, paths } = fundedCommitment();
    const anchor = { value: 10_000n, script: ANYONE_CAN_SPEND.script };
    const toLocal = { ...breach.outputs[0], value: breach.outputs[0].value - anchor.value };
    const withAnchor = build(breach.inputs, [toLocal, anchor]);
    const anchorSpend = unknownSpend([{ txid: withAnchor.txid, index: 1, value: 10_000n }]);
    await tower.appoint(withAnchor, signedSpend(withAnchor, paths));
    await tower.appoint(withAnchor, anchorSpend);
    await mine([withAnchor]);
    await mine([anchorSpend]);
    expect((await tower.states()).sort()).toEqual(['confirmed', 'detected']);
    await expect.poll(problems).toEqual({ 'penalty-refused': expect.any(String) });
    // Peers tell no refusal, so there is none to pass on.
    expect(await alerts()).toMatchObject(OVER_PEERS ? [] : [{ type: 'penalty_refused', priority: 'urgent' }]);
  });
});

describe("a penalty with the wrong side's delay", () => {
  const channel = fundedCommitment({ csvDelay: 144 });

  async function breached() {
    const world = await watching();
    await world.tower.appoint(channel.breach, channel.penaltyWithDelay(720));
    await world.mine([channel.breach], 4);
    return world;
  }

  it('is invalid at once, with the true deadline, until the victim has claimed its money', async () => {
    const { node, mine, reports, problems, alerts } = await breached();
    expect(await reports()).toMatchObject([
      {
        state: 'invalid',
        invalid_cause: expect.stringContaining('wrong delay'),
        deadline_height: START + 145,
        blocks_left: 140,
      },
    ]);
    expect(await problems()).toEqual({
      'breach-invalid': expect.stringMatching(/140 blocks left.*bring the node online/),
    });
    expect(await alerts()).toMatchObject([
      { type: 'penalty_invalid', text: expect.stringMatching(/bring the node online.*140 blocks left/) },
    ]);
    expect(node.callsOf('sendrawtransaction')).toEqual([]);

    await mine([channel.penalty()], 99);
    expect(await reports()).toMatchObject([
      { state: 'invalid', settled_by: 'victim', blocks_left: null, open: false },
    ]);
    expect(await problems()).toEqual({});
  });

  it('ends in a reported loss if the cheater sweeps', async () => {
    const { mine, problems, alerts } = await breached();
    await mine([], 150);
    expect(await problems()).toEqual({ 'breach-invalid': expect.stringContaining('past its deadline') });
    await mine([channel.cheatersSweep()]);
    expect(await problems()).toEqual({ 'breach-lost': expect.any(String) });
    expect((await alerts()).at(-1)).toMatchObject({
      type: 'breach_settled',
      data: { settled_by: 'cheater' },
    });
  });

  it('is told after some seconds, though a flood keeps its hint from being finished', async () => {
    const { tower, alerts } = await breached();
    await tower.stop();
    const flooded = {
      protocol: 'teos',
      hint: randomBytes(16),
      breach_txid: channel.breach.txid,
      stake: 0,
      place_in_line: new Date(),
    };
    await tower.db.insertInto('matches').values(flooded).execute();
    await tower.db
      .updateTable('breaches')
      .set({ detected_at: new Date(Date.now() + 60_000) })
      .execute();
    expect(await alerts()).toEqual([]);
    await tower.db
      .updateTable('breaches')
      .set({ detected_at: new Date(Date.now() - 11_000) })
      .execute();
    expect(await alerts()).toMatchObject([{ type: 'penalty_invalid' }]);
  });

  it('is no problem beside a good one', async () => {
    const { tower, problems, alerts } = await breached();
    await tower.appoint(channel.breach, channel.penalty());
    await expect.poll(tower.states).toEqual(['invalid', 'sent']);
    expect([await problems(), await alerts()]).toEqual([{}, []]);
  });
});

it.for([2, 6, 10, 26])(
  'a sweep of to_remote alone is a problem with a countdown (type %i)',
  async (blobType) => {
    const { chain, tower, mine, reports, problems, alerts } = await watching();
    const state = fundedState({ blobType });
    await tower.backUp(state);
    await mine([state.breach]);
    await mine([victimsSweepOf(state, 'toRemote')], 3);
    expect(await reports()).toMatchObject([{ void: true, settled_by: null, open: true, blocks_left: 140 }]);
    expect(await problems()).toEqual({ 'breach-unclaimed': expect.stringContaining('140 blocks left') });
    expect(await alerts()).toMatchObject([
      { type: 'penalty_invalid', text: expect.stringContaining('bring the node online') },
    ]);

    await mine([victimsSweepOf(state, 'toLocal')]);
    expect(await reports()).toMatchObject([{ state: 'settled', settled_by: 'victim', blocks_left: null }]);
    expect(await problems()).toEqual({});
    chain.disconnect(5);
    await mine([], 5);
    await expect.poll(tower.states).toEqual(['sent']);
  },
);

it('reports an HTLC that the cheater takes, and keeps the countdown of to_local', async () => {
  const { tower, mine, problems, alerts } = await watching();
  const { breach, paths, penalty, htlcTimeout } = fundedCommitment({ htlcs: 1 });
  await tower.appoint(breach, penalty());
  await mine([breach]);
  await mine([htlcTimeout(1)]);
  expect(await problems()).toEqual({ 'breach-unclaimed': expect.stringContaining('143 blocks left') });

  const toLocalAlone = signedSpend(breach, paths.slice(0, 1));
  await tower.appoint(breach, toLocalAlone);
  await expect.poll(tower.states).toContain('sent');
  await mine([toLocalAlone]);
  expect(await problems()).toEqual({ 'breach-lost': expect.any(String) });
  expect((await alerts()).map(({ type, data }) => [type, data.settled_by])).toEqual(
    expect.arrayContaining([
      ['penalty_confirmed', null],
      ['breach_settled', 'cheater'],
    ]),
  );
});

it('closes a breach that was reorganised away once its channel is closed otherwise, 100 deep', async () => {
  const { chain, tower, mine, reports } = await watching();
  const { breach, penalty } = fundedCommitment();
  const close = unknownSpend([{ ...breach.inputs[0], value: breach.outputs[0].value }]);
  await tower.appoint(breach, penalty());
  await mine([breach]);
  chain.disconnect(1);
  await mine([], 1);
  await mine([close], 98);
  expect(await reports()).toMatchObject([{ state: 'detected', breach_height: null, open: true }]);
  await mine([]);
  expect(await reports()).toMatchObject([
    { state: 'settled', settled_txid: displayHash(close.txid), open: false },
  ]);

  chain.disconnect(100);
  await mine([breach], 100);
  await expect.poll(reports).toMatchObject([{ state: 'sent', breach_height: START + 3, open: true }]);
});

it('a dismissal ends the problems of a breach, but its checked penalty is still sent', async () => {
  const { node, tower, mine, reports, problems } = await watching();
  node.faults.sendrawtransaction = refuse(-26, 'mempool min fee not met');
  const [real, botched] = [fundedCommitment({ csvDelay: 4 }), fundedCommitment()];
  await tower.appoint(real.breach, real.penalty());
  for (let count = 0; count < 2; count++) await tower.appoint(botched.breach, botched.penaltyWithDelay(720));
  await mine([real.breach, botched.breach], 2);
  await expect
    .poll(async () => Object.keys(await problems()))
    .toEqual(['deadline', 'penalty-refused', 'breach-invalid']);

  const { id } = (await reports()).find(({ checked }) => checked);
  expect(await dismissBreach(tower.db, String(id))).toMatchObject({ dismissed: 1, still_sent: 1 });
  expect(await dismissBreach(tower.db, displayHash(botched.breach.txid))).toMatchObject({
    dismissed: 2,
    still_sent: 0,
  });
  await expect(dismissBreach(tower.db, '99')).rejects.toThrow('there is no breach 99');
  await expect(dismissBreach(tower.db, 'ab'.repeat(32))).rejects.toThrow('there is no breach');
  delete node.faults.sendrawtransaction;
  await mine([]);
  expect(await problems()).toEqual({});
  expect((await reports()).filter(({ open }) => open)).toEqual([]);
  await expect.poll(() => inMempool(node, real.penalty())).toBe(true);
});
