import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { PrunedError } from '../../src/chain/source.js';
import { followChain } from '../../src/chain/follower.js';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { parseBlock } from '../../wire/block.js';
import { displayHash, parseDisplayHash } from '../../wire/hash.js';

const HOUR = 3600;
const now = Math.floor(Date.now() / 1000);

/** A node that knows its active chain alone. `beforeCall` may throw, or change the chain. */
function viewOf(chain, { beforeCall = () => undefined, firstKept = 0, isCurrent = true } = {}) {
  const { height, hash, time } = chain.tip;
  const active = (wanted) => chain.blocks.find((block) => block.hash === displayHash(wanted));
  return {
    tip: { height, hash: parseDisplayHash(hash), time },
    isCurrent,
    async hashAt(at) {
      beforeCall();
      return parseDisplayHash(chain.blocks[at].hash);
    },
    findHeader: async (wanted) => active(wanted),
    async block(wanted, at) {
      beforeCall();
      if (at < firstKept) throw new PrunedError(at, firstKept);
      return parseBlock(active(wanted).raw);
    },
  };
}

/** Keeps the record in an array, and notes any step that would leave a block unread. */
function memoryLedger(since = undefined) {
  const rows = [];
  const record = {
    rows,
    gaps: [],
    runs: [],
    rewinds: [],
    violations: [],
    position: async (atMost = Infinity) => rows.findLast(({ height }) => height <= atMost),
    horizon: async () => ({ since, lowestHeight: rows[0]?.height }),
    async rewind(base) {
      if (rows.length > 0) record.rewinds.push(base.height);
      while (rows.at(-1)?.height > base.height) rows.pop();
      if (rows.length === 0) rows.push(base);
      if (!rows.at(-1).hash.equals(base.hash))
        record.violations.push(`rewound to a stranger at ${base.height}`);
    },
    async connect(height, { hash, previousHash }) {
      const top = rows.at(-1);
      if (top.height !== height - 1 || !top.hash.equals(previousHash))
        record.violations.push(`unlinked ${height}`);
      rows.push({ height, hash });
    },
    // As if every thirteenth block matched a hint.
    async connectUnmatched(run) {
      await nextTurn();
      const matched = run.findIndex(({ height }) => height % 13 === 0);
      const unmatched = matched < 0 ? run : run.slice(0, matched);
      for (const { height, block } of unmatched) await record.connect(height, block);
      record.runs.push(run.length);
      return unmatched.length;
    },
    async skipPruned(first, last) {
      record.gaps.push([first, last.height]);
      rows.push(last);
    },
  };
  return record;
}

const follow = (chain, record, options = {}) => followChain(viewOf(chain, options), record, () => false);
const hashesOf = (record) => record.rows.map(({ hash }) => displayHash(hash));

function chainOf(length, time = now) {
  const chain = new SimulatedChain();
  chain.mineEmpty(length, time);
  return chain;
}

describe('against random forks', () => {
  const fork = fc.record({
    depth: fc.oneof({ weight: 6, arbitrary: fc.nat(6) }, { weight: 1, arbitrary: fc.nat(200) }),
    length: fc.nat(8),
    isLonger: fc.boolean(),
  });
  // At some call of a run the node fails, or forks under the follower's feet.
  const mishap = fc.option(fc.record({ atCall: fc.nat(12), fork: fc.option(fork) }));
  const steps = fc.array(fc.record({ fork, mishap, yieldsEarly: fc.boolean() }), { maxLength: 8 });

  function applyFork(chain, { depth, length, isLonger }) {
    chain.disconnect(depth);
    chain.mineEmpty(length + (isLonger ? depth : 0));
  }

  it('reads every block of the final chain, in order', async () => {
    const property = fc.asyncProperty(fc.nat(170), steps, async (startLength, script) => {
      const chain = chainOf(startLength);
      const record = memoryLedger();
      await follow(chain, record);
      const firstBase = record.rows[0].height;

      for (const step of script) {
        applyFork(chain, step.fork);
        let calls = 0;
        const beforeCall = () => {
          if (calls++ !== step.mishap?.atCall) return;
          if (!step.mishap.fork) throw new Error('the node failed');
          applyFork(chain, step.mishap.fork);
        };
        const run = followChain(viewOf(chain, { beforeCall }), record, () => step.yieldsEarly);
        await (step.mishap ? Promise.allSettled([run]) : run);
      }
      chain.mineEmpty(1 + Math.max(0, record.rows.at(-1).height - chain.tip.height));
      await follow(chain, record);

      expect(record.violations).toEqual([]);
      expect(record.rows[0].height).toBeLessThanOrEqual(firstBase);
      expect(hashesOf(record)).toEqual(chain.blocks.slice(record.rows[0].height).map(({ hash }) => hash));
    });
    await fc.assert(property, { seed: 9911, numRuns: 80 });
  });

  it('undoes exactly the blocks that were replaced', async () => {
    const property = fc.asyncProperty(fc.integer({ min: 1, max: 30 }), fc.nat(40), async (depth, extra) => {
      const chain = chainOf(30);
      const record = memoryLedger();
      await follow(chain, record);
      chain.disconnect(depth);
      chain.mineEmpty(1 + extra);
      await follow(chain, record);
      expect(record.rewinds).toEqual([30 - depth]);
      expect(hashesOf(record).at(-1)).toBe(chain.tip.hash);
    });
    await fc.assert(property, { seed: 9911, numRuns: 50 });
  });
});

it('takes a node that is merely behind for no reorganisation', async () => {
  const chain = chainOf(10);
  const record = memoryLedger();
  await follow(chain, record);
  chain.disconnect(4);
  await follow(chain, record);
  expect(record.rewinds).toEqual([]);
  expect(record.rows.at(-1).height).toBe(10);
});

it('undoes nothing for a branch whose blocks cannot be had', async () => {
  const chain = chainOf(10);
  const record = memoryLedger();
  await follow(chain, record);
  chain.disconnect(2);
  chain.mineEmpty(3);
  const view = { ...viewOf(chain), block: () => Promise.reject(new Error('no block')) };
  await expect(followChain(view, record, () => false)).rejects.toThrow('no block');
  expect(record.rewinds).toEqual([]);
});

it('finds a fork that lies inside a gap', async () => {
  const chain = chainOf(5);
  const record = memoryLedger();
  await follow(chain, record);
  chain.mineEmpty(20);
  await follow(chain, record, { firstKept: 20 });
  await follow(chain, record, { firstKept: 20 });
  expect(record.gaps).toEqual([[6, 19]]);
  chain.disconnect(15);
  chain.mineEmpty(16);
  await follow(chain, record);
  expect(hashesOf(record)).toEqual(chain.blocks.map(({ hash }) => hash));
});

it.for([
  [20, 2],
  [140, 17],
])('%i blocks behind, it fetches %i ahead, and no more', async ([length, lead]) => {
  const view = viewOf(chainOf(length));
  const record = memoryLedger();
  const leads = [];
  const block = (hash, height) => {
    leads.push(height - record.rows.at(-1).height - 1);
    return view.block(hash, height);
  };
  await followChain({ ...view, block }, record, () => false);
  expect(Math.max(...leads)).toBe(lead);
  expect(Math.max(0, ...record.runs)).toBe(lead > 2 ? 8 : 0);
});

it.for([
  ['fails', () => Promise.reject(new Error('no block'))],
  ['never comes', () => new Promise(() => undefined)],
])('in a run, the blocks before one that %s are read', async ([, fault]) => {
  const view = viewOf(chainOf(140));
  const record = memoryLedger();
  const block = (hash, height) => (height === 47 ? fault() : view.block(hash, height));
  void Promise.allSettled([followChain({ ...view, block }, record, () => false)]);
  await expect.poll(() => record.rows.at(-1)?.height).toBe(46);
  expect(record.violations).toEqual([]);
});

describe('on first contact', () => {
  it('reads the last 144 blocks of a tower that holds nothing', async () => {
    const record = memoryLedger();
    await follow(chainOf(500), record);
    expect(record.rows[0].height).toBe(356);
  });

  it('reads from 144 blocks before the tower was made, allowing for loose block times', async () => {
    const chain = chainOf(400, now - 100 * HOUR);
    chain.mineEmpty(30, now - 52 * HOUR);
    chain.mineEmpty(300);
    const record = memoryLedger(new Date((now - 50 * HOUR) * 1000));
    await follow(chain, record);
    expect(record.rows[0].height).toBeLessThanOrEqual(400 - 144);
    expect(record.rows[0].height).toBeGreaterThan(200);
  });

  it('does not let a node that has years to sync fix the position', async () => {
    const record = memoryLedger(new Date());
    await follow(chainOf(300, now - 20_000 * HOUR), record, { isCurrent: false });
    expect(record.rows).toEqual([]);
  });
});
