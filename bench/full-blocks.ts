// Mines blocks of 4,000 transactions, about 1 MB each, on a regtest bitcoind.
import { ANYONE_CAN_SPEND } from '../src/demo/revoked-state.js';
import { parseBlock } from '../wire/block.js';
import { doubleSha256 } from '../wire/hash.js';
import { outlineTransaction } from '../wire/transaction-outline.js';
import { parseTransaction, serializeOutpoint, serializeTransaction } from '../wire/transaction.js';

const TRANSACTIONS = 4000;
const COIN = 1000n;
const PADDING = { value: 0n, script: Buffer.concat([Buffer.from([0x6a]), Buffer.alloc(138)]) };
/** After the version and the count of inputs. A witness adds two bytes before that count. */
const OUTPOINT_AT = 5;
const { script, witness, regtestAddress } = ANYONE_CAN_SPEND;

function spend(outpoint, outputs) {
  const inputs = [{ ...outpoint, sequence: 0xffffffff, script: Buffer.alloc(0), witness }];
  return parseTransaction(serializeTransaction({ version: 2, lockTime: 0, inputs, outputs }));
}

/** Otherwise the first tower would wait for the node's disk, and leave the blocks cached for the next. */
export async function warmLatestBlocks(node, count) {
  const tip = await node.rpc('getblockcount');
  for (let height = tip - count + 1; height <= tip; height++)
    await node.rpc('getblock', await node.rpc('getblockhash', height), 0);
}

/** Returns a function that mines one such block, with `extra` (hex) among its transactions. */
export async function fullBlockMiner(node) {
  const mine = (transactions) => node.rpc('generateblock', regtestAddress, transactions);
  const [hash] = await node.mine(101);
  const coinbase = parseBlock(Buffer.from(await node.rpc('getblock', hash, 0), 'hex')).transaction(0);
  const split = spend({ txid: coinbase.txid, index: 0 }, Array(TRANSACTIONS).fill({ value: COIN, script }));
  await mine([split.raw.toString('hex')]);
  const coins = split.outputs.map((_, index) => ({ txid: split.txid, index }));
  // The filler differs only in what it spends, so one transaction is written over again and again.
  const { raw } = spend(coins[0], [{ value: COIN, script }, PADDING]);
  const stripped = Buffer.from(outlineTransaction(raw).stripped());

  return (extra = []) => {
    const filler = coins.slice(0, TRANSACTIONS - extra.length).map((coin, place) => {
      const outpoint = serializeOutpoint(coin);
      outpoint.copy(stripped, OUTPOINT_AT);
      outpoint.copy(raw, OUTPOINT_AT + 2);
      coins[place] = { txid: doubleSha256(stripped), index: 0 };
      return raw.toString('hex');
    });
    return mine([...filler, ...extra]);
  };
}
