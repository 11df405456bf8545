// The tables of migrations/0004-admin.ts and 0010-alerts.ts.
import type { Generated } from 'kysely';
import type { ProtocolName } from '../../../common/events.js';
import type { Trouble } from '../../../common/troubles.js';

type StoredProblem = Omit<Trouble, 'since'> & { since: string | null; node?: { id: string; name: string } };

export interface AdminTables {
  alerts: {
    id: Generated<number>;
    /** `webhook`, `ntfy`, or the id of the node whose own address it is for. */
    channel: Generated<string>;
    /** The same in every process that notices the same event. */
    key: string;
    /** A channel's alerts on one subject are delivered in order. */
    subject: string;
    type: string;
    /** The JSON that a webhook is sent, byte for byte. */
    body: string;
    created_at: Generated<Date>;
    attempts: Generated<number>;
    next_attempt_at: Generated<Date>;
    last_error: string | null;
    delivered_at: Date | null;
  };
  told_problems: {
    channel: string;
    key: string;
    /** As it was when its beginning was told. */
    problem: StoredProblem;
    is_open: boolean;
    /** Of the last alert about it. */
    alert_key: string;
    /** How often it has lately ended. */
    endings: number;
    changed_at: Generated<Date>;
    /** Since when a process has not seen it, while none has said that it still does. */
    doubted_at: Date | null;
  };
  backups_by_hour: { hour: Date; protocol: ProtocolName; backups: number };
}
