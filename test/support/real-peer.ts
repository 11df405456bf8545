// A real node behind the face of a scripted peer: what the script lets through, the node answers.
import { connect } from 'node:net';
import { parseAddress } from '../../src/common/address.js';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { encodeFrame, FrameReader } from '../../wire/peer-frames.js';
import {
  decodeInventory,
  encodeInventory,
  Inventory,
  Service,
  WITH_WITNESS,
} from '../../wire/peer-messages.js';
import { parseTransaction } from '../../wire/transaction.js';
import { REAL_PEER } from './over.js';
import { forThisTest } from './peers/in-test.js';
import { startMirrorNode } from './peers/mirror-node.js';
import { hexOf, isInMempool } from './real-breaches.js';
import { startScriptedPeer } from './scripted-peer.js';

const GLANCE_MS = 10;
const WHOLE_BLOCK = Inventory.block + WITH_WITNESS;

/** A connection to the node, which lasts as long as the tower's `link` and passes on all that the node says. */
function lineFor(link, node) {
  const socket = connect({ ...parseAddress(node.peerAddress, 0), noDelay: true });
  const frames = new FrameReader('regtest', () => true);
  socket.on('data', (chunk) => {
    for (const { name, payload } of frames.read(chunk)) if (link.socket.writable) link.send(name, payload);
  });
  socket.on('error', () => socket.destroy()).on('close', () => link.socket.end());
  link.socket.on('close', () => socket.end());
  return socket;
}

/**
 * A change of `services`, `relays` or `feeFloor` restarts the node with the flags for it. The node is always on
 * regtest: for a `chain` of another network it gets that network's magic, and so meets the same mismatch.
 */
export async function startRealPeer(program, chain, options = {}) {
  let failure;
  const fail = (error) => {
    // The test would otherwise show only the wait that this makes it give up.
    if (!failure) console.error(error);
    failure ??= error;
  };
  const pass = (link, name, payload) =>
    node
      .inStep(() => {
        if (!link.socket.destroyed) link.line ??= lineFor(link, node);
        if (link.line?.writable) link.line.write(encodeFrame(chain.network, name, payload));
      })
      .catch(fail);

  function answer(name, payload, link, scripted) {
    if (name === 'getdata' && decodeInventory(payload)[0]?.type === WHOLE_BLOCK) return scripted();
    if (name === 'block')
      return pass(link, 'getdata', encodeInventory([{ type: WHOLE_BLOCK, hash: payload }]));
    link.passed ??= new Set();
    if (name === 'tx') link.passed.add(parseTransaction(payload).txid.toString('hex'));
    if (name !== 'inv') return pass(link, name, payload);
    // A transaction that the script swallowed is not announced either.
    const items = decodeInventory(payload).filter(({ hash }) => link.passed.has(hash.toString('hex')));
    if (items.length > 0) return pass(link, name, encodeInventory(items));
  }

  const peer = await startScriptedPeer(new SimulatedChain(), { ...options, chain, answer });
  const wanted = () => ({ ...peer, isPruned: !(peer.services & Service.archival) });
  const node = await startMirrorNode(program, chain, wanted).catch(async (error) => {
    await peer.stop();
    throw error;
  });
  await node.inStep().catch(fail);
  const following = setInterval(() => node.inStep().catch(fail), GLANCE_MS);
  return Object.assign(peer, {
    holds: (transaction) => isInMempool(node, transaction),
    submit: (transaction) => node.rpc('sendrawtransaction', hexOf(transaction)),
    clearMempool: node.clearMempool,
    /** It fails the test if the node has refused any of its blocks. */
    async close() {
      clearInterval(following);
      await peer.stop();
      await node.inStep().finally(node.close);
    },
  });
}

/** A peer that stops with the test: scripted, or in the projects `bitcoind` and `btcd` a real one. */
export const testPeer = (chain, options = {}) =>
  forThisTest(REAL_PEER ? startRealPeer(REAL_PEER, chain, options) : startScriptedPeer(chain, options));
