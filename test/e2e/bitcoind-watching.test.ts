import { createHmac } from 'node:crypto';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { NodeApi } from '../../src/chain/rpc/node-api.js';
import { offer } from '../../src/chain/rpc/offer.js';
import { PeerCheck } from '../../src/chain/rpc/peer-check.js';
import { parseAddress } from '../../src/common/address.js';
import { ANYONE_CAN_SPEND } from '../../src/demo/revoked-state.js';
import { displayHash } from '../../wire/hash.js';
import { sourceOf } from '../chain/p2p/support.js';
import { faultyNode } from '../support/faulty-node.js';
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

describe.for(['RPC', 'peers'])('over %s', (way) => {
  const overPeers = way === 'peers';

  it('outlasts a fee floor, a restart with a new cookie and a lost mempool', async () => {
    const node = await forThisTest(
      startBitcoind({ listen: true, cookie: true, args: ['-persistmempool=0'] }),
    );
    const [state] = await fundStates(node, [{}]);
    const tower = await testWatcher([node], { overPeers });
    await tower.backUp(state);
    await node.restart(['-minrelaytxfee=0.0002']);
    await mineOnly(node, state.breach);
    const refusal = overPeers
      ? { last_refusal_kind: 'relayed', last_refusal: expect.stringContaining('fee floors: 20 sat/vB') }
      : { last_refusal_kind: 'fee' };
    await expect.poll(tower.breaches, PATIENT).toMatchObject([{ state: 'detected', ...refusal }]);
    await node.restart();
    await punished(node, state);
    await node.restart();
    await punished(node, state);
    await node.mine();
    await expect.poll(tower.states).toEqual(['confirmed']);
  });

  it('sends a penalty whose fee bitcoind would call absurd', async () => {
    const node = await forThisTest(startBitcoind({ listen: true }));
    const [state] = await fundStates(node, [{ outputs: 'toLocal', sweepFeeRate: 2_550_000n }]);
    await mineBreaches(node, state);
    await expect(node.rpc('sendrawtransaction', hexOf(state.justice))).rejects.toThrow('Fee exceeds maximum');
    const tower = await testWatcher([node], { overPeers });
    await tower.backUp(state);
    await punished(node, state);
  });

  it('follows reorganisations that take away the penalty, and then the breach', async () => {
    const node = await forThisTest(startBitcoind({ listen: true }));
    const [state] = await fundStates(node, [{ blobType: 10 }]);
    const tower = await testWatcher([node], { overPeers });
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
      await forThisTest(startBitcoind({ listen: true, prune: true })),
      await forThisTest(startBitcoind({ listen: true })),
    ];
    const [hidden, recent] = await fundStates(pruned, [{}, {}]);
    const tower = await testWatcher([pruned], { overPeers });
    await Promise.all([hidden, recent].map(tower.backUp));
    await expect.poll(tower.status, PATIENT).toMatchObject({ scannedHeight: 102 });
    await tower.stop();

    await mineBreaches(pruned, hidden);
    await pruned.mine(600);
    await mineBreaches(pruned, recent);
    for (let height = 1; height <= 704; height++) {
      await full.rpc(
        'submitblock',
        await pruned.rpc('getblock', await pruned.rpc('getblockhash', height), 0),
      );
    }
    const lastPruned = await pruned.rpc('pruneblockchain', 400);
    const lastHeight = overPeers ? 704 - 288 : lastPruned;
    tower.start();
    await punished(pruned, recent);
    expect((await tower.status()).gaps).toMatchObject([{ firstHeight: 103, lastHeight }]);
    await tower.stop();

    const withBoth = await testWatcher([pruned, full], { url: tower.url, overPeers });
    await punished(pruned, hidden);
    await punished(full, hidden);
    await expect.poll(withBoth.status, PATIENT).toMatchObject({ watching: true, gaps: [] });
  });
});

it('over peers, a penalty reaches the node that the tower did not tell', async () => {
  const [told, other] = [
    await forThisTest(startBitcoind({ listen: true })),
    await forThisTest(startBitcoind()),
  ];
  const [state] = await fundStates(told, [{}]);
  await other.rpc('addnode', told.peerAddress, 'onetry');
  await expect.poll(() => other.rpc('getblockcount'), PATIENT).toBe(102);
  const tower = await testWatcher([told], { overPeers: true });
  await tower.backUp(state);
  await mineOnly(other, state.breach);
  await punished(other, state);
  await other.mine();
  await expect.poll(tower.states).toEqual(['confirmed']);
  expect(await other.rpc('getconnectioncount')).toBe(1);
});

it("over peers, the work is bitcoind's own, and a node under -blocksonly is a handicap", async () => {
  const node = await forThisTest(startBitcoind({ listen: true, args: ['-blocksonly'] }));
  await node.mine(2100);
  const source = sourceOf([{ address: parseAddress(node.peerAddress, 0) }]);
  const { chainwork } = await node.rpc('getblockchaininfo');
  await expect.poll(() => source.tip).toMatchObject({ height: 2100, work: BigInt(`0x${chainwork}`) });
  expect(source.handicaps.broadcast).toMatch(/relay blocks only/);
});

function apiOf({ settings }) {
  const api = new NodeApi(settings, 60_000);
  onTestFinished(() => api.close());
  return api;
}

it('retries a penalty that would make too large a family in the mempool', async () => {
  const node = await forThisTest(startBitcoind());
  const [state] = await fundStates(node, [{ outputs: 'toLocal' }]);
  const hasClusters = (await node.rpc('getnetworkinfo')).version >= 310_000;
  await node.restart([hasClusters ? '-limitclustercount=1' : '-limitancestorcount=1']);
  await node.rpc('sendrawtransaction', hexOf(state.breach));
  expect(await offer(apiOf(node), state.justice.raw)).toEqual({
    answer: 'mempool-full',
    words: expect.stringContaining(hasClusters ? 'too-large-cluster' : 'too-long-mempool-chain'),
  });
});

// bitcoind does not start with both -privatebroadcast and -connect=0, which keeps these tests on loopback. So
// a stand-in does what that option does: it has the node test the transaction, and gives the usual reply.
it('shows a penalty as sent only once it is in the mempool', async () => {
  const node = await forThisTest(startBitcoind());
  const [state] = await fundStates(node, [{}]);
  const front = await faultyNode();
  for (const method of ['getblockchaininfo', 'getblockhash', 'getblockheader', 'getblock', 'gettxout'])
    front.faults[method] = (_answer, params) => node.rpc(method, ...params);
  front.faults.sendrawtransaction = async (_answer, [raw]) =>
    (await node.rpc('testmempoolaccept', [raw]))[0].txid;
  await mineBreaches(node, state);
  const tower = await testWatcher([front]);
  await tower.backUp(state);
  await expect
    .poll(tower.breaches, PATIENT)
    .toMatchObject([{ state: 'detected', last_refusal_kind: 'queued' }]);
  expect(await node.rpc('sendrawtransaction', hexOf(state.justice))).toBe(displayHash(state.justice.txid));
  await expect.poll(tower.breaches).toMatchObject([{ state: 'sent', last_refusal: null }]);
});

describe('an rpcwhitelist', () => {
  const NEEDED = [
    'getblockchaininfo',
    'getblockhash',
    'getblockheader',
    'getblock',
    'gettxout',
    'sendrawtransaction',
  ];
  const hash = createHmac('sha256', 'salt').update('secret').digest('hex');
  const allowing = (methods) => [
    `-rpcauth=tower:salt$${hash}`,
    '-rpcwhitelistdefault=0',
    `-rpcwhitelist=tower:${methods}`,
  ];
  const asTower = ({ settings }) => ({
    settings: { ...settings, auth: { user: 'tower', password: 'secret' } },
  });

  it('of the six needed calls leaves no problem, and a breach is punished', async () => {
    const node = await forThisTest(startBitcoind({ args: allowing(NEEDED) }));
    const [state] = await fundStates(node, [{}]);
    const tower = await testWatcher([asTower(node)]);
    await tower.backUp(state);
    await mineBreaches(node, state);
    await expect.poll(tower.states, PATIENT).toEqual(['sent']);
    await expect
      .poll(tower.status)
      .toMatchObject({ watching: true, broadcast: null, nodes: [{ state: 'ok' }] });
    // As it would be asked on mainnet.
    expect(await new PeerCheck(apiOf(asTower(node)), 0).findIsolation()).toBeUndefined();
  });

  it.each(['sendrawtransaction', 'gettxout', 'getblock'])(
    'that loses %s in a restart is found out',
    async (method) => {
      const node = await forThisTest(startBitcoind());
      await node.restart(allowing(NEEDED));
      await node.mine();
      const tower = await testWatcher([asTower(node)]);
      await expect.poll(tower.status, PATIENT).toMatchObject({ watching: true, scannedHeight: 1 });
      await node.restart(allowing(NEEDED.filter((each) => each !== method)));
      await expect
        .poll(() => tower.trouble('broadcast'))
        .toMatchObject({
          severity: 'critical',
          message: expect.stringContaining(`Allow ${method} in its rpcwhitelist`),
        });
      await node.restart(allowing(NEEDED));
      await expect.poll(tower.status).toMatchObject({ watching: true, broadcast: null });
    },
  );
});

describe('peers', () => {
  const connect = (node, peer) => node.rpc('addnode', peer.peerAddress, 'onetry');

  it('are told apart: none, networking off, one that takes no transactions, one that syncs, a good one', async () => {
    const node = await forThisTest(startBitcoind());
    const peer = await forThisTest(startBitcoind({ listen: true }));
    const check = new PeerCheck(apiOf(node), 0);
    const isolation = () => expect.poll(async () => (await check.findIsolation()) ?? 'fine', PATIENT);
    const firstPeer = () => expect.poll(async () => (await node.rpc('getpeerinfo'))[0], PATIENT);
    await isolation().toMatch(/no peers/);
    await node.rpc('setnetworkactive', false);
    await isolation().toMatch(/networking is off/);
    await node.rpc('setnetworkactive', true);

    await connect(node, peer);
    await firstPeer().toMatchObject({ relaytxes: true });
    await isolation().toMatch(/none of its peers/);
    await peer.mine();
    await isolation().toBe('fine');

    await peer.restart(['-blocksonly']);
    await isolation().toMatch(/no peers/);
    await connect(node, peer);
    await firstPeer().toMatchObject({ relaytxes: false, synced_headers: 1 });
    await isolation().toMatch(/none of its peers/);
  });

  it('get a penalty from a node under -blocksonly, which therefore has no handicap', async () => {
    const node = await forThisTest(startBitcoind({ args: ['-blocksonly'] }));
    const peer = await forThisTest(startBitcoind({ listen: true }));
    const [state] = await fundStates(node, [{}]);
    await mineBreaches(node, state);
    await connect(node, peer);
    await expect.poll(() => peer.rpc('getblockcount'), PATIENT).toBe(103);
    const tower = await testWatcher([node]);
    await tower.backUp(state);
    await punished(peer, state);
    expect(await new PeerCheck(apiOf(node), 0).findIsolation()).toBeUndefined();
    await expect.poll(tower.status).toMatchObject({ watching: true, broadcast: null });
  });
});
