import { onTestFinished } from 'vitest';
import { EMPTY_TRANSACTION, UNUSED_HASH } from '../../src/chain/rpc/rehearsal.js';
import { RpcError } from '../../src/chain/rpc/client.js';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { startSimulatedNode } from '../../src/demo/simulated-node.js';

/** Handlers for `faults`. */
export const hang = () => new Promise(() => undefined);
export const refuse = (code, message) => () => {
  throw new RpcError(code, message);
};

const REHEARSED = [EMPTY_TRANSACTION, UNUSED_HASH].map((bytes) => bytes.toString('hex'));

/**
 * A simulated node that stops with the test. `faults[method]`, or `faults.all`, takes `(answer, params)` and
 * replies in its place. `pruneBelow` prunes as bitcoind does, and `start` follows a `stop` on the same port.
 * The calls of a rehearsal go by names of their own, such as `rehearsed getblock`.
 */
export async function faultyNode(chain = new SimulatedChain()) {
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
  return {
    chain,
    settings,
    flags,
    faults,
    /** The parameters of each call of `method` so far. */
    callsOf: (method) => calls.filter((call) => call.method === method).map((call) => call.params),
    pruneBelow: (height) => void (pruneHeight = height),
    stop: () => running.stop(),
    async start(password = settings.auth.password) {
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
