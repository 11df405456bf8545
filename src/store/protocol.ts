// The seam between the protocols, which know blobs, and the watcher, which knows blocks.
import type { Transaction } from '../../wire/transaction.js';
import type { ProtocolName } from '../common/events.js';

/** What one stored blob says about a breach. */
export type Claim = {
  /** The session id or user id that stored the blob. */
  owner: Buffer;
  hint: Buffer;
} & (
  | { penalty: Transaction; csvDelay: number | undefined }
  | { /** Why the blob gives no penalty. */ invalid: string }
);

export interface Protocol {
  readonly name: ProtocolName;
  /** The 16-byte hints under which a backup for this txid would be filed. */
  hintsOf(txid: Buffer): Buffer[];
  /** Those of `hints` that have a stored blob. */
  findHeld(hints: readonly Buffer[]): Promise<Buffer[]>;
  /**
   * A claim for each blob filed under the breach's hints, read a page at a time. A bad blob yields an
   * invalid claim. Only a fault of the database throws, and then the block must be scanned again.
   */
  claimsOn(breach: Transaction): AsyncIterable<Claim>;
}
