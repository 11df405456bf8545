// What the nodes think a transaction must pay now. The watcher never asks: it cannot change a penalty's fee.
import * as z from 'zod';
import { NodeError, RpcClient } from './client.js';
import type { NodeSettings } from './endpoint.js';

export const ESTIMATE_BLOCKS = 6;

const PATIENCE_MS = 3000;
const SAT_PER_KW_IN_BTC_PER_KVB = 1e8 / 4;
const SmartFee = z.object({ feerate: z.number().optional() }).transform(({ feerate }) => feerate ?? 0);

/** 0 or less if it has none. */
async function ask(node: NodeSettings): Promise<number> {
  const rpc = new RpcClient(node, PATIENCE_MS);
  try {
    return await (node.kind === 'btcd'
      ? rpc.call('estimatefee', [ESTIMATE_BLOCKS], z.number())
      : rpc.call('estimatesmartfee', [ESTIMATE_BLOCKS], SmartFee));
  } catch (error) {
    // A node that is away, or whose whitelist lacks the call, has no estimate. The caller says so.
    if (error instanceof NodeError) return 0;
    throw error;
  } finally {
    rpc.close();
  }
}

/** That of the first node that has one, in sat per 1,000 weight units. */
export async function estimateFeeRate(nodes: NodeSettings[]): Promise<number | null> {
  const rate = (await Promise.all(nodes.map(ask))).find((each) => each > 0);
  return rate === undefined ? null : Math.round(rate * SAT_PER_KW_IN_BTC_PER_KVB);
}
