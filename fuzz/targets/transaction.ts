// Any bytes as a transaction. What parses must serialize to the same bytes and have the right txid.
import assert from 'node:assert/strict';
import { doubleSha256 } from '../../wire/hash.js';
import { parseTransaction, serializeTransaction, transactionWeight } from '../../wire/transaction.js';
import { SAMPLE_TRANSACTIONS } from '../../test/wire/samples.js';
import { type Target, unlessRefused } from '../target.js';

export const target: Target = {
  seeds: SAMPLE_TRANSACTIONS.map(({ raw }) => raw),
  maxSize: 2048,
  run(input) {
    const transaction = unlessRefused(() => parseTransaction(input));
    if (!transaction) return false;
    assert.deepEqual(serializeTransaction(transaction), input);
    const inputs = transaction.inputs.map((each) => ({ ...each, witness: [] }));
    const stripped = serializeTransaction({ ...transaction, inputs });
    assert.deepEqual(transaction.txid, doubleSha256(stripped));
    assert(transactionWeight(transaction) <= 4 * input.length);
    return true;
  },
};
