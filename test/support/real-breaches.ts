import { ANYONE_CAN_SPEND, makeRevokedState } from '../../src/demo/revoked-state.js';
import { parseBlock } from '../../wire/block.js';
import { displayHash } from '../../wire/hash.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';

const CHANNEL = 9_000_000n;

export const hexOf = (transaction) => transaction.raw.toString('hex');

/** Funds a channel on a real regtest node for each of `channels`, the options of its revoked state. */
export async function fundStates(node, channels) {
  const [hash] = await node.mine(101);
  const coinbase = parseBlock(Buffer.from(await node.rpc('getblock', hash, 0), 'hex')).transaction(0);
  const { script, witness } = ANYONE_CAN_SPEND;
  const change = coinbase.outputs[0].value - CHANNEL * BigInt(channels.length) - 10_000n;
  const split = parseTransaction(
    serializeTransaction({
      version: 2,
      lockTime: 0,
      inputs: [{ txid: coinbase.txid, index: 0, sequence: 0xffffffff, script: Buffer.alloc(0), witness }],
      outputs: [...channels.map(() => CHANNEL), change].map((value) => ({ value, script })),
    }),
  );
  await node.rpc('sendrawtransaction', hexOf(split));
  await node.mine();
  return channels.map((options, index) => ({
    funding: { txid: split.txid, index, value: CHANNEL },
    ...makeRevokedState({ seed: index, ...options, funding: { txid: split.txid, index, value: CHANNEL } }),
  }));
}

/** Mines the breaches in one block, and returns its hash. */
export async function mineBreaches(node, ...states) {
  for (const { breach } of states) await node.rpc('sendrawtransaction', hexOf(breach));
  return (await node.mine())[0];
}

export async function isInMempool(node, transaction) {
  return (await node.rpc('getrawmempool')).includes(displayHash(transaction.txid));
}
