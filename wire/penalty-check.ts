// A penalty that a client built is a claim. This judges it against the outputs that it spends.
import { WireError } from './errors.js';
import { checkInput, type InputContext, type ToLocal } from './input-check.js';
import { MAX_MONEY } from './justice-draft.js';
import { outputsHash, segwitSighashes, tapscriptSighashes } from './sighash.js';
import { outlineTransaction } from './transaction-outline.js';
import { parseTransaction, totalValue, type Transaction } from './transaction.js';

/** Each is above what a channel with 966 HTLCs gives. A breach is measured without its witness. */
export const LIMITS = { inputs: 1000, outputs: 1000, witnessItems: 10_000, breachBytes: 100_000 };

export interface Usable {
  /** A revocation key has signed it, so it comes from the victim. */
  isChecked: boolean;
  toLocal?: ToLocal | undefined;
}

export interface Unusable {
  invalid: string;
  /** Known when the victim's node signed for to_local, but with a wrong script. */
  toLocal?: ToLocal | undefined;
}

export type PenaltyVerdict = Usable | Unusable;

/** Refuses what is past the limits before building any of it. */
export function parsePenalty(raw: Uint8Array): Transaction {
  const { inputCount, outputCount, witnessItemCount } = outlineTransaction(raw);
  const counts = [
    [inputCount, LIMITS.inputs, 'inputs'],
    [outputCount, LIMITS.outputs, 'outputs'],
    [witnessItemCount, LIMITS.witnessItems, 'witness items'],
  ] as const;
  for (const [count, limit, what] of counts) {
    if (count > limit) throw new WireError(`the penalty has ${count} ${what}, and the limit is ${limit}`);
  }
  return parseTransaction(raw);
}

/** The indexes of the breach's outputs that the penalty spends. */
export function spentIndexes(penalty: Transaction, breachTxid: Uint8Array): number[] {
  return penalty.inputs.filter(({ txid }) => txid.equals(breachTxid)).map(({ index }) => index);
}

/** Satoshis. Undefined when an input comes from elsewhere, so that its amount is not known. */
export function penaltyFee(penalty: Transaction, breach: Transaction): bigint | undefined {
  const spent = spentIndexes(penalty, breach.txid).flatMap((index) => breach.outputs[index] ?? []);
  return spent.length === penalty.inputs.length ? totalValue(spent) - totalValue(penalty.outputs) : undefined;
}

function findMisfit(penalty: Transaction, breach: Transaction): string | undefined {
  const indexes = spentIndexes(penalty, breach.txid);
  if (indexes.length === 0) return 'the penalty does not spend the breach';
  if (indexes.some((index) => index >= breach.outputs.length))
    return 'the penalty spends an output that the breach does not have';
  if (new Set(indexes).size < indexes.length) return 'the penalty spends one output twice';
  const fee = penaltyFee(penalty, breach) ?? 0n;
  if (totalValue(penalty.outputs) > MAX_MONEY || fee < 0n) return 'the penalty pays out more than it spends';
  return fee > MAX_MONEY ? 'the penalty spends more than 21 million bitcoin' : undefined;
}

/**
 * Yields after each input, so that a caller can let other work in. Unless `maySearch`, it returns undefined
 * where the verdict would take a long search for a delay.
 */
export function* checkPenaltyInSteps(
  penalty: Transaction,
  breach: Transaction,
  maySearch: boolean,
): Generator<void, PenaltyVerdict | undefined> {
  const misfit = findMisfit(penalty, breach);
  if (misfit !== undefined) return { invalid: misfit };
  const inputs = penalty.inputs.flatMap((input, place) => {
    const spent = input.txid.equals(breach.txid) ? breach.outputs[input.index] : undefined;
    return spent ? { ...input, spent, place } : [];
  });
  const context: InputContext = {
    outputsHash: outputsHash(penalty.outputs),
    segwit: segwitSighashes(penalty),
    // BIP 341 signs the amounts of all inputs.
    tapscript:
      inputs.length === penalty.inputs.length ? tapscriptSighashes({ ...penalty, inputs }) : undefined,
    maySearch,
  };
  const verdict: Usable = { isChecked: false };
  for (const input of inputs) {
    const found = checkInput(input, { ...context, needsDelay: !verdict.toLocal });
    if (!found || 'invalid' in found) return found;
    verdict.isChecked ||= found.isChecked;
    verdict.toLocal ??= found.toLocal;
    yield;
  }
  return verdict;
}

export function checkPenalty(penalty: Transaction, breach: Transaction): PenaltyVerdict {
  const steps = checkPenaltyInSteps(penalty, breach, true);
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value as PenaltyVerdict;
  }
}
