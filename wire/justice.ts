// The tower's side: a kit and its breach become a justice transaction whose signatures are verified.
import { NO_BYTES, sized } from './bytes.js';
import { curve, SIGNATURE_SIZE } from './curve.js';
import { toDer, withLowS } from './ecdsa-signature.js';
import { WireError } from './errors.js';
import {
  checkKitVersion,
  type Draft,
  type DraftInput,
  draftJustice,
  feeAt,
  type JusticeSource,
  type JusticeTerms,
  sweepOutput,
} from './justice-draft.js';
import type { JusticeKit } from './justice-kit.js';
import { findLeafDelay } from './scripts.js';
import { SIGHASH_ALL } from './sighash.js';
import {
  parseTransaction,
  serializeTransaction,
  type Transaction,
  type TransactionOutput,
} from './transaction.js';
import { LONGEST_DELAY } from './witness.js';

/** A penalty whose signatures are verified. */
export interface Justice {
  /** Its `raw` is ready to broadcast. */
  transaction: Transaction;
  /** Satoshis. */
  fee: bigint;
  /**
   * Blocks after the breach's confirmation until the cheater can take to_local. Undefined when the penalty
   * sweeps to_remote alone, which the cheater can never take, or when a taproot kit's leaf matches no delay.
   */
  csvDelay: number | undefined;
}

interface SignedDraft extends Draft {
  inputs: (DraftInput & { witness: Buffer[]; verify(output: TransactionOutput): boolean })[];
}

function signInput(kit: JusticeKit, input: DraftInput): SignedDraft['inputs'][number] {
  const { role, sighash, signingKey, witnessTail } = input;
  const stored = role === 'to_local' ? kit.toLocalSignature : kit.toRemoteSignature;
  if (!stored) throw new WireError(`the kit has no ${role} signature`);
  sized(stored, SIGNATURE_SIZE, `the ${role} signature`);
  if (kit.version === 1) {
    return {
      ...input,
      witness: [stored, ...witnessTail],
      verify: (output) => curve.verifySchnorr(sighash(output), stored, signingKey),
    };
  }
  const signature = withLowS(stored);
  return {
    ...input,
    witness: [Buffer.concat([toDer(signature), Buffer.from([SIGHASH_ALL])]), ...witnessTail],
    verify: (output) => curve.verifyEcdsa(sighash(output), signature, signingKey),
  };
}

function signDraft(source: JusticeSource): SignedDraft {
  checkKitVersion(source);
  const draft = draftJustice(source, source.kit.toLocalSignature !== undefined);
  return { ...draft, inputs: draft.inputs.map((input) => signInput(source.kit, input)) };
}

function csvDelayOf({ blobType, kit, longestDelay = LONGEST_DELAY }: JusticeSource): number | undefined {
  if (!kit.toLocalSignature) return undefined;
  return kit.version === 0
    ? kit.csvDelay
    : findLeafDelay([blobType], kit.delayKey, kit.delayLeafHash, longestDelay);
}

function finish(source: JusticeSource, draft: SignedDraft, fee: bigint): Justice {
  const output = sweepOutput(draft, fee);
  const forged = draft.inputs.find((input) => !input.verify(output));
  if (forged)
    throw new WireError(`the ${forged.role} signature does not sign the penalty with a fee of ${fee} sat`);
  const inputs = draft.inputs.map((input) => ({ ...input, script: NO_BYTES }));
  const transaction = parseTransaction(serializeTransaction({ ...draft, inputs, outputs: [output] }));
  return { transaction, fee, csvDelay: csvDelayOf(source) };
}

/**
 * The penalty, byte for byte as lnd builds it. Throws if a signature is wrong, the breach lacks one of the
 * kit's outputs, the sweep script is not 22 or 34 bytes, or the fee leaves dust.
 */
export function buildJustice(terms: JusticeTerms): Justice {
  const draft = signDraft(terms);
  return finish(terms, draft, feeAt(draft, terms.sweepFeeRate));
}

/**
 * As `buildJustice`, for a session whose fee rate is unknown: takes the first of `feeRates`, in satoshis per
 * 1,000 weight units, that the kit was signed at, or throws. A wrong rate costs one signature check. A kit
 * that does not fit the breach fails before any is tried.
 */
export function findJustice(search: JusticeSource & { feeRates: Iterable<bigint> }): Justice & {
  sweepFeeRate: bigint;
} {
  const draft = signDraft(search);
  let tried = 0;
  for (const sweepFeeRate of search.feeRates) {
    tried++;
    const fee = feeAt(draft, sweepFeeRate);
    if (fee <= draft.maxFee && draft.inputs[0]?.verify(sweepOutput(draft, fee))) {
      return { ...finish(search, draft, fee), sweepFeeRate };
    }
  }
  throw new WireError(`the kit's signatures fit none of the ${tried} fee rates tried`);
}
