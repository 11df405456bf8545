// Bitcoin blocks, checked against their Merkle root. A transaction is built only when it is asked for.
import { ByteReader } from './byte-reader.js';
import { inRange, sized } from './bytes.js';
import { WireError } from './errors.js';
import { doubleSha256, HASH_SIZE } from './hash.js';
import {
  type Outpoint,
  parseTransaction,
  serializeOutpoint,
  type Transaction,
  walkTransaction,
} from './transaction.js';

export const BLOCK_HEADER_SIZE = 80;

export interface BlockHeader {
  hash: Buffer;
  previousHash: Buffer;
  merkleRoot: Buffer;
  /** Seconds since 1970, as the miner gave them. */
  time: number;
}

export interface Spend<Spent extends Outpoint = Outpoint> {
  /** The very object that was asked about. */
  outpoint: Spent;
  /** The spender's place in `txids`. */
  transactionIndex: number;
}

export interface Block extends BlockHeader {
  txids: Buffer[];
  /** A copy, so keeping it does not keep the block in memory. */
  transaction(index: number): Transaction;
  /** Which of these outpoints the block spends, in the block's order. */
  findSpends<Spent extends Outpoint>(outpoints: Iterable<Spent>): Spend<Spent>[];
}

export function parseBlockHeader(raw: Uint8Array): BlockHeader {
  const header = Buffer.from(sized(raw, BLOCK_HEADER_SIZE, 'a block header'));
  return {
    hash: doubleSha256(header),
    previousHash: header.subarray(4, 36),
    merkleRoot: header.subarray(36, 68),
    time: header.readUInt32LE(68),
  };
}

/** The caller must still compare `hash` with the hash that it asked for. */
export function parseBlock(raw: Uint8Array): Block {
  const reader = new ByteReader(raw, 'the block');
  const { source } = reader;
  const header = parseBlockHeader(reader.bytes(BLOCK_HEADER_SIZE));
  const starts: number[] = [];
  const outpointOffsets: number[] = [];
  const txids = reader.list(() => {
    starts.push(reader.offset);
    return walkTransaction(reader, outpointOffsets);
  });
  reader.expectEnd();

  const { root, hasTwins } = merkleTree(txids);
  if (!root.equals(header.merkleRoot)) {
    throw new WireError("the block's transactions do not match its Merkle root");
  }
  if (hasTwins) throw new WireError('the block repeats transactions in a way that its Merkle root hides');

  return {
    ...header,
    txids,
    transaction(index) {
      inRange(index, txids.length - 1, 'a transaction index');
      return parseTransaction(Buffer.from(source.subarray(starts[index], starts[index + 1])));
    },
    findSpends: (outpoints) => findSpends(source, starts, outpointOffsets, outpoints),
  };
}

function findSpends<Spent extends Outpoint>(
  block: Buffer,
  starts: readonly number[],
  outpointOffsets: readonly number[],
  outpoints: Iterable<Spent>,
): Spend<Spent>[] {
  // Three bytes of the txid make a small integer, so most inputs are passed over without an allocation.
  const byPrefix = new Map<number, { outpoint: Spent; bytes: Buffer }[]>();
  for (const outpoint of outpoints) {
    const bytes = serializeOutpoint(outpoint);
    const prefix = bytes.readUIntLE(0, 3);
    byPrefix.set(prefix, [...(byPrefix.get(prefix) ?? []), { outpoint, bytes }]);
  }
  const spends: Spend<Spent>[] = [];
  for (const offset of outpointOffsets) {
    for (const { outpoint, bytes } of byPrefix.get(block.readUIntLE(offset, 3)) ?? []) {
      if (bytes.compare(block, offset, offset + bytes.length) !== 0) continue;
      spends.push({ outpoint, transactionIndex: starts.findLastIndex((start) => start < offset) });
    }
  }
  return spends;
}

export function merkleRoot(txids: readonly Uint8Array[]): Buffer {
  return merkleTree(txids.map((txid) => sized(txid, HASH_SIZE, 'a txid'))).root;
}

/** An odd node pairs with itself, so two equal siblings mark a second list with this root (CVE-2012-2459). */
function merkleTree(leaves: readonly Buffer[]): { root: Buffer; hasTwins: boolean } {
  let hasTwins = false;
  let level = leaves;
  while (level.length > 1) {
    const parents: Buffer[] = [];
    for (const [index, left] of level.entries()) {
      if (index % 2 === 1) continue;
      const right = level[index + 1];
      if (right?.equals(left)) hasTwins = true;
      parents.push(doubleSha256(left, right ?? left));
    }
    level = parents;
  }
  const [root] = level;
  if (!root) throw new WireError('a block must have a transaction');
  return { root, hasTwins };
}
