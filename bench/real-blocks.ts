// A regtest chain made of real mainnet blocks. No real node would take them, so a simulated one serves them.
import { SimulatedChain } from '../src/demo/simulated-chain.js';
import { startSimulatedNode } from '../src/demo/simulated-node.js';
import { mainnetFile } from '../test/wire/mainnet.js';
import { parseBlock } from '../wire/block.js';
import { ByteReader } from '../wire/byte-reader.js';
import { walkTransaction } from '../wire/transaction.js';

const HEIGHTS = [830_000, 831_328, 831_329, 831_330, 831_331];

/** Each use of a block gets other lock times. With the same txids, its look-ups would all be cached. */
function realBlockChain(count) {
  const blocks = HEIGHTS.map((height) => parseBlock(mainnetFile(`block-${height}`)));
  const chain = new SimulatedChain();
  for (let mined = 0; mined < count; mined++) {
    const block = blocks[mined % blocks.length];
    const transactions = block.txids.slice(1).map((_, at) => {
      const raw = Buffer.from(block.rawTransaction(at + 1));
      raw.writeUInt32LE(mined, raw.length - 4);
      return { raw, txid: walkTransaction(new ByteReader(raw, 'a transaction')), inputs: [] };
    });
    chain.mine(transactions);
  }
  return chain;
}

/** Its replies are encoded beforehand. In JavaScript that takes several times what bitcoind needs, on the towers' cores. */
export function serveRealBlocks(count) {
  const chain = realBlockChain(count);
  const encode = (raw) => Buffer.from(`{"result":"${raw.toString('hex')}","error":null}`, 'latin1');
  const replies = new Map(chain.blocks.map(({ hash, raw }) => [hash, encode(raw)]));
  const intercept = ({ method, params }, answer) =>
    (method === 'getblock' && replies.get(params[0])) || answer();
  return startSimulatedNode({ chain, intercept });
}
