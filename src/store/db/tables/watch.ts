// The tables of migrations/0002-watch.ts and 0006-matches.ts. Txids and block hashes are in internal order.
import type { Generated, GeneratedAlways, JSONColumnType, Selectable } from 'kysely';
import type { ProtocolName } from '../../../common/events.js';

export const BREACH_STATES = ['detected', 'sent', 'confirmed', 'final', 'settled', 'invalid'] as const;
export type BreachState = (typeof BREACH_STATES)[number];

export type Spender = 'victim' | 'cheater' | 'unknown';

export type WatchState = 'watching' | 'starting' | 'catching-up' | 'no-node' | 'stalled' | 'no-watcher';

export interface NodeReport {
  /** The kind and the address, such as `bitcoind 127.0.0.1:8332`. */
  name: string;
  /** One of the node states in docs/watching.md. `ok` is the only good one. */
  state: string;
  /** The state in words. Null when it is `ok`. */
  detail: string | null;
  height: number | null;
  /** It has the chain's tip, so it would know a new breach. */
  isLevel?: boolean;
  /** What it cannot do, each as the cause and its remedy. */
  handicaps?: { broadcast?: string; gettxout?: string; getblock?: string };
  /** For a `p2p` source: the connected peers, and the named ones that are not. */
  peers?: {
    address: string;
    /** Null while it is connected. */
    fault: string | null;
    height: number | null;
    isPruned: boolean | null;
    /** In sat per 1,000 vB. */
    feeFloor: number | null;
  }[];
}

export interface WatchTables {
  /** The chain as the tower has read it. The highest row is the scan position. */
  scanned_blocks: {
    height: number;
    hash: Buffer;
    /** In recent blocks only: the first 8 bytes of every hint of every txid, joined. */
    hint_heads: Buffer | null;
  };
  /** Ranges at or below the scan position that are still to be read. A row goes when it is done. */
  rescans: {
    id: Generated<number>;
    reason: 'requested' | 'late-backup' | 'pruned';
    first_height: number | null;
    /** Null until the watcher has turned the request into heights. */
    next_height: number | null;
    last_height: number | null;
    blocks_back: number | null;
    from_hash: Buffer | null;
    /** Of the late backups that matched. Null means that every hint of the blocks is looked up. */
    hint_heads: Buffer | null;
    /** The nodes had pruned this range when it was due. */
    is_gap: Generated<boolean>;
    last_error: string | null;
    requested_at: Generated<Date>;
  };
  /** Each transaction that has matched a hint. */
  breach_transactions: {
    txid: Buffer;
    /** Null while it is not on the chain that the tower has read. */
    height: number | null;
    /** What its first input spends. Null if it was recorded before that was kept. */
    funding_txid: Buffer | null;
    funding_index: number | null;
    /** The transaction that took the funding output after this one was reorganised away. */
    replaced_by: Buffer | null;
    replaced_height: number | null;
    /** Its rows in `breaches` above this id may lag behind the chain. Null when none does. */
    reviewed_to: number | null;
    /** When depth alone may next change one of those rows. */
    review_height: number | null;
  };
  matches: {
    id: Generated<number>;
    protocol: ProtocolName;
    hint: Buffer;
    breach_txid: Buffer;
    /** Without witnesses. Null if it is past the size limit. */
    breach: Buffer | null;
    /** Its outputs may have been spent unseen from this block on. */
    search_from: number | null;
    /** Of two that are otherwise equal, the higher goes first. It costs real money to raise. */
    stake: number;
    /** How deep under its hint the next listing looks: see src/watch/lister.ts. Null once all are listed. */
    level: Generated<number | null>;
    /** It must be listed again after the listing that is under way. */
    is_seen_again: Generated<boolean>;
    place_in_line: Date;
    matched_at: Generated<Date>;
    /** Why it is set aside until `retry_at`. */
    error: string | null;
    retry_at: Date | null;
  };
  openings: {
    id: Generated<number>;
    match_id: number;
    place: Buffer;
    party: number;
    /** It has had its quick try, and waits for a long search. */
    may_search: Generated<boolean>;
    turn: number;
    stake: number;
    size: number;
    error: string | null;
    retry_at: Date | null;
  };
  /** One row for each distinct penalty, or bad blob, that an owner held for a breach. */
  breaches: {
    id: Generated<number>;
    protocol: ProtocolName;
    /** See protocol.ts. Null in a row from before penalties were checked. */
    party: number | null;
    /** The session id or user id. */
    owner: Buffer;
    hint: Buffer;
    breach_txid: Buffer;
    /** Null while the breach is reorganised away, or was imported and has not been seen yet. */
    breach_height: number | null;
    state: BreachState;
    /** Why it is invalid. */
    cause: string | null;
    /** The raw transaction. Null, as is all that describes it, when the blob gave none. */
    penalty: Buffer | null;
    penalty_txid: Buffer | null;
    /** Covers the witness too: two penalties with one txid may differ in their signatures. */
    penalty_hash: Buffer | null;
    /** The outputs of the breach that the penalty spends. */
    inputs: Generated<number[]>;
    /** Satoshis that the penalty pays out. */
    amount: number | null;
    /** Satoshis. Null also when the penalty has an input from elsewhere. */
    fee: number | null;
    /** Satoshis per 1,000 weight units, as in a session. */
    fee_rate: number | null;
    /** The tower has verified a signature by the victim. */
    is_checked: Generated<boolean>;
    /** The index of the cheater's balance, where a check has shown it. */
    to_local: number | null;
    /** Another transaction has spent one of the penalty's inputs, and to_local is still open. */
    is_void: Generated<boolean>;
    csv_delay: number | null;
    /** The first block that may hold the cheater's own sweep. */
    deadline_height: GeneratedAlways<number | null>;
    /** The node's name and its words. Cleared when that node accepts the penalty. */
    last_refusal: string | null;
    /** A kind from the refusal table in docs/watching.md. */
    last_refusal_kind: string | null;
    last_refusal_at: Date | null;
    /** The nodes that found the penalty against the rules. It is invalid once all of them have. */
    rejected_by: Generated<string[]>;
    /** The block of the penalty (confirmed, final) or of the transaction that settled the breach. */
    spent_height: number | null;
    /** Null in a settled breach whose spend lies in a pruned block. */
    settled_txid: Buffer | null;
    settled_by: Spender | null;
    detected_at: Generated<Date>;
    /** When a node first accepted the penalty. */
    sent_at: Date | null;
    last_sent_at: Date | null;
    state_changed_at: Generated<Date>;
    dismissed_at: Date | null;
    /** Set when nothing is left to follow: see src/watch/standing.ts. */
    closed_at: Date | null;
  };
  /** The outputs of matched transactions that are spent, or that a penalty spends. Rival penalties share a row. */
  breach_outputs: {
    breach_txid: Buffer;
    output_index: number;
    /** A spend may lie unseen from this block up to the scan position. Null when none can. */
    search_height: number | null;
    spent_height: number | null;
    spender_txid: Buffer | null;
    spender: Spender | null;
  };
  /** What the watching process last said of itself. Read it through `readWatchStatus`. */
  watcher: {
    singleton: Generated<boolean>;
    state: WatchState;
    reason: string | null;
    node_height: number | null;
    nodes: JSONColumnType<NodeReport[]>;
    heartbeat_at: Generated<Date>;
    /** When another process last said that it has a good node and could take over. */
    relief_offered_at: Date | null;
  };
}

export type BreachRow = Selectable<WatchTables['breaches']>;
export type RescanRow = Omit<Selectable<WatchTables['rescans']>, 'hint_heads'>;
