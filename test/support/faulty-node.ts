import { onTestFinished } from 'vitest';
import { EMPTY_TRANSACTION, UNUSED_HASH } from '../../src/chain/rpc/rehearsal.js';
import { RpcError } from '../../src/chain/rpc/client.js';
import { startSimulatedNode } from '../../src/demo/simulated-node.js';
import { displayHash } from '../../wire/hash.js';
import { encodeInventory, Inventory } from '../../wire/peer-messages.js';
import { fundedChain } from './funded-chain.js';
import { OVER_PEERS } from './over.js';
import { testPeer } from './real-peer.js';
import { ARCHIVAL, PRUNED } from './scripted-peer.js';

/** Handlers for `faults`. */
export const hang = () => new Promise(() => undefined);
export const refuse = (code, message) => () => {
  throw new RpcError(code, message);
};

const REHEARSED = [EMPTY_TRANSACTION, UNUSED_HASH].map((bytes) => bytes.toString('hex'));

/** A peer whose messages pass for the calls that do the same, so that they meet the same faults. */
async function peerBehind(chain, intercept) {
  const peer = await testPeer(chain);
  const call = async (method, params, answer, onRefusal = () => undefined) => {
    try {
      return await intercept({ method, params }, answer);
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      onRefusal();
    }
  };
  peer.script.getheaders = (usual) => call('getblockchaininfo', [], usual);
  peer.script.tx = (usual, raw) => call('sendrawtransaction', [raw.toString('hex'), 0], usual);
  peer.script.block = async (usual, hash, link) => {
    const deny = () => link.send('notfound', encodeInventory([{ type: Inventory.block, hash }]));
    const sound = chain.block(displayHash(hash)).raw.toString('hex');
    const hex = await call('getblock', [displayHash(hash), 0], () => sound, deny);
    if (hex === sound) usual();
    else if (hex) link.send('block', Buffer.from(hex, 'hex'));
  };
  return peer;
}

/**
 * A simulated node that stops with the test. `faults[method]`, or `faults.all`, takes `(answer, params)` and
 * replies in its place. `pruneBelow` prunes as bitcoind does, and `start` follows a `stop` on the same port.
 * The calls of a rehearsal go by names of their own, such as `rehearsed getblock`.
 */
export async function faultyNode(chain = fundedChain()) {
  const faults = {};
  const calls = [];
  let pruneHeight;
  const prune = (method, params, answer) => {
    if (pruneHeight === undefined) return answer();
    if (method === 'getblockchaininfo') return { ...answer(), pruned: true, pruneheight: pruneHeight };
    const isPruned = method === 'getblock' && chain.block(params[0])?.height < pruneHeight;
    return isPruned ? refuse(-1, 'Block not available (pruned data)')() : answer();
  };
  const intercept = ({ method: called, params }, answer) => {
    const method = REHEARSED.includes(params[0]) ? `rehearsed ${called}` : called;
    calls.push({ method, params });
    const usual = () => prune(method, params, answer);
    return (faults[method] ?? faults.all ?? usual)(usual, params);
  };
  let running = await startSimulatedNode({ chain, intercept });
  onTestFinished(() => running.stop());
  const { settings, flags } = running;
  const peer = OVER_PEERS ? await peerBehind(chain, intercept) : undefined;
  return {
    chain,
    address: peer?.address,
    settings,
    flags,
    faults,
    /** The parameters of each call of `method` so far. */
    callsOf: (method) => calls.filter((call) => call.method === method).map((call) => call.params),
    pruneBelow(height) {
      pruneHeight = height;
      if (!peer) return;
      // A pruned peer says only that it keeps its last 288 blocks.
      if (height > 0) chain.mineEmpty(height + 287 - chain.tip.height);
      peer.services = height > 0 ? PRUNED : ARCHIVAL;
      peer.dropAll();
    },
    /** Makes it fail every broadcast, in a way that shows before any breach. */
    stopBroadcasting() {
      faults.sendrawtransaction = faults['rehearsed sendrawtransaction'] = refuse(-32601, 'Method not found');
      if (peer) Object.assign(peer, { relays: false }).dropAll();
    },
    holds: peer?.holds,
    clearMempool: peer?.clearMempool ?? (() => chain.mempool.clear()),
    peer,
    stop: () => Promise.all([running.stop(), peer?.stop()]),
    async start(password = settings.auth.password) {
      await peer?.start();
      running = await startSimulatedNode({ chain, intercept, password, port: settings.address.port });
    },
  };
}

/** Makes `chain` a copy of `source`, as a node does that hears of its blocks. */
export function syncChain(chain, source, upTo = source.tip.height) {
  const fork = chain.blocks.findLastIndex((block, height) => block === source.blocks[height]);
  chain.disconnect(chain.tip.height - Math.max(fork, 0));
  for (const block of source.blocks.slice(chain.blocks.length, upTo + 1)) chain.connect(block);
}
