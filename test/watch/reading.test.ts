import { describe, expect, it } from 'vitest';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { teosProtocol } from '../../src/teos/protocol.js';
import { requestRescan } from '../../src/store/watch/rescans.js';
import { parseDisplayHash } from '../../wire/hash.js';
import { faultyNode, refuse, syncChain } from '../support/faulty-node.js';
import { fundedState, LONG_AGO, START } from '../support/funded-chain.js';
import { OVER_PEERS } from '../support/over.js';
import { inMempool, testWatcher } from '../support/watching.js';

const [state, other] = [1, 2].map((seed) => fundedState({ seed }));

const punished = (node, which = state) => expect.poll(() => inMempool(node, which.justice)).toBe(true);
const cannotFetch = (block, cause = '') => new RegExp(`cannot fetch block ${START + block}: .*${cause}`);
const failFor =
  (hash) =>
  (answer, [asked]) =>
    asked === hash ? refuse(-1, 'Block not found on disk')() : answer();
const says = (tower, key, text) =>
  expect
    .poll(() => tower.trouble(key))
    .toMatchObject({ severity: 'critical', message: expect.stringMatching(text) });
const isCalm = (tower) => expect.poll(() => tower.troubles.list()).toEqual([]);

async function watching(options = {}) {
  const node = await faultyNode();
  const tower = await testWatcher([node], options);
  await tower.caughtUp();
  return { node, chain: node.chain, tower };
}

describe('with no node', () => {
  it('says which flags fix that, and reads what it missed once the node appears', async () => {
    const node = await faultyNode();
    await node.stop();
    const tower = await testWatcher([node]);
    await tower.backUp(state);
    await says(
      tower,
      'not-watching',
      /^not watching the chain: (bitcoind|p2p) .* unreachable.*--bitcoind\.rpchost/,
    );
    await expect.poll(tower.status).toMatchObject({ watching: false, state: 'no-node', scannedHeight: null });

    node.chain.mine([state.breach]);
    node.chain.mineEmpty(145);
    await node.start();
    await punished(node);
    await tower.caughtUp();
    await expect.poll(() => tower.trouble('not-watching')).toBeUndefined();
  });

  it('names both chains when its node is on the wrong one', async () => {
    const tower = await testWatcher([await faultyNode(new SimulatedChain('signet'))]);
    await says(
      tower,
      'not-watching',
      OVER_PEERS ? /port of a node on regtest/ : /on signet, and the tower is on regtest/,
    );
    expect((await tower.status()).scannedHeight).toBeNull();
  });
});

it('stores its position at the first start, and follows a reorganisation that happened while it was down', async () => {
  const { node, chain, tower } = await watching();
  await tower.backUp(state);
  chain.mineEmpty(12);
  await tower.caughtUp();
  await tower.stop();
  await expect.poll(tower.status).toMatchObject({ state: 'no-watcher', scannedHeight: START + 12 });

  chain.disconnect(10);
  chain.mine([state.breach]);
  chain.mineEmpty(3);
  tower.start();
  await punished(node);
  expect(await tower.breaches()).toMatchObject([{ breach_height: START + 3 }]);
});

it('follows a reorganisation below everything that it has stored, to a node that never saw its branch', async () => {
  const [first, second] = [await faultyNode(), await faultyNode()];
  await second.stop();
  first.chain.mineEmpty(146);
  const tower = await testWatcher([first, second]);
  await tower.caughtUp();
  await tower.backUp(state);
  second.chain.mine([state.breach]);
  second.chain.mineEmpty(146);
  await second.start();
  await tower.caughtUp(second.chain);
  await punished(second);
});

it.each([
  [
    'cannot be fetched',
    refuse(-1, 'Block not found on disk'),
    cannotFetch(1, OVER_PEERS ? 'lacks a block' : 'not found on disk'),
  ],
  [
    'comes with a false witness',
    (answer) => `${answer().slice(0, -10)}ff${answer().slice(-8)}`,
    cannotFetch(1, 'witnesses do not match'),
  ],
  ['comes cut short', (answer) => answer().slice(0, -200), cannotFetch(1, 'damaged block')],
])('never skips a block that %s', async (_name, fault, cause) => {
  const { node, chain, tower } = await watching();
  await tower.backUp(state);
  node.faults.getblock = (answer, [hash]) =>
    hash === chain.blocks[START + 1].hash ? fault(answer) : answer();
  chain.mine([state.breach]);
  chain.mineEmpty(2);
  await says(tower, 'not-watching', cause);
  expect(await tower.status()).toMatchObject({
    state: 'stalled',
    scannedHeight: START,
    nodeHeight: START + 3,
  });
  delete node.faults.getblock;
  await punished(node);
  await isCalm(tower);
});

it('moves its position only together with the matches of the block', async () => {
  let failures = -1;
  const protocols = (db) => [
    lndProtocol(db),
    {
      ...teosProtocol(db),
      listFirst(hints) {
        if (failures >= 0) throw new Error(`failure ${++failures}`);
        return teosProtocol(db).listFirst(hints);
      },
    },
  ];
  const { chain, tower } = await watching({ protocols });
  failures = 0;
  await Promise.all([state, other].map(tower.backUp));
  chain.mine([state.breach, other.breach]);
  await expect.poll(() => failures).toBeGreaterThan(1);
  expect([(await tower.status()).scannedHeight, await tower.breaches()]).toEqual([START, []]);
  failures = -1;
  await expect.poll(tower.states).toEqual(['sent', 'sent']);
});

it('says so when its node is behind it, and undoes nothing', async () => {
  const { chain, tower } = await watching();
  await tower.backUp(state);
  const blocks = [chain.mine([state.breach]), chain.mine([state.justice])];
  await tower.caughtUp();
  chain.disconnect(2);
  await says(
    tower,
    'not-watching',
    `behind the tower: it has block ${START}, and the tower has read ${START + 2}`,
  );
  expect(await tower.states()).toEqual(['confirmed']);
  for (const block of blocks) chain.connect(block);
  await isCalm(tower);
});

it('reads from whichever node is ahead, and warns of the other', async () => {
  const [slow, quick] = [await faultyNode(), await faultyNode()];
  const tower = await testWatcher([slow, quick]);
  quick.chain.mineEmpty(5);
  await tower.caughtUp(quick.chain);
  if (!OVER_PEERS) await expect.poll(() => tower.trouble('nodes')?.message).toMatch(/behind the tower/);
  syncChain(slow.chain, quick.chain);
  await isCalm(tower);
  await quick.stop();
  slow.chain.mineEmpty(1);
  await tower.caughtUp(slow.chain);
  // One peer is enough.
  if (OVER_PEERS) return isCalm(tower);
  await expect
    .poll(() => tower.trouble('nodes'))
    .toMatchObject({ severity: 'warning', message: expect.stringContaining('unreachable') });
});

it('shows its progress while it catches up', async () => {
  const { node, chain, tower } = await watching();
  let release;
  const held = new Promise((resolve) => (release = resolve));
  node.faults.getblock = (answer, [hash]) =>
    chain.block(hash).height > START + 6 ? held.then(answer) : answer();
  chain.mineEmpty(10);
  await says(tower, 'not-watching', `catching up: read block ${START + 6} of ${START + 10}`);
  release();
  await isCalm(tower);
});

it('far behind, where blocks are read in runs, misses no breach of either protocol, no spend and no late backup', async () => {
  const { node, chain, tower } = await watching();
  const [swept, late] = [3, 4].map((seed) => fundedState({ seed }));
  await tower.stop();
  for (const each of [state, swept]) await tower.backUp(each);
  await tower.appoint(other.breach, other.justice);
  for (const mined of [state.breach, other.breach, swept.breach, swept.justice, late.breach]) {
    chain.mineEmpty(10);
    chain.mine([mined]);
  }
  chain.mineEmpty(40);
  tower.start();
  await tower.caughtUp();
  await tower.backUp(late);
  for (const each of [state, other, late]) await punished(node, each);
  const byHeight = async () => (await tower.breaches()).sort((a, b) => a.breach_height - b.breach_height);
  await expect
    .poll(byHeight)
    .toMatchObject([
      { breach_height: START + 11 },
      { breach_height: START + 22 },
      { breach_height: START + 33, state: 'confirmed', spent_height: START + 44 },
      { breach_height: START + 55 },
    ]);
});

describe('a backup that comes after its breach', () => {
  it('is acted on 144 blocks later, across a restart and however many blocks came meanwhile', async () => {
    const { node, chain, tower } = await watching();
    chain.mine([state.breach]);
    chain.mineEmpty(143);
    await tower.caughtUp();
    await tower.stop();
    await tower.backUp(state);
    chain.mineEmpty(20);
    tower.start();
    await punished(node);
    expect(await tower.db.selectFrom('arrivals').selectAll().execute()).toEqual([]);
    const kept = await tower.db
      .selectFrom('scanned_blocks')
      .select('height')
      .where('hint_heads', 'is not', null)
      .execute();
    expect(kept).toHaveLength(150);
  });

  it('is acted on when it lands during the scan of that very block', async () => {
    let duringScan;
    const protocols = (db) => [
      {
        ...lndProtocol(db),
        async listFirst(hints) {
          const held = await lndProtocol(db).listFirst(hints);
          await duringScan?.();
          return held;
        },
      },
    ];
    const { node, chain, tower } = await watching({ protocols });
    duringScan = async () => {
      duringScan = undefined;
      await tower.backUp(state);
      // Time for the check of new backups to run, as it must not before this block is on record.
      const polls = node.callsOf('getblockchaininfo').length;
      await expect.poll(() => node.callsOf('getblockchaininfo').length).toBeGreaterThan(polls + 5);
    };
    chain.mine([state.breach]);
    await punished(node);
  });

  it('waits loudly for a block that cannot be fetched, and holds up no other backup or block', async () => {
    const { node, chain, tower } = await watching();
    const { hash } = chain.mine([state.breach]);
    chain.mine([other.breach]);
    await tower.caughtUp();
    node.faults.getblock = failFor(hash);
    await tower.backUp(state);
    await says(tower, 'rescan', cannotFetch(1));
    await tower.backUp(other);
    await punished(node, other);
    chain.mineEmpty(1);
    await tower.caughtUp();
    delete node.faults.getblock;
    await punished(node);
    await isCalm(tower);
  });

  it('is acted on while a new block cannot be fetched', async () => {
    const { node, chain, tower } = await watching();
    chain.mine([state.breach]);
    await tower.caughtUp();
    node.faults.getblock = failFor(chain.mine().hash);
    await says(tower, 'not-watching', cannotFetch(2));
    await tower.backUp(state);
    await punished(node);
  });
});

describe('pruned blocks', () => {
  it('become a gap, which is named, kept across a restart, and read as far as a node can serve it', async () => {
    const { node, chain, tower } = await watching();
    await tower.stop();
    const third = fundedState({ seed: 3 });
    await Promise.all([state, other, third].map(tower.backUp));
    for (const { breach } of [state, other, third]) {
      chain.mineEmpty(4);
      chain.mine([breach]);
    }
    node.pruneBelow(START + 13);
    tower.start();
    await punished(node, third);
    await says(tower, 'gaps', `blocks ${START + 1} to ${START + 12} were pruned`);
    await tower.stop();
    tower.start();
    await tower.caughtUp();
    expect((await tower.status()).gaps).toMatchObject([{ firstHeight: START + 1, lastHeight: START + 12 }]);

    // A peer has its last 288 blocks, or all.
    if (!OVER_PEERS) {
      node.pruneBelow(8);
      await punished(node, other);
      await says(tower, 'gaps', /blocks 1 to 7 were pruned/);
    }
    node.pruneBelow(0);
    await punished(node, other);
    await punished(node);
    await punished(node, third);
    chain.mine([state, other, third].map(({ justice }) => justice));
    await isCalm(tower);
  });

  it('are no gap when another node has them', async () => {
    const [pruned, full] = [await faultyNode(), await faultyNode()];
    pruned.chain.mine([state.breach]);
    pruned.chain.mineEmpty(9);
    syncChain(full.chain, pruned.chain);
    pruned.pruneBelow(START + 8);
    const tower = await testWatcher([pruned, full], { stopped: true });
    await tower.backUp(state);
    tower.start();
    await punished(pruned);
    await expect.poll(async () => (await tower.status()).gaps).toEqual([]);
  });
});

describe('a rescan asked for before the first start', () => {
  it.each([
    ['a height', () => ({ fromHeight: START + 2, toHeight: START + 4 })],
    ['a count of blocks', () => ({ blocksBack: 156, fromHash: Buffer.alloc(32, 9) })],
    [
      'a block hash',
      (chain) => ({ blocksBack: 1, fromHash: parseDisplayHash(chain.blocks[START + 2].hash) }),
    ],
  ])('reaches back by %s', async (_name, request) => {
    const node = await faultyNode();
    const { chain } = node;
    chain.mine([other.breach], LONG_AGO);
    chain.mineEmpty(2, LONG_AGO);
    chain.mine([state.breach], LONG_AGO);
    chain.mineEmpty(165, LONG_AGO);
    // btcd shows no chain whose last block is old.
    chain.mineEmpty(1);
    const tower = await testWatcher([node], { stopped: true });
    await Promise.all([state, other].map(tower.backUp));
    await requestRescan(tower.db, request(chain));
    tower.start();
    await punished(node);
    await expect.poll(async () => (await tower.status()).rescans, { timeout: 100_000 }).toEqual([]);
    expect(await tower.breaches()).toMatchObject([{ breach_height: START + 4 }]);
  });
});
