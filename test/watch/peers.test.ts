// What differs for the watcher over peers. The project `peers` runs its other tests that way.
import { randomBytes } from 'node:crypto';
import { expect, it } from 'vitest';
import { explainBreach, reportBreaches } from '../../src/admin/breaches.js';
import { PeerSource } from '../../src/chain/p2p/peer-source.js';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { chainOf, copyOf, ignore, scriptedPeer } from '../chain/p2p/support.js';
import { faultyNode, refuse, syncChain } from '../support/faulty-node.js';
import { fanOut, unknownSpend } from '../support/penalties.js';
import { dialLoopback, PRUNED, QUICK_PEERS } from '../support/scripted-peer.js';
import { recordingLogger } from '../support/services.js';
import { inMempool, testWatcher } from '../support/watching.js';

const state = makeRevokedState();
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
  const peer = await scriptedPeer(undefined, { script: { tx: ignore }, feeFloor: 25_000n });
  const tower = await breached([peer], { timing: { retryMs: 3_600_000, peers: { retellMs: 3_600_000 } } });
  await expect.poll(tower.breaches).toMatchObject([{ state: 'detected', last_refusal_kind: 'relayed' }]);
  const [report] = (await reportBreaches(tower.db, { limit: 1 })).breaches;
  expect(explainBreach(report)).toMatch(
    /^the penalty is being offered: .*none has shown it.*floors: 25 sat\/vB.*own rate: 10\.\d+ sat\/vB/,
  );
  await expect.poll(() => tower.trouble('penalty-refused')).toMatchObject({ severity: 'warning' });
  peer.chain.submit(state.justice);
  await expect.poll(tower.breaches).toMatchObject([{ state: 'sent', last_refusal: null }]);
});

it('tells every process of each named peer, and is content with one', async () => {
  const chain = chainOf(3);
  const [pruned, lost] = [await scriptedPeer(chain, { services: PRUNED }), await scriptedPeer(chain)];
  const tower = await testWatcher([pruned, lost], { overPeers: true });
  const [first, second] = [pruned, lost].map(({ address }) => `127.0.0.1:${address.port}`);
  const lists = (...peers) =>
    expect.poll(tower.status).toMatchObject({ watching: true, nodes: [{ state: 'ok', peers }] });
  const connected = { address: first, fault: null, height: 3, isPruned: true, feeFloor: 1000 };
  await lists(connected, { address: second, fault: null, height: 3, isPruned: false });
  await lost.stop();
  await lists(connected, { address: second, fault: expect.stringMatching(/refused/i), height: null });
});

it('is unhealthy while no peer can be offered a penalty, before a breach and at one', async () => {
  const peer = await scriptedPeer(undefined, { relays: false });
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
  const peer = await scriptedPeer();
  peer.script.tx = (usual, raw) => (raw.equals(state.justice.raw) ? usual() : peer.dropAll());
  const tower = await testWatcher([peer], { overPeers: true });
  const { transaction, fundings } = fanOut({ txid: randomBytes(32), index: 0, value: 10n ** 8n }, 100);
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
  const honest = await scriptedPeer(chainOf(2));
  const liar = await scriptedPeer(copyOf(honest.chain), { script: { block: ignore } });
  liar.chain.mineEmpty(50);
  await breached([honest, liar], { timing: { peers: { patienceMs: 1500 } } });
  await punished(honest);
});

it('goes on from a position that lies below the checkpoint, on a branch that no peer has seen', async () => {
  const node = await faultyNode(chainOf(5));
  const peer = await scriptedPeer(copyOf(node.chain, 3));
  const before = await testWatcher([node]);
  await before.backUp(state);
  await before.caughtUp();
  await before.stop();
  peer.chain.mine([state.breach]);
  peer.chain.mineEmpty(30);
  const checkpoints = { blocks: [10, 25].map((height) => [height, peer.chain.blocks[height].hash]) };
  const tower = await testWatcher([], {
    url: before.url,
    sources: () => [peerSource(peer, { checkpoints })],
  });
  await punished(peer);
  expect(await tower.breaches()).toMatchObject([{ breach_height: 4 }]);
});

it("beside a node, is a second witness and a second way out, and does not hide the node's refusal", async () => {
  const node = await faultyNode();
  node.faults.sendrawtransaction = refuse(-26, 'mempool min fee not met');
  const peer = await scriptedPeer(undefined, { script: { tx: ignore } });
  const tower = await testWatcher([node], { sources: (all) => [...all, peerSource(peer)] });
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
