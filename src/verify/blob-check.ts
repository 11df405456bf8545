// Whether a stored blob would punish a revoked state: a quick look for every blob, and the whole penalty for some.
import { blobSize, decryptBlob, isBlobType, type BlobType, type JusticeKit } from '../../wire/blob.js';
import { NO_BYTES } from '../../wire/bytes.js';
import { WireError } from '../../wire/errors.js';
import { createJusticeKit } from '../../wire/justice-signing.js';
import { findJustice } from '../../wire/justice.js';
import { toLocalPath, toRemotePath } from '../../wire/scripts.js';
import { parseTransaction, type Transaction, type TransactionOutput } from '../../wire/transaction.js';
import type { HeldUpdate } from '../store/lnd/held-updates.js';
import { prohibitiveRate } from './penalty-fee.js';
import type { ChannelInfo, RevokedState } from './records.js';
import type { StateKeys } from './state-keys.js';

export interface Opened {
  blobType: BlobType;
  kit: JusticeKit;
}

const OTHER_OUTPUT: TransactionOutput = { value: 0n, script: NO_BYTES };

export const hasAmounts = ({ toLocal, toRemote }: RevokedState): boolean =>
  (!toLocal || toLocal.value !== undefined) && (!toRemote || toRemote.value !== undefined);

/** Throws a `WireError` for whatever can be seen to be wrong without arithmetic on the curve. */
export function openBlob(held: HeldUpdate, state: RevokedState, channel: ChannelInfo): Opened {
  // For a session whose terms are lost the tower tries each type of the blob's size.
  const blobType = held.blobType ?? channel.blobType;
  if (!isBlobType(blobType) || blobSize(blobType) !== blobSize(channel.blobType))
    throw new WireError(`its session has blob type ${blobType}, and the channel needs ${channel.blobType}`);
  const kit = decryptBlob(blobType, held.blob, state.txid);
  const { sweepScript, toLocalSignature, toRemoteKey, toRemoteSignature } = kit;
  if (state.toLocal && !toLocalSignature) throw new WireError("it does not sweep the peer's output");
  if (!toLocalSignature && !toRemoteKey) throw new WireError('it sweeps nothing');
  if ((toLocalSignature && !state.toLocal) || (toRemoteKey && !state.toRemote))
    throw new WireError('it sweeps an output that the state lacks');
  if (toRemoteKey && !toRemoteSignature) throw new WireError("it has no signature for the node's output");
  if (toRemoteKey && channel.hasStaticKey && !toRemoteKey.equals(channel.basePoints.ownPayment))
    throw new WireError("it has another key than the node's");
  if (toLocalSignature && kit.version === 0 && kit.csvDelay !== channel.csvDelay)
    throw new WireError(`it has a delay of ${kit.csvDelay}, and the channel one of ${channel.csvDelay}`);
  if (sweepScript.length !== 22 && sweepScript.length !== 34)
    throw new WireError(`its sweep script has ${sweepScript.length} bytes`);
  const swept = toRemoteKey ? state : { toLocal: state.toLocal, toRemote: undefined };
  if ((held.sweepFeeRate ?? 0) >= prohibitiveRate(swept, blobType, sweepScript.length))
    throw new WireError('its fee leaves only dust');
  return { blobType, kit };
}

/** As much of the breach as a penalty depends on. Its scripts come from the channel, and not from the blob. */
function breachOf(state: RevokedState, channel: ChannelInfo, keys: StateKeys): Transaction {
  if (state.raw) return parseTransaction(state.raw);
  const { blobType, csvDelay } = channel;
  const kit = createJusticeKit({ ...keys, blobType, csvDelay, sweepScript: NO_BYTES });
  const { toLocal, toRemote, txid } = state;
  const outputs = Array<TransactionOutput>(1 + Math.max(toLocal?.index ?? 0, toRemote?.index ?? 0));
  outputs.fill(OTHER_OUTPUT);
  for (const [output, path] of [
    [toLocal, toLocal && toLocalPath(blobType, kit)],
    [toRemote, toRemote && toRemotePath(blobType, keys.toRemoteKey)],
  ] as const) {
    if (output?.index !== undefined && path)
      outputs[output.index] = { value: BigInt(output.value ?? 0), script: path.outputScript };
  }
  return { txid, outputs, inputs: [], version: 2, lockTime: 0, raw: NO_BYTES };
}

/**
 * Builds the penalty as the tower would, at the first of `feeRates` that its signatures fit, and gives that rate.
 * Without amounts it only compares scripts, and gives none. Throws a `WireError` if there would be no penalty.
 */
export function provePenalty(
  { blobType, kit }: Opened,
  { state, channel, keys }: { state: RevokedState; channel: ChannelInfo; keys: StateKeys },
  feeRates: readonly bigint[],
): number | undefined {
  const breach = breachOf(state, channel, keys);
  if (hasAmounts(state))
    return Number(findJustice({ blobType, kit, breach, feeRates, longestDelay: 0 }).sweepFeeRate);
  const paths = [
    kit.toLocalSignature && toLocalPath(blobType, kit),
    kit.toRemoteKey && toRemotePath(blobType, kit.toRemoteKey),
  ];
  if (paths.some((path) => path && !breach.outputs.some(({ script }) => script.equals(path.outputScript))))
    throw new WireError("its keys are not those of the state's outputs");
  return undefined;
}
