// The tables of migrations/0001-sessions.ts and 0005-deleted-sessions.ts.
import type { Generated } from 'kysely';

export interface SessionTables {
  tower: {
    singleton: Generated<boolean>;
    id: Generated<string>;
    network: string;
    /** The key of the first tower process, by which a process with another key is noticed. */
    public_key: Buffer | null;
    created_at: Generated<Date>;
  };
  invites: {
    id: Generated<number>;
    name: string;
    /** With the tower's key, this gives the invite's key. The database alone holds no secret key. */
    salt: Buffer;
    public_key: Buffer;
    max_bytes: number | null;
    created_at: Generated<Date>;
    revoked_at: Date | null;
  };
  sessions: {
    id: Generated<number>;
    /** The session id of the protocol. */
    client_key: Buffer;
    /** Null for a session made under one of the operator's own keys. */
    invite_id: number | null;
    /** Null in an adopted session, as is the fee rate. */
    blob_type: number | null;
    blob_size: number;
    max_updates: number;
    sweep_fee_rate: number | null;
    last_applied: Generated<number>;
    client_last_applied: Generated<number>;
    /** Raised by every change to the terms or counters, so that a writer with an old copy fails. */
    revision: Generated<number>;
    /** Rows in `updates`. */
    update_count: Generated<number>;
    /** How many of those rows came as a resend with another hint. */
    resend_count: Generated<number>;
    /** Of hints and blobs. */
    bytes: Generated<number>;
    created_at: Generated<Date>;
    last_used_at: Date | null;
    last_refusal_code: number | null;
    last_refusal_at: Date | null;
  };
  updates: {
    /** The hint's two halves as signed big-endian integers. Read them with `int8send`: a number would round. */
    hint_head: bigint;
    hint_tail: bigint;
    session_id: number;
    seq: number;
    blob: Buffer;
  };
  /** Sessions that are gone, but may still have rows in `updates`. */
  deleted_sessions: { id: number };
  /** Sequence numbers that healing stepped over, or whose loss was accepted. Their states are unguarded. */
  session_gaps: { session_id: number; first_seq: number; last_seq: number; recorded_at: Generated<Date> };
  /** Clients that are ahead of the tower and are being refused. */
  stuck_sessions: {
    client_key: Buffer;
    invite_id: number | null;
    client_seq: number;
    /** Null when the tower does not know the session at all. */
    tower_seq: number | null;
    first_seen_at: Generated<Date>;
    last_seen_at: Generated<Date>;
  };
  /**
   * Backups not yet compared with the recent blocks. The commit that stores backups, of any protocol,
   * adds one row: the first 8 bytes of each hint, joined.
   */
  arrivals: { hint_heads: Buffer };
}
