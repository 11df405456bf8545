// The client's side: make a kit from a revoked state's keys, and learn what it must sign.
import { type BlobType, kitVersion } from './blob.js';
import { asBuffer, inRange, sized } from './bytes.js';
import { PUBLIC_KEY_SIZE } from './curve.js';
import {
  checkKitVersion,
  draftJustice,
  feeAt,
  type JusticeTerms,
  type Role,
  sweepOutput,
} from './justice-draft.js';
import type { JusticeKit } from './justice-kit.js';
import { delayLeafHash, toLocalPath } from './scripts.js';

/** What a client knows of a revoked commitment. Keys are compressed, also for taproot. */
export interface KitParameters {
  blobType: BlobType;
  /** The output script that the penalty pays: 22 or 34 bytes. */
  sweepScript: Uint8Array;
  /** The key in to_local with which the victim punishes. */
  revocationKey: Uint8Array;
  /** The cheater's key in to_local. */
  delayKey: Uint8Array;
  /** The blocks that the cheater must wait to take to_local, up to 65,535. */
  csvDelay: number;
  /** The victim's key in to_remote. Leave it out when the commitment has no such output. */
  toRemoteKey?: Uint8Array;
}

/** 32 bytes each, to be signed as they are: with ECDSA for blob types 2 and 6, and BIP 340 for 10 and 26. */
export interface JusticeDigests {
  /** For the revocation key. Undefined when the commitment has no to_local with these keys and this delay. */
  toLocal: Buffer | undefined;
  /** For the to_remote key. Undefined when the kit has none. */
  toRemote: Buffer | undefined;
}

/** A kit without signatures. `justiceDigests` tells what to sign. */
export function createJusticeKit(parameters: KitParameters): JusticeKit {
  const { blobType, toRemoteKey } = parameters;
  const csvDelay = inRange(parameters.csvDelay, 0xffff, 'csvDelay');
  const revocationKey = sized(parameters.revocationKey, PUBLIC_KEY_SIZE, 'revocationKey');
  const delayKey = sized(parameters.delayKey, PUBLIC_KEY_SIZE, 'delayKey');
  const common = {
    sweepScript: asBuffer(parameters.sweepScript),
    ...(toRemoteKey && { toRemoteKey: sized(toRemoteKey, PUBLIC_KEY_SIZE, 'toRemoteKey') }),
  };
  if (kitVersion(blobType) === 0) return { version: 0, ...common, revocationKey, delayKey, csvDelay };
  return {
    version: 1,
    ...common,
    revocationKey: revocationKey.subarray(1),
    delayKey: delayKey.subarray(1),
    delayLeafHash: delayLeafHash(blobType, delayKey.subarray(1), csvDelay),
  };
}

/**
 * What the client must sign to complete the kit. Throws if the breach lacks the kit's to_remote output, if
 * there is nothing to sweep, or if the fee leaves dust.
 */
export function justiceDigests(terms: JusticeTerms): JusticeDigests {
  const { blobType, kit, breach, sweepFeeRate } = terms;
  checkKitVersion(terms);
  const { outputScript } = toLocalPath(blobType, kit);
  const hasToLocal = breach.outputs.some(({ script }) => script.equals(outputScript));
  const draft = draftJustice(terms, hasToLocal);
  const output = sweepOutput(draft, feeAt(draft, sweepFeeRate));
  const digestOf = (role: Role): Buffer | undefined =>
    draft.inputs.find((input) => input.role === role)?.sighash(output);
  return { toLocal: digestOf('to_local'), toRemote: digestOf('to_remote') };
}
