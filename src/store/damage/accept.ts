// Gives up what a census found lost. The counters fall to what is held, and the loss goes on record.
import type { Db } from '../db/database.js';
import { run, select } from './statements.js';

const record = (kind: string, name: string, census: string, soundHeight: number | null): string => `
  insert into losses (kind, name, backups, is_open, sound_height)
  select '${kind}', ${name}, missing + unproven, false, ${soundHeight ?? 0} from ${census} where missing + unproven > 0
  on conflict (kind, name) do update set backups = losses.backups + excluded.backups, recorded_at = now()`;

/** Call it in a transaction, after a census of a store whose tables are sound. Returns the backups given up. */
export async function acceptLosses(db: Db, soundHeight: number | null): Promise<number> {
  await run(
    db,
    `update sessions s
    set update_count = update_count - missing, bytes = bytes - missing * (16 + blob_size), revision = revision + 1
    from census_sessions c where c.id = s.id and missing > 0;
    insert into session_gaps (session_id, first_seq, last_seq)
    select id, lower(span), upper(span) - 1
    from census_sessions c join sessions s using (id),
      unnest((missing_seqs + unproven_seqs) * int8multirange(int8range(1, c.last_applied + 1)) - gaps) as span
    where missing + unproven > 0 on conflict do nothing;
    update teos_users u set appointment_count = appointment_count - missing
    from census_users c where c.id = u.user_id and missing > 0;

    ${record('session', 'id::text', 'census_sessions', soundHeight)};
    ${record('user', "encode(id, 'hex')", 'census_users', soundHeight)};
    update doubted_updates set is_accepted = true where not is_accepted;
    update doubted_appointments set is_accepted = true where not is_accepted;
    update losses set is_open = false, recorded_at = now() where is_open`,
  );
  const [given] = await select<{ count: number }>(
    db,
    `select coalesce(sum(lost), 0) as count from (
      select missing + unproven as lost from census_sessions union all select missing + unproven from census_users) t`,
  );
  return given?.count ?? 0;
}
