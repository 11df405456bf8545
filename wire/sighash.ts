// The digests that sign a whole transaction's input: BIP 143 with SIGHASH_ALL, BIP 341 with SIGHASH_DEFAULT.
import { u64LE, uintLE, varBytes } from './bytes.js';
import { doubleSha256, sha256, tagPrefix } from './hash.js';
import { type Outpoint, serializeOutpoint, serializeOutput, type TransactionOutput } from './transaction.js';

export const SIGHASH_ALL = 1;

type BareInput = Outpoint & { sequence: number };
type FundedInput = BareInput & { spent: TransactionOutput };

export interface SignedInput extends FundedInput {
  /** BIP 143's script code, or the hash of the taproot leaf. */
  signedScript: Buffer;
}

interface Signable<Input> {
  version: number;
  lockTime: number;
  inputs: readonly Input[];
}

/**
 * In stages, so that nothing is hashed twice: a penalty may have a thousand inputs, and a search for the fee
 * rate tries many outputs.
 */
export type SighashOf = (input: SignedInput, place: number) => (outputsHash: Buffer) => Buffer;

const TAP_SIGHASH = tagPrefix('TapSighash');
const u32 = (value: number): Buffer => uintLE(value, 4, 'a transaction field');
const sequenceOf = (input: BareInput): Buffer => u32(input.sequence);
const valueOf = (input: FundedInput): Buffer => u64LE(input.spent.value, 'an output value');

export const outputsHash = (outputs: TransactionOutput[]): Buffer =>
  sha256(Buffer.concat(outputs.map(serializeOutput)));

export function segwitSighashes({ version, lockTime, inputs }: Signable<BareInput>): SighashOf {
  const shared = Buffer.concat([
    u32(version),
    doubleSha256(Buffer.concat(inputs.map(serializeOutpoint))),
    doubleSha256(Buffer.concat(inputs.map(sequenceOf))),
  ]);
  const after = Buffer.concat([u32(lockTime), u32(SIGHASH_ALL)]);
  return (input) => {
    const own = [serializeOutpoint(input), varBytes(input.signedScript), valueOf(input), sequenceOf(input)];
    const before = Buffer.concat([shared, ...own]);
    return (outputs) => doubleSha256(before, sha256(outputs), after);
  };
}

export function tapscriptSighashes({ version, lockTime, inputs }: Signable<FundedInput>): SighashOf {
  const scriptOf = ({ spent }: FundedInput): Buffer => varBytes(spent.script);
  const before = Buffer.concat([
    Buffer.from([0, 0]), // epoch, SIGHASH_DEFAULT
    u32(version),
    u32(lockTime),
    ...[serializeOutpoint, valueOf, scriptOf, sequenceOf].map((field) =>
      sha256(Buffer.concat(inputs.map(field))),
    ),
  ]);
  return (input, place) => {
    const after = Buffer.concat([
      Buffer.from([2]), // a script path, no annex
      u32(place),
      input.signedScript,
      Buffer.from([0]), // key version
      u32(0xffffffff), // no OP_CODESEPARATOR
    ]);
    return (outputs) => sha256(TAP_SIGHASH, before, outputs, after);
  };
}
