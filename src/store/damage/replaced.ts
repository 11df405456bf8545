// A user can replace an appointment, and the old one still bears a good signature. So the newest one's hash is
// kept, for replaced appointments only: an old one that comes back from a file is then known for what it is.
import type { Db } from '../db/database.js';
import { run } from './statements.js';

/** For an upload or an import. `rows` is SQL that gives `user_id`, `locator`, `encrypted_blob` and `start_block`. */
export const rememberNewest = (rows: string, condition = 'true'): string => `
  insert into replaced_appointments as known (user_id, locator, blob_hash, start_block)
  select user_id, locator, sha256(encrypted_blob), start_block from ${rows}
  on conflict (user_id, locator) do update set blob_hash = excluded.blob_hash, start_block = excluded.start_block
    where ${condition}`;

// The `offset 0` holds the planner to one probe of the key.
export const wasReplaced = (row: string, condition = 'true'): string => `exists (
  select from replaced_appointments known
  where known.user_id = ${row}.user_id and known.locator = ${row}.locator and ${condition} offset 0)`;

export const isOutdated = (row: string): string =>
  wasReplaced(row, `blob_hash <> sha256(${row}.encrypted_blob)`);

/** For appointments that come back when this table has lost rows too, so that any of them may be outdated. */
export const distrustAll = (rows: string): string => `
  insert into replaced_appointments select user_id, locator, '', start_block from ${rows} on conflict do nothing`;

/** Forgets the appointments that have ended, unless their user has lost some, which may yet come back. */
export async function forgetEnded(db: Db, whose = 'true'): Promise<void> {
  await run(
    db,
    `with gone as (
      select user_id, locator from replaced_appointments r where ${whose}
        and not exists (select from teos_appointments a where a.user_id = r.user_id and a.locator = r.locator)
    ), short as materialized (
      select user_id from teos_users u where user_id in (select user_id from gone)
        and (encode(user_id, 'hex') in (select name from losses where kind = 'user')
          or appointment_count > (select count(*) from teos_appointments where user_id = u.user_id))
    )
    delete from replaced_appointments where ctid = any (array(
      select r.ctid from replaced_appointments r join gone using (user_id, locator)
      where user_id not in (select user_id from short) for update of r skip locked))`,
  );
}
