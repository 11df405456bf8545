/**
 * `bartizan/wire`: the encodings of lnd's and teos's watchtower protocols, free of I/O. See docs/wire.md.
 *
 * Hashes and txids are in internal order, the reverse of what a node prints. Amounts are `bigint` satoshis.
 * Bad input throws a `WireError`.
 *
 * @example
 * ```ts
 * import { breachHint, buildJustice, decryptBlob, parseBlock, type StateUpdate } from 'bartizan/wire';
 *
 * // The penalty for an update of an anchor session at 10 sat/vB, if the block holds its breach.
 * function punish(rawBlock: Uint8Array, { hint, blob }: StateUpdate): Buffer | undefined {
 *   const block = parseBlock(rawBlock);
 *   const index = block.txids.findIndex((txid) => breachHint(txid).equals(hint));
 *   if (index < 0) return undefined;
 *   const breach = block.transaction(index);
 *   const kit = decryptBlob(6, blob, breach.txid);
 *   return buildJustice({ blobType: 6, sweepFeeRate: 2500n, kit, breach }).transaction.raw;
 * }
 * ```
 *
 * @packageDocumentation
 */
export { WireError } from './errors.js';
export { displayHash, parseDisplayHash } from './hash.js';
export { chainHash, type Network, networkOfChainHash, NETWORKS } from './networks.js';
export { type KeyPair, keyPair, randomSecretKey } from './curve.js';

export { ByteQueue } from './byte-queue.js';
export {
  ACT_ONE_SIZE,
  ACT_THREE_SIZE,
  ACT_TWO_SIZE,
  answerActOne,
  type AwaitingActThree,
  type AwaitingActTwo,
  HandshakeError,
  startHandshake,
} from './handshake.js';
export type { Transport } from './transport.js';

export { Feature, unknownRequiredFeatures } from './features.js';
export {
  Code,
  type CreateSession,
  type CreateSessionReply,
  decodeMessage,
  type DeleteSession,
  type DeleteSessionReply,
  describeCode,
  encodeMessage,
  type ErrorMessage,
  type Init,
  type Message,
  type StateUpdate,
  type StateUpdateReply,
} from './messages.js';

export {
  BLOB_TYPES,
  blobSize,
  type BlobType,
  breachHint,
  breachKey,
  decryptBlob,
  describeBlobType,
  encryptBlob,
  isBlobType,
} from './blob.js';
export type { JusticeKit, JusticeKitV0, JusticeKitV1 } from './justice-kit.js';
export type { JusticeSource, JusticeTerms } from './justice-draft.js';
export {
  createJusticeKit,
  type JusticeDigests,
  justiceDigests,
  type KitParameters,
} from './justice-signing.js';
export { buildJustice, findJustice, type Justice } from './justice.js';

export {
  type Outpoint,
  parseTransaction,
  serializeTransaction,
  type Transaction,
  type TransactionFields,
  type TransactionInput,
  type TransactionOutput,
  transactionWeight,
} from './transaction.js';
export {
  type Block,
  type BlockHeader,
  type BlockInput,
  parseBlock,
  parseBlockHeader,
  type Spend,
} from './block.js';

export { recoverSigner, signMessage } from './signed-message.js';
export {
  type Appointment,
  appointmentBytes,
  appointmentId,
  type AppointmentReceipt,
  appointmentReceiptBytes,
  breachLocator,
  decryptPenalty,
  type Dialect,
  DIALECTS,
  encryptPenalty,
  getAppointmentBytes,
  getSubscriptionInfoBytes,
  type RegistrationReceipt,
  registrationReceiptBytes,
} from './teos.js';
