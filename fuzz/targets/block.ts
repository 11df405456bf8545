// Any bytes as a block. Its Merkle root is mended here on request, so that mutations get past that check.
import assert from 'node:assert/strict';
import { BLOCK_HEADER_SIZE, merkleRoot, parseBlock } from '../../wire/block.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { walkTransaction } from '../../wire/transaction.js';
import { blockOf, SAMPLE_TRANSACTIONS } from '../../test/wire/samples.js';
import { type Target, unlessRefused } from '../target.js';

function mendMerkleRoot(raw: Buffer): void {
  const reader = new ByteReader(raw, 'the block');
  reader.skip(BLOCK_HEADER_SIZE);
  merkleRoot(reader.list(() => walkTransaction(reader))).copy(raw, 36);
}

/** An even first byte asks for the mending. */
export const target: Target = {
  seeds: [1, 2, 3].map((count) => blockOf(SAMPLE_TRANSACTIONS.slice(0, count))),
  maxSize: 4096,
  run(input) {
    if (input[0] % 2 === 0) unlessRefused(() => mendMerkleRoot(input));
    const block = unlessRefused(() => parseBlock(input));
    if (!block) return false;
    const transactions = block.txids.map((_, index) => block.transaction(index));
    assert.deepEqual(
      transactions.map(({ txid }) => txid),
      block.txids,
    );
    assert.deepEqual(blockOf(transactions).subarray(BLOCK_HEADER_SIZE), input.subarray(BLOCK_HEADER_SIZE));

    const outpoint = transactions.at(-1).inputs[0];
    const expected = transactions.flatMap(({ inputs }, transactionIndex) =>
      inputs
        .filter(({ txid, index }) => txid.equals(outpoint.txid) && index === outpoint.index)
        .map(() => ({ outpoint, transactionIndex })),
    );
    assert.deepEqual(block.findSpends([outpoint]), expected);
    return true;
  },
};
