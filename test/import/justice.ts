// Publishing towercheck's revoked states on a real node, and seeing a tower answer them.
import { expect } from 'vitest';

export const PATIENCE = { timeout: 360_000, interval: 250 };

export async function mineBreach(node, { breachTx }) {
  await node.rpc('sendrawtransaction', breachTx);
  await node.mine(1);
}

export function expectInMempool(node, txids) {
  return expect.poll(() => node.rpc('getrawmempool'), PATIENCE).toEqual(expect.arrayContaining(txids));
}

/** Runs a command that must succeed, and returns its JSON. */
export async function runJson(home, args, input = undefined) {
  const { code, stdout, stderr } = await home.run([...args, '--json'], input);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}
