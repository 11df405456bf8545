import { expect, it } from 'vitest';
import { classifyRefusal } from '../../../src/chain/rpc/refusals.js';
import { NodeError, RpcError } from '../../../src/chain/rpc/client.js';

it.each([
  ['fee', -26, 'mempool min fee not met, 250 < 1000'],
  ['fee', -26, 'min relay fee not met, 10 < 200'],
  ['fee', -26, 'TX rejected: transaction ab has 10 fees which is under the required amount of 200'],
  ['fee', -26, 'TX rejected: transaction ab has insufficient priority (0 <= 5.76e+07)'],
  ['mempool-full', -26, 'mempool full'],
  ['mempool-full', -26, 'too-long-mempool-chain, too many descendants for tx ab [limit: 25]'],
  ['mempool-full', -26, 'too-large-cluster'],
  ['mempool-full', -37, 'Private broadcast queue is full'],
  ['time-lock', -26, 'non-BIP68-final'],
  ['time-lock', -26, 'non-final'],
  ['time-lock', -26, "TX rejected: transaction's sequence locks on inputs not met"],
  ['time-lock', -26, 'TX rejected: transaction ab is not standard: transaction is not finalized'],
  ['conflict', -26, 'txn-mempool-conflict'],
  ['conflict', -26, 'replacement-failed, insufficient feerate: does not improve feerate diagram'],
  ['conflict', -26, 'insufficient fee, rejecting replacement ab; new feerate 1 <= old feerate 2'],
  ['conflict', -26, 'TX rejected: output already spent in mempool: output=ab:0, tx=cd'],
  [
    'conflict',
    -26,
    'TX rejected: ab: replacement transaction has an insufficient fee rate: needs more than 2',
  ],
  ['missing-inputs', -25, 'bad-txns-inputs-missingorspent'],
  ['missing-inputs', -25, 'TX rejected: orphan transaction ab references outputs of unknown or fully-spent'],
  ['in-mempool', -26, 'txn-already-in-mempool'],
  ['in-mempool', -26, 'TX rejected: already have transaction in mempool ab'],
  ['mined', -27, 'Transaction already in block chain'],
  ['mined', -27, 'Transaction outputs already in utxo set'],
  ['mined', -26, 'txn-already-known'],
  ['policy', -26, 'dust'],
  [
    'policy',
    -26,
    'non-mandatory-script-verify-flag (Non-canonical signature: S value is unnecessarily high)',
  ],
  ['policy', -25, 'Unspendable output exceeds maximum configured by user (maxburnamount)'],
  ['invalid', -26, 'mandatory-script-verify-flag-failed (Invalid Schnorr signature)'],
  ['invalid', -26, 'block-script-verify-flag-failed (Stack size must be exactly one after execution)'],
  [
    'policy',
    -25,
    'TX rejected: failed to validate input ab:0 - signature is not canonical due to unnecessarily high S value',
  ],
  ['no-answer', -1, '-privatebroadcast is enabled, but none of the Tor or I2P networks is reachable.'],
  ['invalid', -26, 'bad-txns-in-belowout, value in (0.1) < value out (0.2)'],
  ['invalid', -25, 'TX rejected: failed to validate input ab:0 which references output cd:1'],
  ['invalid', -22, 'TX decode failed. Make sure the tx has at least one input.'],
  ['no-answer', -28, 'Loading block index…'],
  ['no-answer', -32601, 'Method not found'],
])('%s: %i %s', (kind, code, text) => {
  expect(classifyRefusal(new RpcError(code, text))).toBe(kind);
});

it.each([
  ['invalid', 'Witness program hash mismatch'],
  ['invalid', 'Invalid Schnorr signature'],
  ['invalid', 'Script failed an OP_EQUALVERIFY operation'],
  ['invalid', 'Script evaluated without error but finished with a false/empty top stack element'],
  ['invalid', 'Locktime requirement not satisfied'],
  ['invalid', 'Non-canonical DER signature'],
  ['invalid', 'OP_IF/NOTIF argument must be minimal in tapscript'],
  ['policy', 'OP_IF/NOTIF argument must be minimal'],
  ['policy', 'Non-canonical signature: S value is unnecessarily high'],
  ['policy', 'Signature must be zero for failed CHECK(MULTI)SIG operation'],
  ['policy', 'Signature hash type missing or not understood'],
  ['policy', 'Stack size must be exactly one after execution'],
  ['policy', 'Script number overflowed or is non-minimally encoded'],
  ['policy', 'Witness version reserved for soft-fork upgrades'],
  ['policy', 'Using non-compressed keys in segwit'],
  ['policy', 'a reason that no release has given yet'],
])('%s: mempool-script-verify-flag-failed (%s)', (kind, reason) => {
  const text = `mempool-script-verify-flag-failed (${reason}), input 0 of ab (wtxid cd), spending ef:1`;
  expect(classifyRefusal(new RpcError(-26, text))).toBe(kind);
});

it('takes silence for no verdict', () => {
  expect(classifyRefusal(new NodeError('hung', 'no answer in 10 s'))).toBe('no-answer');
});
