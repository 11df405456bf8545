// One input of a penalty: whether its script fits the output that it spends, and whether its signature holds.
import { NO_BYTES } from './bytes.js';
import { curve, evenKey, SIGNATURE_SIZE } from './curve.js';
import { fromDer, withLowS } from './ecdsa-signature.js';
import { HASH_SIZE } from './hash.js';
import type { PenaltyVerdict } from './penalty-check.js';
import {
  findLeafDelay,
  findScriptDelay,
  keyHashLock,
  taprootLock,
  toLocalScript,
  USUAL_LONGEST_DELAY,
  witnessScriptLock,
} from './scripts.js';
import { SIGHASH_ALL, type SighashOf } from './sighash.js';
import type { TransactionInput, TransactionOutput } from './transaction.js';
import { hasAnnex, isTapscriptControl, LONGEST_DELAY, readWitness, type KnownSpend } from './witness.js';

/** The cheater's balance in a breach. */
export interface ToLocal {
  index: number;
  /** Undefined if no delay in blocks fits the output. */
  csvDelay: number | undefined;
}

export interface InputContext {
  outputsHash: Buffer;
  segwit: SighashOf;
  tapscript: SighashOf | undefined;
  maySearch: boolean;
  /** False once an earlier input has given to_local, so that a penalty costs one search at most. */
  needsDelay?: boolean;
}

type Input = TransactionInput & { spent: TransactionOutput; place: number };

const UNKNOWN = { isChecked: false };
const CONTROL_HEAD_SIZE = 33;
const LONGEST_PATH = 128;

const fault = ({ index }: Input, words: string): PenaltyVerdict => ({
  invalid: `the penalty's spend of output ${index} ${words}`,
});
const MISFIT = 'has a witness that does not fit that output';

/** Undefined for a signature that covers only a part of the transaction, which no node's penalty uses. */
function verify(input: Input, key: Buffer, signedScript: Buffer, context: InputContext): boolean | undefined {
  const [item = NO_BYTES] = input.witness;
  const digest = (of: SighashOf): Buffer => of({ ...input, signedScript }, input.place)(context.outputsHash);
  if (key.length === HASH_SIZE) {
    if (item.length === SIGNATURE_SIZE + 1 || !context.tapscript) return undefined;
    return curve.verifySchnorr(digest(context.tapscript), item, key);
  }
  const signature = fromDer(item.subarray(0, -1));
  const sighashType = item.at(-1) ?? 0;
  if (!signature || ![1, 2, 3].includes(sighashType & 0x7f)) return false;
  if (sighashType !== SIGHASH_ALL) return undefined;
  return curve.verifyEcdsa(digest(context.segwit), withLowS(signature), key);
}

function judge(
  input: Input,
  known: KnownSpend | undefined,
  signedScript: Buffer,
  context: InputContext,
): PenaltyVerdict {
  if (!known) return UNKNOWN;
  if (known.spender === 'cheater')
    return fault(input, "takes the publisher's branch, so it is the cheater's own sweep");
  if (input.witness.length !== known.itemCount) return fault(input, MISFIT);
  const isSigned = verify(input, known.key, signedScript, context);
  if (isSigned === false) return fault(input, 'has a wrong signature');
  // Anybody has a key for an ordinary payment that looks like to_remote.
  if (!isSigned || known.output === 'to_remote') return UNKNOWN;
  if (known.output === 'htlc') return { isChecked: true };
  return { isChecked: true, toLocal: { index: input.index, csvDelay: known.csvDelay } };
}

/** Core Lightning signs such a script when the two sides of a channel have different delays. */
function explainMisfit(input: Input, script: Buffer, context: InputContext): PenaltyVerdict | undefined {
  const { spender, key, delayKey, csvDelay: stated } = readWitness(input.witness) ?? {};
  if (spender !== 'victim' || key?.length !== 33 || !delayKey) return fault(input, MISFIT);
  if (!context.maySearch) return undefined;
  const csvDelay = findScriptDelay(key, delayKey, input.spent.script.subarray(2));
  if (csvDelay === undefined) return fault(input, MISFIT);
  const scripts = [script, toLocalScript(key, delayKey, csvDelay)];
  if (!scripts.some((each) => verify(input, key, each, context))) return fault(input, MISFIT);
  return {
    invalid:
      `the penalty's witness script has the wrong delay: ${stated ?? 'another'} where the channel has ` +
      `${csvDelay} blocks. Core Lightning signs this when the two sides of a channel have different delays`,
    toLocal: { index: input.index, csvDelay },
  };
}

function checkSegwit(input: Input, last: Buffer, context: InputContext): PenaltyVerdict | undefined {
  const { spent, witness } = input;
  const isKeyHash = spent.script.length === 22;
  const { outputScript, signedScript } = isKeyHash ? keyHashLock(last) : witnessScriptLock(last);
  if (!outputScript.equals(spent.script))
    return isKeyHash ? fault(input, MISFIT) : explainMisfit(input, last, context);
  // A script that reads as another kind of witness is none of ours.
  const known = hasAnnex(witness) || isTapscriptControl(last) ? undefined : readWitness(witness);
  const isOfKind = (known?.key === last) === isKeyHash;
  return judge(input, isOfKind ? known : undefined, signedScript, context);
}

function checkTaproot(input: Input, control: Buffer, context: InputContext): PenaltyVerdict | undefined {
  const leaf = input.witness.at(-2);
  if (!leaf || !isTapscriptControl(control)) return UNKNOWN;
  const depth = (control.length - CONTROL_HEAD_SIZE) / HASH_SIZE;
  const internalKey = control.subarray(1, CONTROL_HEAD_SIZE);
  if (!Number.isInteger(depth) || depth < 0 || depth > LONGEST_PATH) return fault(input, MISFIT);
  if (!curve.isPublicKey(evenKey(internalKey))) return fault(input, MISFIT);
  const path = Array.from({ length: depth }, (_, at) =>
    control.subarray(CONTROL_HEAD_SIZE + at * HASH_SIZE).subarray(0, HASH_SIZE),
  );
  const lock = taprootLock(leaf, path, internalKey);
  if (!lock.outputScript.equals(input.spent.script) || !lock.witnessTail[1]?.equals(control))
    return fault(input, MISFIT);

  const known = readWitness(input.witness);
  const verdict = judge(input, known, lock.signedScript, context);
  const [delayLeafHash] = path;
  if (!verdict.toLocal || !context.needsDelay || !known?.delayKey || !delayLeafHash) return verdict;
  const longest = context.maySearch ? LONGEST_DELAY : USUAL_LONGEST_DELAY;
  const csvDelay = findLeafDelay([26, 10], known.delayKey, delayLeafHash, longest);
  if (csvDelay === undefined && !context.maySearch) return undefined;
  return { ...verdict, toLocal: { index: input.index, csvDelay } };
}

/** Undefined where the verdict needs a search that the context does not allow. */
export function checkInput(input: Input, context: InputContext): PenaltyVerdict | undefined {
  const { script } = input.spent;
  const kind = script.length === 2 + (script[1] ?? 0) ? script.toString('hex', 0, 2) : '';
  if (!['0014', '0020', '5120'].includes(kind)) return UNKNOWN;
  const last = input.witness.at(-1);
  if (!last || input.script.length > 0) return fault(input, MISFIT);
  return kind === '5120' ? checkTaproot(input, last, context) : checkSegwit(input, last, context);
}
