// A real bitcoind and the simulated node behind one face, for tests that stage breaches and faults on either.
import { randomBytes } from 'node:crypto';
import { ANYONE_CAN_SPEND } from '../../../src/demo/revoked-state.js';
import { SimulatedChain } from '../../../src/demo/simulated-chain.js';
import { startSimulatedNode } from '../../../src/demo/simulated-node.js';
import { displayHash, parseDisplayHash } from '../../../wire/hash.js';
import { parseTransaction, serializeTransaction } from '../../../wire/transaction.js';
import { startScriptedPeer } from '../scripted-peer.js';
import { startBitcoind } from './bitcoin-nodes.js';
import { freePort } from './daemon.js';

const CHANNEL_SIZE = 1_000_000n;
export const REWARD = 50n * 10n ** 8n;
export const SPARE_COINS = 3;
/** Blocks above the funding, which no reorganisation may reach. */
export const SAFE_DEPTH = 12;
const ALREADY_CONFIRMED = -27;
const INPUTS_SPENT = -25;
// A crash takes bitcoind back to its last flush. Past 100 blocks that would undo what a tower may call final.
const BLOCKS_A_FLUSH = 20;

/** One transaction with an output for each channel. */
export function fundChannels(coinTxid, count) {
  const { script, witness } = ANYONE_CAN_SPEND;
  const inputs = [{ txid: coinTxid, index: 0, sequence: 0xffffffff, script: Buffer.alloc(0), witness }];
  const outputs = Array.from({ length: count }, () => ({ value: CHANNEL_SIZE, script }));
  const transaction = parseTransaction(serializeTransaction({ version: 2, lockTime: 0, inputs, outputs }));
  return {
    transaction,
    fundings: outputs.map(({ value }, index) => ({ txid: transaction.txid, index, value })),
  };
}

export async function stageBitcoind(channels, { listen = false } = {}) {
  const node = await startBitcoind({ cookie: true, listen });
  const { rpc } = node;
  // A payee of its own for each block, or one mined again after a reorganisation could be the invalid one.
  const payee = () => `raw(6a08${randomBytes(8).toString('hex')})`;
  const flush = () => rpc('gettxoutsetinfo', 'none');
  let mined = 0;
  const mine = async (blocks, mineOne) => {
    for (let left = blocks; left > 0; left--) {
      await mineOne();
      if (++mined % BLOCKS_A_FLUSH === 0) await flush();
    }
  };

  const coinOf = async (hash) => ({
    txid: parseDisplayHash((await rpc('getblock', hash)).tx[0]),
    index: 0,
    value: REWARD,
  });
  const [coin, ...spareCoins] = await Promise.all(
    (await node.mine(101 + SPARE_COINS)).slice(0, 1 + SPARE_COINS).map(coinOf),
  );
  const { transaction, fundings } = fundChannels(coin.txid, channels);
  await rpc('generateblock', payee(), [transaction.raw.toString('hex')]);
  await node.mine(SAFE_DEPTH);
  await flush();
  return {
    ...node,
    fundings,
    spareCoins,
    flush,
    /** Mines these transactions alone, standard or not. */
    mineOnly: (transactions) =>
      mine(1, () =>
        rpc(
          'generateblock',
          payee(),
          transactions.map(({ raw }) => raw.toString('hex')),
        ),
      ),
    start: ({ forgetMempool = false } = {}) => node.start(forgetMempool ? ['-persistmempool=0'] : []),
    height: () => rpc('getblockcount'),
    mine: (blocks = 1) => mine(blocks, () => rpc('generatetodescriptor', 1, payee())),
    mineEmpty: (blocks) => mine(blocks, () => rpc('generateblock', payee(), [])),
    disconnect: async (depth) =>
      rpc('invalidateblock', await rpc('getblockhash', (await rpc('getblockcount')) - depth + 1)),
    publish: ({ raw }) =>
      rpc('sendrawtransaction', raw.toString('hex')).catch((error) => {
        if (![ALREADY_CONFIRMED, INPUTS_SPENT].includes(error.code)) throw error;
      }),
    isUnspent: async ({ txid }) => (await rpc('gettxout', displayHash(txid), 0, false)) !== null,
  };
}

export async function stageSimulatedNode(channels, { listen = false } = {}) {
  const chain = new SimulatedChain();
  const options = { chain, port: await freePort(), password: randomBytes(12).toString('hex') };
  let node = await startSimulatedNode(options);
  const { transaction, fundings } = fundChannels(randomBytes(32), channels);
  chain.mine([transaction]);
  chain.mineEmpty(SAFE_DEPTH);
  const peer = listen ? await startScriptedPeer(chain, { port: await freePort() }) : undefined;
  const stop = () => Promise.all([node.stop(), peer?.stop()]);
  return {
    kind: 'simulated node',
    port: options.port,
    peerAddress: peer && `127.0.0.1:${peer.address.port}`,
    flags: node.flags,
    fundings,
    spareCoins: Array.from({ length: SPARE_COINS }, () => ({
      txid: randomBytes(32),
      index: 0,
      value: REWARD,
    })),
    flush: async () => undefined,
    mineOnly: async (transactions) => void chain.mine(transactions),
    stop,
    kill: stop,
    close: stop,
    async start({ forgetMempool = false } = {}) {
      if (forgetMempool) chain.mempool.clear();
      node = await startSimulatedNode(options);
      await peer?.start();
    },
    height: async () => chain.tip.height,
    async mine(blocks = 1) {
      for (let left = blocks; left > 0; left--) chain.mine();
    },
    mineEmpty: async (blocks) => chain.mineEmpty(blocks),
    disconnect: async (depth) => chain.disconnect(depth),
    publish: async (published) => void chain.submit(published),
    isUnspent: async ({ txid }) => chain.isUnspent({ txid, index: 0 }),
  };
}
