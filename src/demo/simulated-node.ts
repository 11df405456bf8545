// A loopback JSON-RPC server that answers for a simulated chain as bitcoind would.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { json } from 'node:stream/consumers';
import { displayHash, parseDisplayHash } from '../../wire/hash.js';
import { WireError } from '../../wire/errors.js';
import { parseTransaction, type Transaction } from '../../wire/transaction.js';
import { RpcError } from '../chain/rpc/client.js';
import { formatAddress, listen, type Address } from '../common/address.js';
import { messageOf } from '../common/errors.js';
import type { Stoppable } from '../common/repeat.js';
import { SimulatedChain, type SimulatedBlock } from './simulated-chain.js';

export interface RpcCall {
  method: string;
  params: unknown[];
}

export interface SimulatedNodeOptions {
  chain?: SimulatedChain;
  port?: number;
  password?: string;
  /** Stands between a call and its usual answer. It may throw an `RpcError`, or give the reply's bytes. */
  intercept?: (call: RpcCall, answer: () => unknown) => unknown;
}

export interface SimulatedNode extends Stoppable {
  chain: SimulatedChain;
  settings: { kind: 'bitcoind'; address: Address; auth: { user: string; password: string } };
  /** The same, for `bartizan serve`. */
  flags: string[];
}

const USER = 'simulated';

function found(block: SimulatedBlock | undefined): SimulatedBlock {
  if (!block) throw new RpcError(-5, 'Block not found');
  return block;
}

function decode(hex: string): Transaction {
  try {
    return parseTransaction(Buffer.from(hex, 'hex'));
  } catch (error) {
    throw error instanceof WireError ? new RpcError(-22, 'TX decode failed') : error;
  }
}

function answer(chain: SimulatedChain, { method, params: [first, second, third] }: RpcCall): unknown {
  const { tip } = chain;
  switch (method) {
    case 'getblockchaininfo':
      return {
        blocks: tip.height,
        headers: tip.height,
        bestblockhash: tip.hash,
        chainwork: (2 * (tip.height + 1)).toString(16).padStart(64, '0'),
        initialblockdownload: false,
        pruned: false,
      };
    case 'getblockhash': {
      const block = chain.blocks[Number(first)];
      if (!block) throw new RpcError(-8, 'Block height out of range');
      return block.hash;
    }
    case 'getblockheader': {
      const { hash, height, time, previousHash } = found(chain.block(String(first)));
      const confirmations = chain.blocks[height]?.hash === hash ? tip.height - height + 1 : -1;
      return { hash, height, time, confirmations, previousblockhash: previousHash };
    }
    case 'getblock':
      return found(chain.block(String(first))).raw.toString('hex');
    case 'gettxout': {
      const txid = parseDisplayHash(String(first));
      const waiting = third === false ? undefined : chain.mempool.get(String(first));
      if (waiting?.outputs[Number(second)]) return { bestblock: tip.hash, confirmations: 0 };
      if (!chain.isUnspent({ txid, index: Number(second) })) return null;
      return { bestblock: tip.hash, confirmations: tip.height - (chain.heightOf(txid) ?? 0) + 1 };
    }
    case 'sendrawtransaction': {
      const transaction = decode(String(first));
      const refusal = chain.submit(transaction);
      if (refusal) throw new RpcError(refusal.code, refusal.message);
      return displayHash(transaction.txid);
    }
    default:
      throw new RpcError(-32601, 'Method not found');
  }
}

export async function startSimulatedNode(options: SimulatedNodeOptions = {}): Promise<SimulatedNode> {
  const { chain = new SimulatedChain(), port = 0, password = randomBytes(16).toString('hex') } = options;
  const { intercept = (_call, usual) => usual() } = options;
  const authorization = `Basic ${Buffer.from(`${USER}:${password}`).toString('base64')}`;

  const serve = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    if (request.headers.authorization !== authorization) return void response.writeHead(401).end();
    try {
      const call = (await json(request)) as RpcCall;
      const result = await intercept(call, () => answer(chain, call));
      response.end(result instanceof Buffer ? result : JSON.stringify({ result, error: null }));
    } catch (error) {
      const code = error instanceof RpcError ? error.code : -32603;
      response
        .writeHead(500)
        .end(JSON.stringify({ result: null, error: { code, message: messageOf(error) } }));
    }
  };
  const server = createServer((request, response) => void serve(request, response));
  const address = await listen(server, { host: '127.0.0.1', port }, 'the simulated node');
  const flags = { rpchost: formatAddress(address), rpcuser: USER, rpcpass: password };
  return {
    chain,
    settings: { kind: 'bitcoind', address, auth: { user: USER, password } },
    flags: Object.entries(flags).flatMap(([name, value]) => [`--bitcoind.${name}`, value]),
    async stop() {
      if (!server.listening) return;
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
