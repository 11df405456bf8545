// Any bytes as a block. Its Merkle root is mended here on request, so that mutations get past that check.
import assert from 'node:assert/strict';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { checkBlock } from '../../wire/block-check.js';
import { BLOCK_HEADER_SIZE, merkleRoot, parseBlock } from '../../wire/block.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { WireError } from '../../wire/errors.js';
import { doubleSha256 } from '../../wire/hash.js';
import { parseTransaction, walkTransaction } from '../../wire/transaction.js';
import { blockOf, SAMPLE_TRANSACTIONS } from '../../test/wire/samples.js';
import {
  largeTransactions,
  OBJECT_FOR_EACH_PART,
  spend,
  times,
  transactionOf,
} from '../large-transactions.js';
import { metered } from '../meter.js';
import { type Target, unlessRefused } from '../target.js';

// The most that a block holds outside its witnesses, and so the most inputs and transactions.
const LARGEST = 1_000_000;
// A transaction of 51 bytes costs two double hashes.
const SMALLEST_PARTS = { microsPerByte: 3 };

const committed = (transactions) => new SimulatedChain().mine(transactions).raw;

function largeBlocks(): Buffer[] {
  const { txid } = SAMPLE_TRANSACTIONS[1];
  return [
    ...largeTransactions(txid, LARGEST - 300).map((raw) => [raw]),
    times((LARGEST - 300) / 51, (index) => transactionOf([spend(txid, index)])),
    times(6, (at) => transactionOf(times(1400, (index) => spend(txid, 1400 * at + index)))),
  ].map((raws) => committed(raws.map((raw) => parseTransaction(raw))));
}

function mendMerkleRoot(raw: Buffer): void {
  const reader = new ByteReader(raw, 'the block');
  reader.skip(BLOCK_HEADER_SIZE);
  merkleRoot(reader.list(() => walkTransaction(reader))).copy(raw, 36);
}

/** An even first byte asks for the mending. */
export const target: Target = {
  seeds: [
    ...[1, 2, 3].map((count) => blockOf(SAMPLE_TRANSACTIONS.slice(0, count))),
    committed(SAMPLE_TRANSACTIONS.slice(1)),
  ],
  maxSize: 4096,
  large: { maxSize: LARGEST, inputs: largeBlocks },
  run(input) {
    if (input[0] % 2 === 0) unlessRefused(() => mendMerkleRoot(input), WireError, SMALLEST_PARTS);
    const block = unlessRefused(() => parseBlock(input), WireError, SMALLEST_PARTS);
    if (!block) return false;
    const transactions = metered(
      () => block.txids.map((_, index) => block.transaction(index)),
      OBJECT_FOR_EACH_PART,
    );
    assert.deepEqual(
      transactions.map(({ txid }) => txid),
      block.txids,
    );
    assert.deepEqual(blockOf(transactions).subarray(BLOCK_HEADER_SIZE), input.subarray(BLOCK_HEADER_SIZE));

    if (unlessRefused(() => (checkBlock(block, 'regtest', 1), true), WireError, SMALLEST_PARTS)) {
      const [{ inputs, outputs }, ...others] = transactions;
      assert.deepEqual([inputs.length, inputs[0].index], [1, 0xffffffff]);
      if (transactions.some(({ raw }) => raw[4] === 0)) {
        const root = merkleRoot([Buffer.alloc(32), ...others.map(({ raw }) => doubleSha256(raw))]);
        assert(outputs.some(({ script }) => script.includes(doubleSha256(root, inputs[0].witness[0]))));
      }
    }

    // As when every output that the block spends is being watched.
    const spends = transactions.flatMap(({ inputs }, transactionIndex) =>
      inputs.map(({ txid, index }) => ({
        key: `${txid.toString('hex')}:${index}`,
        txid,
        index,
        transactionIndex,
      })),
    );
    const watched = new Map(spends.map(({ key, txid, index }) => [key, { key, txid, index }]));
    const found = metered(() => block.findSpends(watched.values()), SMALLEST_PARTS);
    assert.deepEqual(
      found.map(({ outpoint, transactionIndex }) => `${outpoint.key} ${transactionIndex}`),
      spends.map(({ key, transactionIndex }) => `${key} ${transactionIndex}`),
    );
    return true;
  },
};
