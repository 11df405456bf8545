// A simulated chain whose blocks a real regtest node takes, provided that their transactions are valid.
import { randomBytes } from 'node:crypto';
import { Connection } from '../../../src/chain/p2p/connection.js';
import { PEER_TIMING } from '../../../src/chain/p2p/context.js';
import { parseAddress } from '../../../src/common/address.js';
import { SimulatedChain } from '../../../src/demo/simulated-chain.js';
import { dialLoopback } from '../scripted-peer.js';
import { waitFor } from './daemon.js';

/** BIP 34: a coinbase begins with its block's height, as a script would push it. */
function heightPush(height) {
  if (height <= 16) return Buffer.of(0x50 + height);
  return height < 0x80 ? Buffer.of(1, height) : Buffer.of(2, height & 0xff, height >> 8);
}

export class ValidChain extends SimulatedChain {
  mine(included = undefined, earliest = undefined, { payouts = [] } = {}) {
    const script = Buffer.concat([heightPush(this.blocks.length), randomBytes(8)]);
    return super.mine(included, earliest, { script, payouts });
  }
}

export async function submitBlock(node, { height, raw }) {
  const refusal = await node.rpc('submitblock', raw.toString('hex')).catch((error) => error.message);
  if (refusal) throw new Error(`${node.kind} refused block ${height}: ${refusal}`);
}

/** Gives it as a peer would: only after such a block does btcd reconsider the transactions that it has refused. */
export async function relayBlock(node, { raw }) {
  const { signal } = new AbortController();
  const context = {
    network: 'regtest',
    dial: dialLoopback,
    userAgent: `/miner:${randomBytes(4).toString('hex')}/`,
    timing: PEER_TIMING,
    signal,
  };
  const connection = await Connection.open(parseAddress(node.peerAddress, 0), context, false);
  try {
    // It drops a block from a peer that it has not listed yet.
    await waitFor('btcd to list its peer', async () =>
      (await node.rpc('getpeerinfo')).some(({ subver }) => subver === context.userAgent),
    );
    connection.send('block', raw);
    connection.send('ping', randomBytes(8));
    await connection.within('pong', new Promise((resolve) => connection.handlers.set('pong', resolve)));
  } finally {
    connection.close(new Error('there is no more to send'));
  }
}
