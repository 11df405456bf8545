// The tables of migrations/0007-scrub.ts.
import type { Generated, Selectable } from 'kysely';
import type { SessionTables } from './sessions.js';
import type { TeosTables } from './teos.js';

export const SESSION_COPY_COLUMNS = [
  'id',
  'client_key',
  'invite_id',
  'blob_type',
  'blob_size',
  'max_updates',
  'sweep_fee_rate',
  'last_applied',
  'update_count',
  'created_at',
] as const;

export const USER_COPY_COLUMNS = [
  'user_id',
  'tower_id',
  'dialect',
  'both_dialects',
  'available_slots',
  'subscription_start',
  'subscription_expiry',
  'provisional_height',
  'appointment_count',
  'created_at',
] as const;

export interface ScrubTables {
  scrub: {
    singleton: Generated<boolean>;
    finished_at: Date | null;
    /** The scan position when the last scrub that found nothing began. Later blocks may have met damage. */
    sound_height: number | null;
    /** What the last scrub left unmended, in words. */
    damage: string | null;
    /** A sign of damage that no scrub has looked into yet. */
    suspicion: string | null;
    damaged_since: Date | null;
    /** The tower can mend some of `damage` by itself, and has not tried. */
    is_mendable: Generated<boolean>;
    mended: string | null;
    mended_at: Date | null;
  };
  /** Each session's terms once more. The counters are as of the last scrub. */
  session_copies: Pick<Selectable<SessionTables['sessions']>, (typeof SESSION_COPY_COLUMNS)[number]>;
  /** Each user's last registration once more. The count is as of the last scrub. */
  teos_user_copies: Pick<Selectable<TeosTables['teos_users']>, (typeof USER_COPY_COLUMNS)[number]> & {
    /** What imports have brought, by which a later one tells a lost appointment from a new one. */
    imported_locators: Buffer[] | null;
    /** The subscription's start at that time. Under a new one they have all been deleted. */
    imported_under: number | null;
  };
  /** Rows that may have changed, such as those taken from a damaged page. They are watched, but not sound. */
  doubted_updates: {
    session_id: number;
    seq: number;
    hint_head: bigint;
    hint_tail: bigint;
    is_accepted: Generated<boolean>;
  };
  doubted_appointments: { user_id: Buffer; locator: Buffer; is_accepted: Generated<boolean> };
  /** The newest version of each appointment that has had another. */
  replaced_appointments: { user_id: Buffer; locator: Buffer; blob_hash: Buffer; start_block: number };
  /** Losses that no count would show again. */
  losses: {
    /** A `tear` is only evidence, and never open: the table has lost pages since the store was last sound. */
    kind: 'session' | 'user' | 'table' | 'tear';
    /** The session's id, the user's id in hex, or the table's name. */
    name: string;
    /** How many backups the operator has given up. */
    backups: Generated<number>;
    /** Something of unknown size was lost, and the operator has not accepted that. */
    is_open: boolean;
    /** As in `scrub`, at the time: from where to read blocks again if the rows come back. */
    sound_height: number | null;
    recorded_at: Generated<Date>;
  };
}
