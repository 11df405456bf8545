// Bitcoin transactions, with BIP 144 witnesses. Scripts are opaque, so no script is too odd to parse.
import { ByteReader } from './byte-reader.js';
import { compactSize, sized, u64LE, uintLE, varBytes } from './bytes.js';
import { WireError } from './errors.js';
import { doubleSha256, HASH_SIZE } from './hash.js';

/** Names one output of a transaction. */
export interface Outpoint {
  /** 32 bytes, in internal order. */
  txid: Buffer;
  /** The output's place, from 0. */
  index: number;
}

/** The output that is spent, and what unlocks it. */
export interface TransactionInput extends Outpoint {
  /** nSequence, unsigned, with BIP 68's flags as they are. */
  sequence: number;
  /** The scriptSig, without its length. */
  script: Buffer;
  /** The stack, bottom first. Empty if the input has none. */
  witness: Buffer[];
}

/** An amount and the script that locks it. */
export interface TransactionOutput {
  /** Satoshis. */
  value: bigint;
  /** The scriptPubKey, without its length. */
  script: Buffer;
}

/** What `serializeTransaction` needs. */
export interface TransactionFields {
  /** Read as an unsigned 32-bit number. */
  version: number;
  /** A height, or from 500,000,000 on, seconds since 1970. */
  lockTime: number;
  inputs: TransactionInput[];
  outputs: TransactionOutput[];
}

/** A parsed transaction. `txid` and `raw` do not follow a change to the other fields. */
export interface Transaction extends TransactionFields {
  /** 32 bytes, in internal order. */
  txid: Buffer;
  /** With witnesses, as a node takes it. */
  raw: Buffer;
}

/** Where a transaction's parts lie. The body is its inputs and outputs. */
interface TransactionParts {
  outputCount: number;
  bodyStart: number;
  bodyEnd: number;
}

const OUTPOINT_SIZE = HASH_SIZE + 4;
const WITNESS_MARKER = Buffer.from([0x00, 0x01]);
const NO_INPUTS = 'a transaction must have an input';

/**
 * Checks one transaction's shape, moves the reader past it and gives its txid, building nothing else.
 * The offset of each input's outpoint is added to `outpointOffsets`.
 */
export function walkTransaction(reader: ByteReader, outpointOffsets?: number[]): Buffer {
  const { source, offset: start } = reader;
  const { bodyStart, bodyEnd } = skipTransaction(reader, outpointOffsets);
  if (bodyStart === start + 4) return doubleSha256(source.subarray(start, reader.offset));
  // One copy of the body, with the version and the lock time written over its margins.
  const stripped = Buffer.allocUnsafe(bodyEnd - bodyStart + 8);
  source.copy(stripped, 0, bodyStart - 4);
  stripped.writeInt32LE(source.readInt32LE(start));
  stripped.writeInt32LE(source.readInt32LE(reader.offset - 4), stripped.length - 4);
  return doubleSha256(stripped);
}

/** The same without the hashing. The offset of each input's witness is added to `witnessOffsets`. */
export function skipTransaction(
  reader: ByteReader,
  outpointOffsets?: number[],
  witnessOffsets?: number[],
): TransactionParts {
  const { source } = reader;
  reader.skip(4);
  const hasWitness = source[reader.offset] === 0;
  if (hasWitness && reader.u16BE() !== 1) throw new WireError(NO_INPUTS);

  const bodyStart = reader.offset;
  const inputCount = reader.compactSize();
  if (inputCount === 0) throw new WireError(NO_INPUTS);
  for (let left = inputCount; left > 0; left--) {
    const offset = reader.skip(OUTPOINT_SIZE);
    outpointOffsets?.push(offset);
    reader.skip(reader.compactSize() + 4);
  }
  const outputCount = reader.compactSize();
  for (let left = outputCount; left > 0; left--) {
    reader.skip(8);
    reader.skip(reader.compactSize());
  }
  const bodyEnd = reader.offset;

  for (let left = hasWitness ? inputCount : 0; left > 0; left--) {
    witnessOffsets?.push(reader.offset);
    for (let items = reader.compactSize(); items > 0; items--) reader.skip(reader.compactSize());
  }
  if (reader.offset - bodyEnd === inputCount) {
    throw new WireError('a transaction is marked as having witnesses but has none');
  }
  reader.skip(4);
  return { outputCount, bodyStart, bodyEnd };
}

/**
 * Parses exactly one transaction, with or without witnesses, and checks no script or amount. Its fields are
 * views of `raw`.
 */
export function parseTransaction(raw: Uint8Array): Transaction {
  const walker = new ByteReader(raw, 'the transaction');
  const txid = walkTransaction(walker);
  walker.expectEnd();

  const reader = new ByteReader(raw, 'the transaction');
  const version = reader.u32LE();
  const hasWitness = raw[reader.offset] === 0;
  if (hasWitness) reader.skip(WITNESS_MARKER.length);
  const inputs = reader.list<TransactionInput>(() => ({
    txid: reader.bytes(HASH_SIZE),
    index: reader.u32LE(),
    script: reader.varBytes(),
    sequence: reader.u32LE(),
    witness: [],
  }));
  const outputs = reader.list(() => ({ value: reader.u64LE(), script: reader.varBytes() }));
  if (hasWitness) for (const input of inputs) input.witness = reader.list(() => reader.varBytes());
  return { txid, raw: reader.source, version, lockTime: reader.u32LE(), inputs, outputs };
}

export function serializeOutpoint({ txid, index }: Outpoint): Buffer {
  return Buffer.concat([sized(txid, HASH_SIZE, 'a txid'), uintLE(index, 4, 'an output index')]);
}

export function serializeOutput({ value, script }: TransactionOutput): Buffer {
  return Buffer.concat([u64LE(value, 'an output value'), varBytes(script)]);
}

/** The bytes that a node takes, in BIP 144's form if any input has a witness. Throws if there is no input. */
export function serializeTransaction({ version, lockTime, inputs, outputs }: TransactionFields): Buffer {
  if (inputs.length === 0) throw new WireError(NO_INPUTS);
  const hasWitness = inputs.some(({ witness }) => witness.length > 0);
  return Buffer.concat([
    uintLE(version, 4, 'the version'),
    ...(hasWitness ? [WITNESS_MARKER] : []),
    compactSize(inputs.length),
    ...inputs.flatMap((input) => [
      serializeOutpoint(input),
      varBytes(input.script),
      uintLE(input.sequence, 4, 'a sequence'),
    ]),
    compactSize(outputs.length),
    ...outputs.map(serializeOutput),
    ...(hasWitness
      ? inputs.flatMap(({ witness }) => [compactSize(witness.length), ...witness.map(varBytes)])
      : []),
    uintLE(lockTime, 4, 'the lock time'),
  ]);
}

export const totalValue = (outputs: readonly TransactionOutput[]): bigint =>
  outputs.reduce((sum, { value }) => sum + value, 0n);

/** In BIP 141 weight units, of which four make a virtual byte. */
export function transactionWeight(transaction: Transaction): number {
  const inputs = transaction.inputs.map((input) => ({ ...input, witness: [] }));
  return 3 * serializeTransaction({ ...transaction, inputs }).length + transaction.raw.length;
}
