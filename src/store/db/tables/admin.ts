// The tables of migrations/0004-admin.ts.
import type { Generated } from 'kysely';
import type { ProtocolName } from '../../../common/events.js';

export interface AdminTables {
  alerts: {
    id: Generated<number>;
    /** The same in every process that notices the same event. */
    key: string;
    /** Alerts on one subject are delivered in order. */
    subject: string;
    type: string;
    /** The JSON that is posted, byte for byte. */
    body: string;
    created_at: Generated<Date>;
    attempts: Generated<number>;
    next_attempt_at: Generated<Date>;
    last_error: string | null;
    delivered_at: Date | null;
  };
  backups_by_hour: { hour: Date; protocol: ProtocolName; backups: number };
}
