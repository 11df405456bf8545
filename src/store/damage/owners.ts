// Brings back the rows of lost sessions, users and invites, so that their backups have an owner again.
import { sql } from 'kysely';
import { OperatorError } from '../../common/errors.js';
import { copySessions, copyUsers } from '../db/copies.js';
import type { Db } from '../db/database.js';
import { APPOINTMENT_OVERHEAD_BYTES } from '../db/tables/teos.js';
import { USER_COPY_COLUMNS } from '../db/tables/scrub.js';
import { openLosses } from './records.js';
import { run, scratchTable, select } from './statements.js';

export interface Circumstances {
  /** The tables in which lost pages were found. */
  tornTables: string[];
  soundHeight: number | null;
}

/** No client has a key that starts with 0. */
export const standInKey = (id: string): string => `'\\x00'::bytea || sha256(int8send(${id}))`;
/** The marks of an invite and a user that stand in for lost ones. */
export const STAND_IN_SALT = "''::bytea";
export const STAND_IN_TIME = "'epoch'::timestamptz";

/** What some rows of `teos_appointments` count as. */
export const APPOINTMENT_BYTES = `sum(length(encrypted_blob) + ${APPOINTMENT_OVERHEAD_BYTES})`;

// A running tower may have the lost row in its cache, and must find that its revision is not this one.
const FRESH_REVISION = '(extract(epoch from clock_timestamp()) * 1000)::bigint';
const MOST_UPDATES = 65_535;
const STAND_IN_BLOCKS = 4320;

/** The counter is lost with its row, so the rows that are held may not be all. */
function isUncounted(owners: string, backups: string, { tornTables }: Circumstances): string {
  if (tornTables.includes(backups)) return 'true';
  // With no lost page to explain it, whatever took the owner's row may have taken its backups too.
  return tornTables.includes(owners) ? 'false' : 'held = 0';
}

/** An import would make such an owner anew, with a counter that knows of no loss. `lost` is SQL that lists them. */
export async function refuseLostOwners(db: Db, lost: string): Promise<void> {
  if ((await select(db, `select from ${lost} limit 1`)).length === 0) return;
  throw new OperatorError(
    'the store has lost the row of a session or user that is to be imported: run bartizan scrub --repair first. ' +
      'Nothing was imported',
  );
}

/** Revoked, since the key is lost. They keep the sessions of their guests watched. */
export function standInForInvites(db: Db): Promise<number> {
  return run(
    db,
    `insert into invites (id, name, salt, public_key, revoked_at)
    select invite_id, 'lost-' || invite_id, ${STAND_IN_SALT}, ${standInKey('invite_id')}, now()
    from (select invite_id from sessions union select invite_id from session_copies) used
    where invite_id is not null and not exists (select from invites where id = invite_id) on conflict do nothing`,
  );
}

/** A session with no copy comes back with unknown terms, like an adopted one. Returns how many came back. */
export async function rebuildSessions(db: Db, circumstances: Circumstances): Promise<number> {
  await scratchTable(
    db,
    'lost_sessions',
    `as with held as (
      select session_id as id, count(*) as held, max(seq) as last_seq, max(length(blob)) as size from updates group by 1
    )
    select id, client_key, invite_id, blob_type, sweep_fee_rate, created_at, coalesce(held, 0) as held,
      coalesce(blob_size, size) as blob_size, coalesce(max_updates, ${MOST_UPDATES}) as max_updates,
      greatest(last_applied, last_seq) as last_applied,
      greatest(held, coalesce(update_count, 0) + greatest(last_seq - coalesce(last_applied, 0), 0) - (
        select coalesce(sum(g.last_seq - first_seq + 1), 0) from session_gaps g
        where session_id = id and first_seq > coalesce(last_applied, 0))) as expected
    from session_copies full join held using (id)
    where id not in (select id from sessions) and id not in (select id from deleted_sessions)`,
  );
  // Healing may have given the client a new session meanwhile, which keeps the key.
  const rebuilt = await run(
    db,
    `with rebuilt as (
      insert into sessions (id, client_key, invite_id, blob_type, blob_size, max_updates, sweep_fee_rate,
        last_applied, revision, update_count, bytes, created_at, last_used_at)
      select id, case when client_key is null or exists (
          select from sessions s where s.client_key = lost.client_key and s.invite_id is not distinct from lost.invite_id
        ) or id < max(id) over (partition by client_key, invite_id) then ${standInKey('id')} else client_key end,
        invite_id, blob_type, blob_size, greatest(max_updates, last_applied), sweep_fee_rate, last_applied,
        ${FRESH_REVISION}, expected, expected * (16 + blob_size), coalesce(created_at, now()),
        case when expected > 0 then now() end
      from lost_sessions lost returning *
    ) ${copySessions('rebuilt')}`,
  );
  const uncounted = `select id::text from lost_sessions where ${isUncounted('sessions', 'updates', circumstances)}`;
  await run(db, openLosses('session', uncounted, circumstances.soundHeight));
  return rebuilt;
}

/** Neither row can be believed, so the terms are found at the breach, as an adopted session's are. */
export function forgetDisputedTerms(db: Db): Promise<number> {
  return run(
    db,
    `with disputed as (
      update sessions s set blob_type = null, sweep_fee_rate = null, revision = revision + 1 from session_copies c
      where c.id = s.id and (c.blob_type <> s.blob_type or c.sweep_fee_rate <> s.sweep_fee_rate) returning s.*
    ) ${copySessions('disputed')}`,
  );
}

/** A user with no copy gets a month from now, under `towerId`. Returns how many came back. */
export async function rebuildUsers(db: Db, towerId: Buffer, circumstances: Circumstances): Promise<number> {
  await scratchTable(
    db,
    'lost_users',
    `as with held as (
      select user_id, count(*) as held, ${APPOINTMENT_BYTES} as bytes
      from teos_appointments group by 1
    )
    select user_id, tower_id, dialect, both_dialects, available_slots, subscription_start, subscription_expiry,
      provisional_height, appointment_count, created_at, coalesce(held, 0) as held, coalesce(bytes, 0) as bytes
    from teos_user_copies full join held using (user_id) where user_id not in (select user_id from teos_users)`,
  );
  const { numAffectedRows } = await sql`
    with rebuilt as (
      insert into teos_users (user_id, tower_id, dialect, both_dialects, available_slots, subscription_start,
        subscription_expiry, provisional_height, appointment_count, bytes, created_at)
      select user_id, coalesce(tower_id, ${towerId}), coalesce(dialect, 'rust'), coalesce(both_dialects, true),
        coalesce(available_slots, 0), coalesce(subscription_start, 0),
        coalesce(subscription_expiry, ${sql.lit(STAND_IN_BLOCKS)}), case when tower_id is null then 0 else provisional_height end,
        greatest(held, appointment_count), bytes,
        coalesce(created_at, ${sql.raw(STAND_IN_TIME)})
      from lost_users on conflict do nothing returning *
    ) ${sql.raw(copyUsers('rebuilt'))}`.execute(db);
  const uncounted = isUncounted('teos_users', 'teos_appointments', circumstances);
  const names = `select encode(user_id, 'hex') from lost_users where ${uncounted}`;
  await run(db, openLosses('user', names, circumstances.soundHeight));
  return Number(numAffectedRows);
}

/** For a registration, which would give a user whose row is lost a counter that knows of no loss. */
export async function recallUser(db: Db, userId: Buffer): Promise<void> {
  const columns = USER_COPY_COLUMNS.join(', ');
  await sql`
    with recalled as (
      insert into teos_users (${sql.raw(columns)}) select ${sql.raw(columns)} from teos_user_copies
      where user_id = ${userId} on conflict do nothing returning user_id
    ) ${sql.raw(openLosses('user', "select encode(user_id, 'hex') from recalled", null))}`.execute(db);
}

/** A counter that is too low would hide a later loss. The shortfall is the same in any snapshot. */
export async function raiseCounters(db: Db): Promise<void> {
  await run(
    db,
    `update sessions s set update_count = update_count + extra, bytes = bytes + extra * (16 + blob_size),
      revision = revision + 1
    from (
      select id, held - update_count as extra
      from sessions join (select session_id as id, count(*) as held from updates group by 1) held using (id)
    ) short where short.id = s.id and extra > 0;
    update teos_users u set appointment_count = appointment_count + extra, bytes = bytes + extra_bytes
    from (
      select user_id, held - appointment_count as extra, size - bytes as extra_bytes from teos_users join (
        select user_id, count(*) as held, ${APPOINTMENT_BYTES} as size
        from teos_appointments group by 1) held using (user_id)
    ) short where short.user_id = u.user_id and (extra > 0 or extra = 0 and extra_bytes <> 0)`,
  );
}
