// A real btcd behind the face of staged-chains.ts. btcd cannot mine chosen transactions, and forgets its regtest
// chain when it starts, so the blocks are mined and kept here.
import { ANYONE_CAN_SPEND } from '../../../src/demo/revoked-state.js';
import { displayHash } from '../../../wire/hash.js';
import { parseTransaction } from '../../../wire/transaction.js';
import { startBtcd } from './bitcoin-nodes.js';
import { fundChannels, REWARD, SAFE_DEPTH, SPARE_COINS } from './staged-chains.js';
import { submitBlock, ValidChain } from './valid-chain.js';

const KNOWN_OR_SPENT = /already (have|exists|spent)|orphan transaction/;

export async function stageBtcd(channels) {
  const node = await startBtcd({ listen: true });
  const { rpc } = node;
  const chain = new ValidChain();
  const mineOnly = (transactions, payouts = []) =>
    submitBlock(node, chain.mine(transactions, undefined, { payouts }));
  const repeat = async (times, work) => {
    for (let left = times; left > 0; left--) await work();
  };
  /** A child waits for the next block, since it may have a time lock. */
  const minable = async () => {
    const txids = await rpc('getrawmempool');
    const raws = await Promise.all(txids.map((txid) => rpc('getrawtransaction', txid)));
    const waiting = raws.map((raw) => parseTransaction(Buffer.from(raw, 'hex')));
    return waiting.filter(({ inputs }) => inputs.every((input) => chain.isUnspent(input)));
  };

  await repeat(1 + SPARE_COINS, () => mineOnly([], [{ value: REWARD, script: ANYONE_CAN_SPEND.script }]));
  const [coin, ...spareCoins] = chain.blocks
    .slice(1)
    .map(({ transactions: [{ txid }] }) => ({ txid, index: 0, value: REWARD }));
  await repeat(100, () => mineOnly([]));
  const { transaction, fundings } = fundChannels(coin.txid, channels);
  await mineOnly([transaction]);
  await repeat(SAFE_DEPTH, () => mineOnly([]));
  return {
    ...node,
    fundings,
    spareCoins,
    flush: async () => undefined,
    mineOnly,
    async start() {
      await node.start();
      for (const block of chain.blocks.slice(1)) await submitBlock(node, block);
    },
    height: () => rpc('getblockcount'),
    mine: (blocks = 1) => repeat(blocks, async () => mineOnly(await minable())),
    mineEmpty: (blocks) => repeat(blocks, () => mineOnly([])),
    async disconnect(depth) {
      await rpc('invalidateblock', chain.blocks.at(-depth).hash);
      chain.disconnect(depth);
    },
    publish: ({ raw }) =>
      rpc('sendrawtransaction', raw.toString('hex')).catch((error) => {
        if (!KNOWN_OR_SPENT.test(error.message)) throw error;
      }),
    isUnspent: async ({ txid }) => (await rpc('gettxout', displayHash(txid), 0, false)) !== null,
  };
}
