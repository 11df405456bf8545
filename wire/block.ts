// Bitcoin blocks, checked against their Merkle root. A transaction is built only when it is asked for.
import { ByteReader } from './byte-reader.js';
import { inRange, sized } from './bytes.js';
import { WireError } from './errors.js';
import { doubleSha256, doubleSha256Into, HASH_SIZE } from './hash.js';
import {
  type Outpoint,
  parseTransaction,
  serializeOutpoint,
  skipTransaction,
  type Transaction,
  walkTransaction,
} from './transaction.js';

export const BLOCK_HEADER_SIZE = 80;

/** A block's hash, and the fields of its header that a tower needs. */
export interface BlockHeader {
  /** In internal order. */
  hash: Buffer;
  /** In internal order. */
  previousHash: Buffer;
  /** In internal order. */
  merkleRoot: Buffer;
  /** Seconds since 1970, as the miner gave them. */
  time: number;
}

/** One result of `Block.findSpends`. */
export interface Spend<Spent extends Outpoint = Outpoint> {
  /** The very object that was asked about. */
  outpoint: Spent;
  /** The spender's place in `txids`. */
  transactionIndex: number;
}

/** What one input of a block spends. */
export interface BlockInput extends Outpoint {
  /** The spender's place in `txids`. */
  transactionIndex: number;
  /** The input's place in the spender. */
  inputIndex: number;
}

/** A block whose transactions match its Merkle root. It keeps the bytes that it was parsed from. */
export interface Block extends BlockHeader {
  /** In the block's order, the coinbase's first. Each is in internal byte order. */
  txids: Buffer[];
  /** The one at this place in `txids`. It is a copy, so keeping it does not keep the block in memory. */
  transaction(index: number): Transaction;
  /** The one at this place in `txids`, with witnesses, as a view of the block's bytes. */
  rawTransaction(index: number): Buffer;
  /** Every input, in the block's order. Its txid is a view of the block's bytes. */
  inputs(): Iterable<BlockInput>;
  /** Which of these outpoints the block spends, in the block's order. */
  findSpends<Spent extends Outpoint>(outpoints: Iterable<Spent>): Spend<Spent>[];
}

/** Parses exactly 80 bytes. It checks no proof of work. */
export function parseBlockHeader(raw: Uint8Array): BlockHeader {
  const header = Buffer.from(sized(raw, BLOCK_HEADER_SIZE, 'a block header'));
  return {
    hash: doubleSha256(header),
    previousHash: header.subarray(4, 36),
    merkleRoot: header.subarray(36, 68),
    time: header.readUInt32LE(68),
  };
}

/**
 * Parses exactly one block, and throws unless its transactions match its Merkle root. It checks neither proof
 * of work nor the witness commitment, and the caller must compare `hash` with the one that it asked for.
 */
export function parseBlock(raw: Uint8Array): Block {
  const block = readBlock(raw, walkTransaction);
  const { root, hasTwins } = merkleTree(joined(block.txids));
  if (!root.equals(block.merkleRoot)) {
    throw new WireError("the block's transactions do not match its Merkle root");
  }
  if (hasTwins) throw new WireError('the block repeats transactions in a way that its Merkle root hides');
  return block;
}

const knownTxids = new WeakMap<Block, Buffer>();

/** The block's txids, end to end. */
export const joinedTxids = (block: Block): Buffer => knownTxids.get(block) ?? Buffer.concat(block.txids);

/**
 * For bytes that `parseBlock` has accepted in another thread. `txids` are those that it found, end to end.
 * Most blocks are asked for nothing else, so the transactions are found only on demand.
 */
export function blockWithTxids(raw: Uint8Array, txids: Buffer): Block {
  let end = 0;
  let whole: Block | undefined;
  const read = (): Block =>
    (whole ??= readBlock(raw, (reader, outpointOffsets) => {
      skipTransaction(reader, outpointOffsets);
      return txids.subarray(end, (end += HASH_SIZE));
    }));
  const block: Block = {
    ...parseBlockHeader(raw.subarray(0, BLOCK_HEADER_SIZE)),
    get txids() {
      return read().txids;
    },
    transaction: (index) => read().transaction(index),
    rawTransaction: (index) => read().rawTransaction(index),
    inputs: () => read().inputs(),
    findSpends: (outpoints) => read().findSpends(outpoints),
  };
  knownTxids.set(block, txids);
  return block;
}

function readBlock(raw: Uint8Array, walk: typeof walkTransaction): Block {
  const reader = new ByteReader(raw, 'the block');
  const { source } = reader;
  const header = parseBlockHeader(reader.bytes(BLOCK_HEADER_SIZE));
  const starts: number[] = [];
  const outpointOffsets: number[] = [];
  const txids = reader.list(() => {
    starts.push(reader.offset);
    return walk(reader, outpointOffsets);
  });
  reader.expectEnd();

  const rawTransaction = (index: number): Buffer =>
    source.subarray(starts[inRange(index, txids.length - 1, 'a transaction index')], starts[index + 1]);
  const inputs = (): Iterable<BlockInput> => listInputs(source, starts, outpointOffsets);
  return {
    ...header,
    txids,
    rawTransaction,
    transaction: (index) => parseTransaction(Buffer.from(rawTransaction(index))),
    inputs,
    findSpends: (outpoints) => findSpends(inputs(), outpoints),
  };
}

function* listInputs(
  block: Buffer,
  starts: readonly number[],
  outpointOffsets: readonly number[],
): Generator<BlockInput> {
  let transactionIndex = 0;
  let inputIndex = 0;
  for (const offset of outpointOffsets) {
    if (offset > (starts[transactionIndex + 1] ?? Infinity))
      [transactionIndex, inputIndex] = [transactionIndex + 1, 0];
    const txid = block.subarray(offset, offset + HASH_SIZE);
    yield { txid, index: block.readUInt32LE(offset + HASH_SIZE), transactionIndex, inputIndex: inputIndex++ };
  }
}

function findSpends<Spent extends Outpoint>(
  inputs: Iterable<BlockInput>,
  outpoints: Iterable<Spent>,
): Spend<Spent>[] {
  const wanted = new Map<string, Spent[]>();
  for (const outpoint of outpoints) {
    const key = serializeOutpoint(outpoint).toString('latin1');
    if (!wanted.get(key)?.push(outpoint)) wanted.set(key, [outpoint]);
  }
  const spends: Spend<Spent>[] = [];
  for (const input of inputs) {
    for (const outpoint of wanted.get(serializeOutpoint(input).toString('latin1')) ?? [])
      spends.push({ outpoint, transactionIndex: input.transactionIndex });
  }
  return spends;
}

export function merkleRoot(txids: readonly Uint8Array[]): Buffer {
  return merkleTree(joined(txids.map((txid) => sized(txid, HASH_SIZE, 'a txid')))).root;
}

/** As `merkleTree` takes them. */
const joined = (leaves: readonly Buffer[]): Buffer => Buffer.concat(leaves, (leaves.length + 1) * HASH_SIZE);

/**
 * `nodes` holds the leaves and one spare place, for an odd node's double. Each level is written over the one below.
 * An odd node pairs with itself, so two equal siblings mark a second list with this root (CVE-2012-2459).
 */
export function merkleTree(nodes: Buffer): { root: Buffer; hasTwins: boolean } {
  if (nodes.length <= HASH_SIZE) throw new WireError('a block must have a transaction');
  // A plain view costs a fraction of what `subarray` does.
  const { buffer, byteOffset } = nodes;
  let hasTwins = false;
  for (let count = nodes.length / HASH_SIZE - 1; count > 1; count = Math.ceil(count / 2)) {
    const end = count * HASH_SIZE;
    nodes.copyWithin(end, end - HASH_SIZE, end);
    for (let left = 0; left < end; left += 2 * HASH_SIZE) {
      const right = left + HASH_SIZE;
      const mayBeTwins = right < end && nodes[left] === nodes[right];
      hasTwins ||= mayBeTwins && nodes.compare(nodes, left, right, right, right + HASH_SIZE) === 0;
      doubleSha256Into(nodes, new Uint8Array(buffer, byteOffset + left, 2 * HASH_SIZE), left / 2);
    }
  }
  return { root: Buffer.from(nodes.subarray(0, HASH_SIZE)), hasTwins };
}
