// Any bytes as a transaction. What parses must serialize to the same bytes and have the right txid and outline.
import assert from 'node:assert/strict';
import { WireError } from '../../wire/errors.js';
import { doubleSha256 } from '../../wire/hash.js';
import { outlineTransaction } from '../../wire/transaction-outline.js';
import { parseTransaction, serializeTransaction, transactionWeight } from '../../wire/transaction.js';
import { SAMPLE_TRANSACTIONS } from '../../test/wire/samples.js';
import { largeTransactions, OBJECT_FOR_EACH_PART } from '../large-transactions.js';
import { metered } from '../meter.js';
import { type Target, unlessRefused } from '../target.js';

const LARGEST = 409_600;

export const target: Target = {
  seeds: SAMPLE_TRANSACTIONS.map(({ raw }) => raw),
  maxSize: 2048,
  large: { maxSize: LARGEST, inputs: () => largeTransactions(Buffer.alloc(32, 1), LARGEST) },
  run(input) {
    const outline = unlessRefused(() => outlineTransaction(input));
    const transaction = unlessRefused(() => parseTransaction(input), WireError, OBJECT_FOR_EACH_PART);
    assert.equal(outline === undefined, transaction === undefined);
    if (!transaction) return false;
    assert.deepEqual(serializeTransaction(transaction), input);
    const inputs = transaction.inputs.map((each) => ({ ...each, witness: [] }));
    const stripped = serializeTransaction({ ...transaction, inputs });
    assert.deepEqual(transaction.txid, doubleSha256(stripped));
    assert(transactionWeight(transaction) <= 4 * input.length);

    const items = transaction.inputs.reduce((sum, { witness }) => sum + witness.length, 0);
    const { inputCount, outputCount, witnessItemCount } = outline;
    assert.deepEqual(
      [inputCount, outputCount, witnessItemCount],
      [inputs.length, transaction.outputs.length, items],
    );
    assert.deepEqual(metered(outline.stripped), stripped);
    assert.deepEqual(
      metered(() => inputs.map((_, index) => outline.witnessTail(index, 3))),
      transaction.inputs.map(({ witness }) => witness.slice(-3)),
    );
    return true;
  },
};
