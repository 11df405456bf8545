// The tables of migrations/0009-nodes.ts.
import type { Generated } from 'kysely';

/** Causes that keep a node from opening a session. Its other sessions may still take backups. */
export const SESSION_CAUSES = ['max-sessions', 'sessions-per-minute', 'retiring', 'terms'] as const;

export type RecordedCause =
  | (typeof SESSION_CAUSES)[number]
  | 'quota'
  | 'tower-full'
  | 'revoked'
  | 'protocol'
  | 'not-allowed'
  | 'subscription';

export interface NodeTables {
  /** A node has a row once something is set for it. */
  node_settings: {
    node: string;
    /** Null for an invite, whose name is in `invites`. */
    name: string | null;
    /** The teos user whom an invite admits. */
    teos_user_id: Buffer | null;
    /** Null for the default, and 0 for no limit. */
    max_silence_ms: number | null;
    /** A secret. */
    alert_url: string | null;
    /** The invite's name or quota was changed, so a backup that differs is no sign of damage. */
    is_invite_edited: Generated<boolean>;
  };
  /** The last refusal for each cause. A teos user's are under their own id, also when an invite admits them. */
  node_refusals: {
    node: string;
    cause: RecordedCause;
    /** lnd's. */
    code: number | null;
    /** What did not fit. */
    wanted_bytes: number | null;
    last_at: Generated<Date>;
  };
  /** The times of a node's deleted sessions. Those of the others are in `sessions`. */
  node_history: { node: string; last_backup_at: Date | null; last_opened_at: Date };
}
