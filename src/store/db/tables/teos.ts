// The tables of migrations/0003-teos.ts.
import type { Generated } from 'kysely';

/** An appointment counts as its blob and this much more: the locator and the user's signature. */
export const APPOINTMENT_OVERHEAD_BYTES = 16 + 104;

export interface TeosTables {
  teos_users: {
    user_id: Buffer;
    /** The public key that this user expects on receipts. */
    tower_id: Buffer;
    /** Of the first registration. */
    dialect: 'rust' | 'python';
    /** Somebody, perhaps a stranger, has registered this id in the other dialect too. */
    both_dialects: Generated<boolean>;
    available_slots: number;
    subscription_start: number;
    subscription_expiry: number;
    /**
     * Set when the expiry was counted from this height (0 for none) while the tower did not know the real
     * one. Such a subscription cannot expire, and is moved forward once the real height is known.
     */
    provisional_height: number | null;
    /** Rows in `teos_appointments`. */
    appointment_count: Generated<number>;
    /** Of those rows: each is its blob plus `APPOINTMENT_OVERHEAD_BYTES`. */
    bytes: Generated<number>;
    created_at: Generated<Date>;
    /** When the last appointment was stored. */
    last_used_at: Date | null;
    /**
     * When the grace period ended and the appointments began to go. The row stays, because a client that comes back
     * accepts only its old tower id and dialect, and more slots than it last saw.
     */
    lapsed_at: Date | null;
  };
  teos_appointments: {
    user_id: Buffer;
    locator: Buffer;
    encrypted_blob: Buffer;
    to_self_delay: number;
    /** z-base-32, as received. */
    user_signature: string;
    start_block: number;
  };
}
