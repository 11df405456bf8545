// A transaction's size and parts, without an object for each: a megabyte can hold half a million witness items.
import { ByteReader } from './byte-reader.js';
import { skipTransaction } from './transaction.js';

export interface TransactionOutline {
  inputCount: number;
  outputCount: number;
  witnessItemCount: number;
  /** A copy without witnesses, which has the same txid. */
  stripped(): Buffer;
  /** The last `count` items of one input's witness, as views. */
  witnessTail(input: number, count: number): Buffer[];
}

export function outlineTransaction(raw: Uint8Array): TransactionOutline {
  const reader = new ByteReader(raw, 'the transaction');
  const { source } = reader;
  const outpointOffsets: number[] = [];
  const witnessOffsets: number[] = [];
  const parts = skipTransaction(reader, outpointOffsets, witnessOffsets);
  reader.expectEnd();
  const readerAt = (offset: number): ByteReader => new ByteReader(source.subarray(offset), 'a witness');
  return {
    inputCount: outpointOffsets.length,
    outputCount: parts.outputCount,
    witnessItemCount: witnessOffsets.reduce((sum, offset) => sum + readerAt(offset).compactSize(), 0),
    stripped: () =>
      Buffer.concat([
        source.subarray(0, 4),
        source.subarray(parts.bodyStart, parts.bodyEnd),
        source.subarray(-4),
      ]),
    witnessTail(input, count) {
      const offset = witnessOffsets[input];
      if (offset === undefined) return [];
      const witness = readerAt(offset);
      let left = witness.compactSize();
      for (; left > count; left--) witness.skip(witness.compactSize());
      return Array.from({ length: left }, () => witness.varBytes());
    },
  };
}
