// A real node that is kept on the chain which a test mines. It validates every block, and its mempool is its own.
import { startBitcoind, startBtcd } from './bitcoin-nodes.js';
import { relayBlock, submitBlock } from './valid-chain.js';

const inBitcoins = (sat) => (Number(sat) / 1e8).toFixed(8);

const PROGRAMS = {
  bitcoind: {
    start: (extraArgs) => startBitcoind({ listen: true, args: ['-persistmempool=0'], extraArgs }),
    flagsFor: ({ isPruned, relays, feeFloor }) => [
      // With `noban` it shows a transaction at once, not after some 5 s. But it would serve old blocks too.
      isPruned ? '-prune=1' : '-whitelist=noban@127.0.0.1',
      ...(relays ? [] : ['-blocksonly']),
      `-minrelaytxfee=${inBitcoins(feeFloor)}`,
    ],
    giveTip: submitBlock,
  },
  btcd: {
    // Its policy on mainnet, but for free transactions.
    start: (extraArgs) =>
      startBtcd({ listen: true, tls: false, args: ['--rejectnonstd', '--limitfreerelay=0'], extraArgs }),
    flagsFor: ({ isPruned, relays, feeFloor }) => [
      ...(isPruned ? ['--prune=1536'] : []),
      ...(relays ? [] : ['--blocksonly']),
      `--minrelaytxfee=${inBitcoins(feeFloor)}`,
    ],
    forgetsChain: true,
    giveTip: relayBlock,
  },
};

/**
 * `inStep` gives the node what has become of `chain`, and restarts it if `wanted()`, which is
 * `{ isPruned, relays, feeFloor }`, has changed. Once the node has refused a block, it always rejects.
 */
export async function startMirrorNode(program, chain, wanted) {
  const { start, flagsFor, forgetsChain, giveTip } = PROGRAMS[program];
  let flags = flagsFor(wanted());
  const node = await start(flags);
  let active = chain.blocks.slice(0, 1);
  const [given, invalidated] = [new Set(), new Set()];

  async function restart() {
    await node.restart((flags = flagsFor(wanted())));
    if (!forgetsChain) return;
    active = active.slice(0, 1);
    for (const blocks of [given, invalidated]) blocks.clear();
  }

  async function changeTo(blocks) {
    const shared = active.findLastIndex((block, height) => block === blocks[height]) + 1;
    if (shared < active.length) {
      await node.rpc('invalidateblock', active[shared].hash);
      invalidated.add(active[shared]);
    }
    for (const block of blocks.slice(shared)) {
      if (invalidated.delete(block)) await node.rpc('reconsiderblock', block.hash);
      else if (!given.has(block)) await (block === blocks.at(-1) ? giveTip : submitBlock)(node, block);
      given.add(block);
    }
    active = blocks;
    if ((await node.rpc('getbestblockhash')) !== blocks.at(-1).hash)
      throw new Error(`${program} did not follow the test's chain to block ${blocks.length - 1}`);
  }

  async function catchUp() {
    for (;;) {
      if (String(flags) !== String(flagsFor(wanted()))) await restart();
      else if (active.at(-1) !== chain.tip) await changeTo([...chain.blocks]);
      else return;
    }
  }

  let turn = Promise.resolve();
  const inStep = (work = () => undefined) => (turn = turn.then(catchUp).then(work));
  return {
    kind: program,
    peerAddress: node.peerAddress,
    inStep,
    rpc: (...call) => inStep(() => node.rpc(...call)),
    /** Neither program has a call that empties its mempool. */
    clearMempool: () => inStep(restart).then(() => inStep()),
    close: node.close,
  };
}
