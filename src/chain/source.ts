// The seam between the watcher and whatever tells it of the chain and takes its penalties.
import type { Block } from '../../wire/block.js';
import type { Outpoint } from '../../wire/transaction.js';

export type NodeFault = 'unreachable' | 'unauthorized' | 'hung' | 'warming-up' | 'wrong-chain' | 'faulty';
export type NodeState = 'ok' | 'connecting' | 'syncing' | 'old-tip' | 'cut-off' | 'behind' | NodeFault;

export interface Condition {
  state: NodeState;
  /** A sentence that follows the source's name. Null when all is well. */
  detail: string | null;
}

/** What a source cannot do, each as the cause and its remedy. */
export interface Handicaps {
  broadcast?: string;
  gettxout?: string;
  getblock?: string;
}

/** One of the peers that make up a source. */
export interface PeerSummary {
  address: string;
  /** Why it is not connected. Null while it is. */
  fault: string | null;
  /** Null until it has shown its chain. */
  height: number | null;
  isPruned: boolean | null;
  /** In sat per 1,000 vB. Null if it has told none. */
  feeFloor: number | null;
}

export interface Tip {
  height: number;
  hash: Buffer;
  /** Seconds since 1970. */
  time: number;
  work: bigint | undefined;
}

export interface Header {
  height: number;
  time: number;
  /** It has been reorganised away. */
  isStale: boolean;
  previousHash: Buffer | undefined;
}

export interface Coin {
  /** The tip as of which it is unspent. */
  tipHash: Buffer;
  /** Blocks from its own to that tip, both included. */
  depth: number;
}

export type RefusalKind =
  | 'in-mempool'
  | 'queued'
  | 'mined'
  | 'fee'
  | 'mempool-full'
  | 'time-lock'
  | 'conflict'
  | 'missing-inputs'
  | 'policy'
  | 'invalid'
  | 'no-answer';

export interface Offer {
  /**
   * Only `in-mempool` is acceptance. `relayed` means that peers have been given it, and none has shown that it
   * kept it. `pending` is no answer yet, and nothing to record.
   */
  answer: RefusalKind | 'relayed' | 'pending';
  /** The source's own, or why its acceptance is not enough. Empty when there is nothing to say. */
  words: string;
}

/** For a source that cannot answer at once. */
export interface OfferTerms {
  /** The tower has seen the victim's signature on it. Other penalties are free to make. */
  isChecked: boolean;
  /** Called at most once, when sending it again would get another answer. */
  onNews(): void;
}

/** A source that is this many blocks short of a known tip is only waiting for them to arrive. */
export const USUAL_LAG = 2;

export class PrunedError extends Error {
  constructor(
    readonly height: number,
    /** The next block that is to be had. */
    readonly firstKept: number,
  ) {
    super(`blocks ${height} to ${firstKept - 1} are pruned`);
  }
}

/** A source may reorganise between two calls, so readers check that blocks link up. */
export interface ChainReader {
  hashAt(height: number): Promise<Buffer>;
  findHeader(hash: Buffer): Promise<Header | undefined>;
  /** Checked against `hash`. Throws a `PrunedError` if pruning is why it cannot be had. */
  block(hash: Buffer, height: number): Promise<Block>;
  /** Null unless the output is confirmed and unspent. Without this method, only the blocks can tell. */
  coin?(outpoint: Outpoint): Promise<Coin | null>;
}

export interface ChainSource extends ChainReader {
  /** It is stored in `rejected_by`, so its form must stay. */
  readonly name: string;
  /** Undefined while the source cannot be used. It stays the same object until the tip changes. */
  readonly tip: Tip | undefined;
  readonly condition: Condition;
  /** Whether a new block can be expected to show up here. */
  readonly isCurrent: boolean;
  /** Undefined until that is known, at first and after each absence. */
  readonly handicaps: Handicaps | undefined;
  /** Whether it says why it refuses a transaction. Only such sources can make a penalty invalid. */
  readonly givesVerdicts: boolean;
  /** On signet, the block that tells this signet from the others. */
  readonly firstBlock: Buffer | undefined;
  /** Only for a source that consists of peers. */
  readonly peers?: PeerSummary[];
  /** Brings `tip` and `condition` up to date. `reference` is the source whose signet it must share. */
  poll(reference: ChainSource | undefined): Promise<void>;
  /** Resolves when the next poll is worth making, and never rejects. Undefined means after the usual pause. */
  awaitNews?(pollMs: number): Promise<void> | undefined;
  /** Brings `handicaps` up to date. It is called after each poll, and is cheap unless that is due. */
  rehearse?(pollMs: number): Promise<void>;
  /** It never rejects: silence is an answer too. */
  send(raw: Buffer, terms: OfferTerms): Promise<Offer>;
  /** Fails every call under way. */
  close(): void;
}
