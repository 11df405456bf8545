// What differs for the watcher over peers. The projects `peers`, `bitcoind` and `btcd` run its other tests that way.
import { expect, it } from 'vitest';
import { explainBreach, reportBreaches } from '../../src/admin/breaches.js';
import { PeerSource } from '../../src/chain/p2p/peer-source.js';
import { ignore } from '../chain/p2p/support.js';
import { faultyNode, refuse, syncChain } from '../support/faulty-node.js';
import { fundedChain, fundedState, largeCoin, START } from '../support/funded-chain.js';
import { REAL_PEER } from '../support/over.js';
import { fanOut, unknownSpend } from '../support/penalties.js';
import { testPeer } from '../support/real-peer.js';
import { dialLoopback, PRUNED, QUICK_PEERS } from '../support/scripted-peer.js';
import { recordingLogger } from '../support/services.js';
import { inMempool, testWatcher } from '../support/watching.js';

const state = fundedState();
const TELLS_FLOOR = REAL_PEER !== 'btcd';
const punished = (node) => expect.poll(() => inMempool(node, state.justice)).toBe(true);

const peerSource = ({ address }, options = {}) =>
  new PeerSource({
    ...{ network: 'regtest', peers: [address], dial: dialLoopback, directory: undefined },
    ...{ log: recordingLogger().log, timing: QUICK_PEERS, ...options },
  });

async function breached(peers, options = {}) {
  const tower = await testWatcher(peers, { overPeers: true, ...options });
  await tower.backUp(state);
  await tower.caughtUp();
  peers[0].chain.mine([state.breach]);
  return tower;
}

it('says that a swallowed penalty is only relayed, and that it is sent as soon as a mempool shows it', async () => {
  const peer = await testPeer(fundedChain(), { script: { tx: ignore }, feeFloor: 5000n });
  const tower = await breached([peer], { timing: { retryMs: 3_600_000, peers: { retellMs: 3_600_000 } } });
  await expect.poll(tower.breaches).toMatchObject([{ state: 'detected', last_refusal_kind: 'relayed' }]);
  const [report] = (await reportBreaches(tower.db, { limit: 1 })).breaches;
  const floors = TELLS_FLOOR ? 'floors: 5 sat/vB' : 'no fee floor';
  expect(explainBreach(report)).toMatch(
    new RegExp(`^the penalty is being offered: .*none has shown it.*${floors}.*own rate: 10\\.\\d+ sat/vB`),
  );
  await expect.poll(() => tower.trouble('penalty-refused')).toMatchObject({ severity: 'warning' });
  await peer.submit(state.justice);
  await expect.poll(tower.breaches).toMatchObject([{ state: 'sent', last_refusal: null }]);
});

it('tells every process of each named peer, and is content with one', async () => {
  const chain = fundedChain(3);
  const [pruned, lost] = [await testPeer(chain, { services: PRUNED }), await testPeer(chain)];
  const tower = await testWatcher([pruned, lost], { overPeers: true });
  const [first, second] = [pruned, lost].map(({ address }) => `127.0.0.1:${address.port}`);
  const lists = (...peers) =>
    expect.poll(tower.status).toMatchObject({ watching: true, nodes: [{ state: 'ok', peers }] });
  const connected = {
    address: first,
    fault: null,
    height: START + 3,
    isPruned: true,
    feeFloor: TELLS_FLOOR ? 1000 : null,
  };
  await lists(connected, { address: second, fault: null, height: START + 3, isPruned: false });
  await lost.stop();
  await lists(connected, { address: second, fault: expect.stringMatching(/refused/i), height: null });
});

it('is unhealthy while no peer can be offered a penalty, before a breach and at one', async () => {
  const peer = await testPeer(fundedChain(), { relays: false });
  const tower = await breached([peer]);
  const critical = {
    severity: 'critical',
    message: expect.stringContaining('none of its peers takes transactions'),
  };
  for (const key of ['broadcast', 'penalty'])
    await expect.poll(() => tower.trouble(key)).toMatchObject(critical);
  Object.assign(peer, { relays: true }).dropAll();
  await punished(peer);
  await expect.poll(() => tower.troubles.list()).toEqual([]);
});

it('punishes past a flood of junk that makes its only peer hang up, and reads on', async () => {
  const peer = await testPeer(fundedChain());
  peer.script.tx = (usual, raw) => (raw.equals(state.justice.raw) ? usual() : peer.dropAll());
  const tower = await testWatcher([peer], { overPeers: true });
  const { transaction, fundings } = fanOut(largeCoin(), 100);
  for (const each of fundings) await tower.appoint(transaction, unknownSpend([each]));
  await tower.backUp(state);
  peer.chain.mine([transaction]);
  await expect.poll(() => peer.payloadsOf('tx').length).toBeGreaterThan(0);
  peer.chain.mine([state.breach]);
  await punished(peer);
  await tower.caughtUp();
  expect(await tower.states()).not.toContain('invalid');
});

it('gets to a breach past a peer whose longer branch has no blocks', async () => {
  const honest = await testPeer(fundedChain(2));
  const liar = await testPeer(fundedChain(), { script: { block: ignore } });
  syncChain(liar.chain, honest.chain);
  liar.chain.mineEmpty(50);
  await breached([honest, liar], { timing: { peers: { patienceMs: 1500 } } });
  await punished(honest);
});

it('goes on from a position that lies below the checkpoint, on a branch that no peer has seen', async () => {
  const node = await faultyNode(fundedChain(5));
  const peer = await testPeer(fundedChain());
  syncChain(peer.chain, node.chain, START + 3);
  const before = await testWatcher([node], { overPeers: false });
  await before.backUp(state);
  await before.caughtUp();
  await before.stop();
  peer.chain.mine([state.breach]);
  peer.chain.mineEmpty(30);
  const checkpoints = {
    blocks: [START + 10, START + 25].map((height) => [height, peer.chain.blocks[height].hash]),
  };
  const tower = await testWatcher([], {
    url: before.url,
    sources: () => [peerSource(peer, { checkpoints })],
  });
  await punished(peer);
  expect(await tower.breaches()).toMatchObject([{ breach_height: START + 4 }]);
});

it("beside a node, is a second witness and a second way out, and does not hide the node's refusal", async () => {
  const node = await faultyNode();
  node.faults.sendrawtransaction = refuse(-26, 'mempool min fee not met');
  const peer = await testPeer(fundedChain(), { script: { tx: ignore } });
  const tower = await testWatcher([node], { overPeers: false, sources: (all) => [...all, peerSource(peer)] });
  await tower.backUp(state);
  await tower.caughtUp();
  peer.chain.mine([state.breach]);
  await tower.caughtUp(peer.chain);
  syncChain(node.chain, peer.chain);
  await expect.poll(tower.breaches).toMatchObject([{ last_refusal_kind: 'fee' }]);
  node.faults.sendrawtransaction = () => new Promise(ignore);
  const told = peer.payloadsOf('tx').length;
  await expect.poll(() => peer.payloadsOf('tx').length).toBeGreaterThan(told);
  expect(await tower.breaches()).toMatchObject([{ state: 'detected', last_refusal_kind: 'fee' }]);
  delete peer.script.tx;
  await expect.poll(tower.states).toEqual(['sent']);
});
