// Offers a transaction to a node, and believes an acceptance only if the node's mempool then holds it.
import { messageOf } from '../../common/errors.js';
import type { NodeApi } from './node-api.js';
import { classifyRefusal } from './refusals.js';
import type { Offer } from '../source.js';

const ONLY_QUEUED =
  'it took the transaction, but does not show it in its mempool. Under -privatebroadcast it waits for ' +
  'Tor or I2P, and enters the mempool only when a peer sends it back';

/** Under -privatebroadcast, bitcoind gives the same reply for a transaction that it has merely queued. */
async function confirm(api: NodeApi, txid: Buffer): Promise<Offer> {
  try {
    const isHeld = await api.showsFirstOutput(txid);
    return isHeld ? { answer: 'in-mempool', words: '' } : { answer: 'queued', words: ONLY_QUEUED };
  } catch (error) {
    const words = `it took the transaction, but cannot be asked if its mempool holds it: ${messageOf(error)}`;
    return { answer: 'queued', words };
  }
}

export function offer(api: NodeApi, raw: Buffer): Promise<Offer> {
  return api.send(raw).then(
    (txid) => confirm(api, txid),
    (error: unknown) => ({ answer: classifyRefusal(error), words: messageOf(error) }),
  );
}
