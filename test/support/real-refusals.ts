import { expect, onTestFinished } from 'vitest';
import { NodeApi } from '../../src/chain/node-api.js';
import { classifyRefusal } from '../../src/chain/refusals.js';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';
import { fundStates, hexOf } from './real-breaches.js';

const altered = (transaction, fields) =>
  parseTransaction(serializeTransaction({ ...transaction, ...fields }));

/** Provokes each kind of refusal from a real node. */
export async function expectRefusalsSorted(node) {
  const [{ breach, justice, funding }] = await fundStates(node, [{ sweepFeeRate: 5000n }]);
  const at = (sweepFeeRate) => makeRevokedState({ funding, sweepFeeRate }).justice;
  const api = new NodeApi(node.settings, 60_000);
  onTestFinished(() => api.close());
  const offer = ({ raw }) => api.send(raw).then(() => 'in-mempool', classifyRefusal);
  const [first, second] = justice.inputs;
  const [output] = justice.outputs;

  expect(await offer(justice)).toBe('missing-inputs');
  await node.rpc('sendrawtransaction', hexOf(breach));
  expect(await offer(justice)).toBe('time-lock');
  await node.mine();
  expect(await offer(altered(justice, { lockTime: 9999 }))).toBe('time-lock');
  expect(await offer(at(10n))).toBe('fee');
  expect(await offer(altered(justice, { outputs: [{ ...output, value: 1n }] }))).toBe('policy');
  expect(await offer(altered(justice, { outputs: [{ ...output, value: 2n * output.value }] }))).toBe(
    'invalid',
  );
  expect(await offer(altered(justice, { inputs: [first, first] }))).toBe('invalid');
  const wrongSignature = { ...first, witness: [second.witness[0], ...first.witness.slice(1)] };
  expect(await offer(altered(justice, { inputs: [wrongSignature, second] }))).toBe('invalid');
  expect(await offer(justice)).toBe('in-mempool');
  expect(await offer(justice)).toBe('in-mempool');
  expect(await offer(at(2500n))).toBe('conflict');
  await node.mine();
  expect(await offer(justice)).toBe('mined');
  expect(await offer(at(2500n))).toBe('missing-inputs');
}
