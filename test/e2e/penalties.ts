// Takes published breaches to confirmed penalties, on a real node and a real tower process.
import { expect } from 'vitest';

const PATIENCE = { timeout: 120_000, interval: 200 };

/** Mines the breaches, then the `count` penalties. Gives that block's transactions, and the tower's penalty txids. */
export async function confirmPenalties(node, tower, breaches, count = breaches.length) {
  await expect.poll(() => node.rpc('getrawmempool'), PATIENCE).toEqual(expect.arrayContaining(breaches));
  await node.mine(1);

  const pursued = async (state) => {
    const { breaches: rows } = JSON.parse((await tower.run(['breaches', 'list', '--json'])).stdout);
    return rows.filter((row) => row.state === state);
  };
  await expect.poll(() => pursued('sent'), PATIENCE).toHaveLength(count);
  const [hash] = await node.mine(1);
  await expect.poll(() => pursued('confirmed'), PATIENCE).toHaveLength(count);

  const { tx: mined } = await node.rpc('getblock', hash, 2);
  return { mined, penaltyTxids: (await pursued('confirmed')).map((row) => row.penalty_txid) };
}
