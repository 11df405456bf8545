import { secp256k1 } from '@noble/curves/secp256k1.js';
import { expect, onTestFinished } from 'vitest';
import { NodeApi } from '../../src/chain/rpc/node-api.js';
import { offer as offerRaw } from '../../src/chain/rpc/offer.js';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';
import { fundStates, hexOf } from './real-breaches.js';

const altered = (transaction, fields) =>
  parseTransaction(serializeTransaction({ ...transaction, ...fields }));

/** The other valid form of a signature, which consensus allows and no node relays. */
function withHighS(signature) {
  const { Signature, Point } = secp256k1;
  const { r, s } = Signature.fromBytes(signature.subarray(0, -1), 'der');
  return Buffer.concat([new Signature(r, Point.Fn.ORDER - s).toBytes('der'), signature.subarray(-1)]);
}

/** Provokes each kind of refusal from a real node. */
export async function expectRefusalsSorted(node) {
  const [{ breach, justice, funding }, taproot] = await fundStates(node, [
    { sweepFeeRate: 5000n },
    { blobType: 26 },
  ]);
  const at = (sweepFeeRate) => makeRevokedState({ funding, sweepFeeRate }).justice;
  const api = new NodeApi(node.settings, 60_000);
  onTestFinished(() => api.close());
  const offer = ({ raw }) => offerRaw(api, raw).then(({ answer }) => answer);
  const [first, second] = justice.inputs;
  const [output] = justice.outputs;

  expect(await offer(justice)).toBe('missing-inputs');
  await node.rpc('sendrawtransaction', hexOf(breach));
  await node.rpc('sendrawtransaction', hexOf(taproot.breach));
  expect(await offer(justice)).toBe('time-lock');
  await node.mine();
  expect(await offer(altered(justice, { lockTime: 9999 }))).toBe('time-lock');
  expect(await offer(at(10n))).toBe('fee');
  expect(await offer(altered(justice, { outputs: [{ ...output, value: 1n }] }))).toBe('policy');
  expect(await offer(altered(justice, { outputs: [{ ...output, value: 2n * output.value }] }))).toBe(
    'invalid',
  );
  expect(await offer(altered(justice, { inputs: [first, first] }))).toBe('invalid');

  const withWitness = (...witness) => altered(justice, { inputs: [{ ...first, witness }, second] });
  const [signature, branch, script] = first.witness;
  expect(await offer(withWitness(signature, branch, second.witness.at(-1)))).toBe('invalid');
  expect(await offer(withWitness(Buffer.alloc(0), branch, script))).toBe('invalid');
  expect(await offer(withWitness(withHighS(signature), branch, script))).toBe('policy');
  expect(await offer(withWitness(signature, Buffer.from([2]), script))).toBe('policy');
  // Since version 30, bitcoind names only the policy rule that a wrong ECDSA signature breaks first.
  const isMixed = node.kind === 'bitcoind' && (await node.rpc('getnetworkinfo')).version >= 300_000;
  expect(await offer(withWitness(second.witness[0], branch, script))).toBe(isMixed ? 'policy' : 'invalid');
  expect(await offer(altered(taproot.justice, { lockTime: 1 }))).toBe('invalid');

  expect(await offer(justice)).toBe('in-mempool');
  expect(await offer(justice)).toBe('in-mempool');
  expect(await offer(at(2500n))).toBe('conflict');
  await node.mine();
  expect(await offer(justice)).toBe('mined');
  expect(await offer(at(2500n))).toBe('missing-inputs');
}
