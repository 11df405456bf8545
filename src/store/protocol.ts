// The seam between the protocols, which know blobs, and the watcher, which knows blocks.
import type { Unusable, Usable } from '../../wire/penalty-check.js';
import type { Transaction } from '../../wire/transaction.js';
import type { ProtocolName } from '../common/events.js';
import type { HintList } from './db/hints.js';

/** Parties take turns. Each invite is one, by its id, and these are the others. */
export const OWN_KEY_PARTY = 0;
export const TEOS_PARTY = -1;

/** What one stored blob gives for its breach: a penalty, or why there is none. */
export type BlobOutcome = (Usable & { penalty: Transaction }) | (Unusable & { penalty?: Transaction });

export interface BlobAddress {
  hint: Buffer;
  /** Tells the blob from the others under its hint. Only its protocol can read it. */
  place: Buffer;
}

export interface ListedBlob extends BlobAddress {
  party: number;
  /** The same for all blobs of one session or user. */
  holder: string;
  size: number;
}

export interface HeldBlob {
  /** The session id or user id that stored it. */
  owner: Buffer;
  /**
   * A bad blob gives an invalid outcome, and only a fault of the database throws. Unless `maySearch`, the
   * result is undefined where it would take a long search.
   */
  open(breach: Transaction, maySearch: boolean): Promise<BlobOutcome | undefined>;
}

/** A cheater knows the hint of its own breach, and may file any number of blobs under it. */
export interface Protocol {
  readonly name: ProtocolName;
  /** The hints under which backups for these txids, end to end, would be filed: equally many for each, in order. */
  hintsOf(txids: Buffer): HintList;
  /** Reads `depth` rows, or a few, for each hint, however many it has. `crowded` are the hints that may have more. */
  listFirst(hints: Iterable<Buffer>, depth?: number): Promise<{ blobs: ListedBlob[]; crowded: Buffer[] }>;
  /** In pages, each of bounded work. A page may be empty. */
  listAll(hint: Buffer): AsyncIterable<ListedBlob[]>;
  /** In the order given. Undefined for a blob that has gone or moved. */
  read(addresses: readonly BlobAddress[]): Promise<(HeldBlob | undefined)[]>;
}
