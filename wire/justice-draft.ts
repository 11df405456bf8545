// The unsigned justice transaction. Client and tower must arrive at the same one, byte for byte.
import { type BlobType, kitVersion } from './blob.js';
import { u64BE } from './bytes.js';
import { WireError } from './errors.js';
import type { JusticeKit } from './justice-kit.js';
import { type SpendPath, toLocalPath, toRemotePath } from './scripts.js';
import { outputsHash, segwitSighashes, type SignedInput, tapscriptSighashes } from './sighash.js';
import type { Transaction, TransactionOutput } from './transaction.js';

/** All that decides a penalty, except its fee rate. */
export interface JusticeSource {
  /** The session's. It must fit the kit's version. */
  blobType: BlobType;
  kit: JusticeKit;
  /** The revoked commitment. */
  breach: Transaction;
  /**
   * In blocks, how far to search for the delay that a taproot kit hides. The default, 65,535, can take 0.1 s.
   */
  longestDelay?: number;
}

/** All that decides a penalty. Client and tower must use the same, or the signatures do not fit. */
export interface JusticeTerms extends JusticeSource {
  /** The session's rate, in satoshis per 1,000 weight units. */
  sweepFeeRate: bigint;
}

export type Role = 'to_local' | 'to_remote';

export interface DraftInput extends SignedInput, SpendPath {
  role: Role;
  sighash: (onlyOutput: TransactionOutput) => Buffer;
}

export interface Draft {
  version: number;
  lockTime: number;
  /** In BIP 69 order. */
  inputs: DraftInput[];
  sweepScript: Buffer;
  /** The sum of the inputs. */
  total: bigint;
  /** The most that the fee may take. */
  maxFee: bigint;
  /** The estimate that the fee is taken from, not the signed transaction's weight. */
  weight: bigint;
}

export const MAX_MONEY = 21_000_000n * 100_000_000n;
/** By the size of the sweep script: P2WPKH, and P2WSH or P2TR. lnd signs for no other. */
const DUST_LIMITS: Record<number, bigint> = { 22: 294n, 34: 330n };

export function checkKitVersion({ blobType, kit }: JusticeSource): void {
  if (kit.version !== kitVersion(blobType)) {
    throw new WireError(`blob type ${blobType} needs a kit of version ${kitVersion(blobType)}`);
  }
}

/** The input is the breach's first output with the path's script. */
function locate(breach: Transaction, role: Role, path: SpendPath): Omit<DraftInput, 'sighash'> {
  const index = breach.outputs.findIndex(({ script }) => script.equals(path.outputScript));
  const spent = breach.outputs[index];
  if (!spent) throw new WireError(`the breach lacks the kit's ${role} output`);
  return { ...path, role, txid: breach.txid, index, spent };
}

export function draftJustice({ blobType, kit, breach }: JusticeSource, withToLocal: boolean): Draft {
  const { sweepScript } = kit;
  const dustLimit = DUST_LIMITS[sweepScript.length];
  if (dustLimit === undefined) {
    throw new WireError(`the sweep script must be 22 or 34 bytes, not ${sweepScript.length}`);
  }
  const inputs = [
    ...(withToLocal ? [locate(breach, 'to_local', toLocalPath(blobType, kit))] : []),
    ...(kit.toRemoteKey ? [locate(breach, 'to_remote', toRemotePath(blobType, kit.toRemoteKey))] : []),
  ].sort((a, b) => a.index - b.index);
  if (inputs.length === 0) throw new WireError('the kit sweeps neither a to_local nor a to_remote output');

  const total = inputs.reduce((sum, { spent }) => sum + spent.value, 0n);
  if (total > MAX_MONEY) throw new WireError("the breach's outputs hold more than 21 million bitcoin");
  const witnessWeight = inputs.reduce((sum, input) => sum + input.witnessWeight, 2);
  const signable = { version: 2, lockTime: 0, inputs };
  const sighashOf = (kit.version === 0 ? segwitSighashes : tapscriptSighashes)(signable);
  return {
    ...signable,
    inputs: inputs.map((input, place) => {
      const sighash = sighashOf(input, place);
      return { ...input, sighash: (output) => sighash(outputsHash([output])) };
    }),
    sweepScript,
    total,
    maxFee: total - dustLimit,
    weight: BigInt(4 * (10 + 41 * inputs.length + 9 + sweepScript.length) + witnessWeight),
  };
}

export function feeAt(draft: Draft, sweepFeeRate: bigint): bigint {
  u64BE(sweepFeeRate, 'the sweep fee rate');
  return (sweepFeeRate * draft.weight) / 1000n;
}

export function sweepOutput({ total, maxFee, sweepScript }: Draft, fee: bigint): TransactionOutput {
  if (fee > total) throw new WireError(`a fee of ${fee} sat is more than the ${total} sat to sweep`);
  if (fee > maxFee) throw new WireError(`a fee of ${fee} sat leaves only dust of the ${total} sat to sweep`);
  return { value: total - fee, script: sweepScript };
}
