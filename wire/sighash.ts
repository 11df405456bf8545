// The digests that sign a whole transaction's input: BIP 143 with SIGHASH_ALL, BIP 341 with SIGHASH_DEFAULT.
import { u64LE, uintLE, varBytes } from './bytes.js';
import { doubleSha256, sha256, tagPrefix } from './hash.js';
import { type Outpoint, serializeOutpoint, serializeOutput, type TransactionOutput } from './transaction.js';

export const SIGHASH_ALL = 1;

export interface SignedInput extends Outpoint {
  sequence: number;
  spent: TransactionOutput;
  /** BIP 143's script code, or the hash of the taproot leaf. */
  signedScript: Buffer;
}

export interface Signable {
  version: number;
  lockTime: number;
  inputs: readonly SignedInput[];
}

/** All but the output is hashed once, because a search for the fee rate tries many outputs. */
export type Sighash = (onlyOutput: TransactionOutput) => Buffer;

const TAP_SIGHASH = tagPrefix('TapSighash');
const u32 = (value: number): Buffer => uintLE(value, 4, 'a transaction field');
const sequenceOf = (input: SignedInput): Buffer => u32(input.sequence);
const valueOf = (input: SignedInput): Buffer => u64LE(input.spent.value, 'an output value');

export function segwitSighash({ version, lockTime, inputs }: Signable, input: SignedInput): Sighash {
  const before = Buffer.concat([
    u32(version),
    doubleSha256(Buffer.concat(inputs.map(serializeOutpoint))),
    doubleSha256(Buffer.concat(inputs.map(sequenceOf))),
    serializeOutpoint(input),
    varBytes(input.signedScript),
    valueOf(input),
    sequenceOf(input),
  ]);
  const after = Buffer.concat([u32(lockTime), u32(SIGHASH_ALL)]);
  return (output) => doubleSha256(before, doubleSha256(serializeOutput(output)), after);
}

export function tapscriptSighash({ version, lockTime, inputs }: Signable, input: SignedInput): Sighash {
  const scriptOf = ({ spent }: SignedInput): Buffer => varBytes(spent.script);
  const before = Buffer.concat([
    Buffer.from([0, 0]), // epoch, SIGHASH_DEFAULT
    u32(version),
    u32(lockTime),
    ...[serializeOutpoint, valueOf, scriptOf, sequenceOf].map((field) =>
      sha256(Buffer.concat(inputs.map(field))),
    ),
  ]);
  const after = Buffer.concat([
    Buffer.from([2]), // a script path, no annex
    u32(inputs.indexOf(input)),
    input.signedScript,
    Buffer.from([0]), // key version
    u32(0xffffffff), // no OP_CODESEPARATOR
  ]);
  return (output) => sha256(TAP_SIGHASH, before, sha256(serializeOutput(output)), after);
}
