// Takes lost rows from a backup file. Only sessions and users that exist get any, so nothing that was deleted
// comes back, and a row that is held and sound is never touched.
import type { Bulk } from '../db/bulk.js';
import { copySessions } from '../db/copies.js';
import type { Db } from '../db/database.js';
import { copyTarget, type DumpedTable } from '../db/dump.js';
import { APPOINTMENT_BYTES, STAND_IN_SALT, STAND_IN_TIME, standInKey } from './owners.js';
import { dropDoubtedFor, putBackUpdates, sameUpdate } from './put-back.js';
import { distrustAll, isOutdated, wasReplaced } from './replaced.js';
import { run, scratchTable, select } from './statements.js';
import { listTears } from './tears.js';

export interface SavedTables {
  /** By table. */
  rows: Record<string, number>;
  load(loadTable: (table: DumpedTable, data: AsyncIterable<Buffer>) => Promise<number>): Promise<void>;
}

interface Refilled {
  updates: number;
  appointments: number;
  /** Sessions that got their terms or key back, and invites. */
  records: number;
  /** Losses of unknown size that now pass for made good. */
  uncounted: number;
  /** Of the oldest loss that was made good, if the operator had accepted one. */
  soundHeight: number | undefined;
}

const WANTED = [
  'sessions',
  'updates',
  'doubted_updates',
  'invites',
  'node_settings',
  'teos_users',
  'teos_appointments',
  'doubted_appointments',
  'losses',
];

const sameAppointment = (a: string, b: string): string =>
  `(${a}.user_id, ${a}.locator) = (${b}.user_id, ${b}.locator)`;

/** Loads the file into the temporary tables `saved_TABLE`. What an older schema lacks stays null or empty. */
export async function loadSaved(bulk: Bulk, saved: SavedTables): Promise<void> {
  const { db } = bulk;
  for (const name of WANTED)
    await scratchTable(db, `saved_${name}`, `as select (null::${name}).* with no data`);
  await saved.load(async ({ name, columns }, data) => {
    if (WANTED.includes(name)) return bulk.copyIn(copyTarget({ name: `saved_${name}`, columns }), data);
    for await (const skipped of data) void skipped;
    return saved.rows[name] ?? 0;
  });
  // A row that was in doubt when it was saved proves nothing.
  await run(
    db,
    `analyze ${WANTED.map((name) => `saved_${name}`).join(', ')};
    delete from saved_updates u using saved_doubted_updates d where ${sameUpdate('u', 'd')};
    delete from saved_teos_appointments a using saved_doubted_appointments d where ${sameAppointment('a', 'd')}`,
  );
}

// After a restore from an older file, an id can name another session than it does in this one.
const MATCH_SESSIONS = `as
  select s.id from sessions s join saved_sessions saved using (id)
  where s.blob_size = saved.blob_size and (s.client_key = saved.client_key or s.client_key = ${standInKey('s.id')}
    and exists (select from saved_updates a join updates b on ${sameUpdate('a', 'b')} where a.session_id = s.id))`;

const RESTORE_TERMS = `
  with restored as (
    update sessions s set blob_type = saved.blob_type, sweep_fee_rate = saved.sweep_fee_rate, revision = s.revision + 1,
      (client_key, invite_id, max_updates) = (
        select * from (values (saved.client_key, saved.invite_id, greatest(saved.max_updates, s.last_applied))) own
        where not exists (select from sessions other where other.id <> s.id and other.client_key = saved.client_key)
          and (saved.invite_id is null or saved.invite_id in (select id from invites))
        union all select s.client_key, s.invite_id, s.max_updates limit 1)
    from saved_sessions saved join matched_sessions using (id)
    where saved.id = s.id and s.blob_type is null and saved.blob_type is not null and saved.last_applied > 0
    returning s.*
  ) ${copySessions('restored')}`;

async function refillUpdates(db: Db): Promise<number> {
  const matched = '(select * from saved_updates where session_id in (select id from matched_sessions))';
  await dropDoubtedFor(db, matched);
  await scratchTable(
    db,
    'lacking_updates',
    `as select * from ${matched} saved where not exists (select from updates u where ${sameUpdate('u', 'saved')})`,
  );
  return putBackUpdates(db, 'lacking_updates');
}

// A new start, or a new row, means that the user's earlier appointments were deleted on purpose.
const IS_SAME_USER = `u.lapsed_at is null
  and (u.created_at = ${STAND_IN_TIME} or (u.created_at, u.subscription_start) = (saved.created_at, saved.subscription_start))`;

// An outdated appointment is better than none, and the next scrub puts it in doubt.
const LACKING = `
  saved_teos_appointments saved left join doubted_appointments d using (user_id, locator)
  where (d.user_id is not null and not ${isOutdated('saved')}
      or not exists (select from teos_appointments a where ${sameAppointment('a', 'saved')}))
    and (saved.user_id, saved.locator) not in (
      select owner, hint from breaches where protocol = 'teos' and state in ('final', 'settled') and closed_at is not null)`;

// The rows decide, and not the counter, which may have been rebuilt from what was left.
const SHORT_USERS = `as
  select user_id, coalesce(backups, 0) as given_up from teos_users u join saved_teos_users saved using (user_id)
    left join losses on kind = 'user' and name = encode(user_id, 'hex')
  where ${IS_SAME_USER} and (name is not null or user_id in (select user_id from ${LACKING}))
  order by user_id for no key update of u`;

const LACKING_APPOINTMENTS = `as
  select saved.*, d.is_accepted, d.user_id is not null as is_doubted
  from ${LACKING} and user_id in (select user_id from short_users)`;

const ADD_APPOINTMENTS = `
  insert into teos_appointments (user_id, locator, encrypted_blob, to_self_delay, user_signature, start_block)
  select user_id, locator, encrypted_blob, to_self_delay, user_signature, start_block from lacking_appointments
  on conflict (user_id, locator) do update set encrypted_blob = excluded.encrypted_blob,
    to_self_delay = excluded.to_self_delay, user_signature = excluded.user_signature, start_block = excluded.start_block`;

// Nothing says which appointments were given up, so the first that come back are taken for those.
const COUNT_APPOINTMENTS = `
  with refilled as (
    select user_id, count(*) filter (where is_accepted) as replaced,
      least(count(*) filter (where not is_doubted), greatest(given_up - (
        select count(*) from doubted_appointments d where d.user_id = l.user_id and is_accepted), 0)) as regained
    from lacking_appointments l join short_users using (user_id) group by user_id, given_up
  ), counted as (
    update teos_users u set appointment_count = appointment_count + regained, bytes = (
      select ${APPOINTMENT_BYTES} from teos_appointments where user_id = u.user_id)
    from refilled where refilled.user_id = u.user_id
  )
  update losses set backups = greatest(backups - regained - replaced, 0)
  from refilled where kind = 'user' and name = encode(user_id, 'hex');
  delete from doubted_appointments d using lacking_appointments l where ${sameAppointment('d', 'l')}`;

async function refillAppointments(db: Db): Promise<number> {
  await scratchTable(db, 'short_users', SHORT_USERS);
  await scratchTable(db, 'lacking_appointments', LACKING_APPOINTMENTS);
  const added = await run(db, ADD_APPOINTMENTS);
  await run(db, COUNT_APPOINTMENTS);
  if ((await listTears(db)).includes('replaced_appointments'))
    await run(db, distrustAll('lacking_appointments'));
  return added;
}

// A name or a quota that the operator has changed since the backup is no damage.
const KEEP_EDITS = `
  update saved_invites saved set (name, max_bytes) = (own.name, own.max_bytes)
  from invites own join node_settings on node = 'invite:' || own.id
  where own.id = saved.id and own.salt <> ${STAND_IN_SALT} and is_invite_edited`;

// Only after a loss: otherwise, a row that is missing was taken away on purpose.
const REFILL_SETTINGS = `
  insert into node_settings select * from saved_node_settings
  where exists (select from losses where kind = 'table' and name = 'node_settings') on conflict do nothing`;

/** Invites are never deleted, so any that is missing was lost. One that is held stays revoked. */
function refillInvites(db: Db): Promise<number> {
  return run(
    db,
    `insert into invites as own select * from saved_invites saved
    where salt <> ${STAND_IN_SALT} and not exists (
      select from invites where id <> saved.id and (name = saved.name or public_key = saved.public_key))
    on conflict (id) do update set (name, salt, public_key, max_bytes, created_at, revoked_at) = (
      excluded.name, excluded.salt, excluded.public_key, excluded.max_bytes, excluded.created_at,
      case when own.salt = ${STAND_IN_SALT} then excluded.revoked_at else coalesce(own.revoked_at, excluded.revoked_at) end)
    where own.salt = ${STAND_IN_SALT} or (own.salt = excluded.salt or own.public_key = excluded.public_key)
      and (own.name, own.salt, own.public_key, own.max_bytes)
        is distinct from (excluded.name, excluded.salt, excluded.public_key, excluded.max_bytes)`,
  );
}

// Once an owner has all its rows without the doubted ones, those can only be their mangled remains.
const DROP_REMAINS = `
  with whole as (
    select id from sessions s join (
      select session_id as id, count(*) as doubted from doubted_updates where not is_accepted group by 1) d using (id)
    where id in (select id from matched_sessions)
      and (select count(*) from updates where session_id = s.id) - doubted >= update_count
  ), settled as (
    delete from doubted_updates where not is_accepted and session_id in (select id from whole) returning *
  )
  delete from updates u using settled where ${sameUpdate('u', 'settled')};
  with whole as (
    select user_id from teos_users u join (
      select user_id, count(*) as doubted from doubted_appointments where not is_accepted group by 1) d using (user_id)
    where (select count(*) from teos_appointments where user_id = u.user_id) - doubted >= appointment_count
  ), settled as (
    delete from doubted_appointments d
    where not is_accepted and user_id in (select user_id from whole) and not ${wasReplaced('d')} returning *
  )
  delete from teos_appointments a using settled where ${sameAppointment('a', 'settled')}`;

const IS_REFILLED = `case kind
  when 'session' then name::bigint in (select id from matched_sessions)
  when 'user' then decode(name, 'hex') in (select user_id from short_users)
  when 'table' then name = 'invites' and not exists (select from invites where salt = ${STAND_IN_SALT}) end`;

// A lost counter is made up for only by a file that had it, and that has every row which the owner still has.
const IS_COVERED = `(kind, name) not in (select kind, name from saved_losses where is_open) and case kind
  when 'session' then name::bigint in (
    select id from sessions s join saved_sessions saved using (id) where s.last_applied <= saved.last_applied)
  when 'user' then not exists (select from teos_appointments a where user_id = decode(name, 'hex')
    and not exists (select from saved_teos_appointments saved where ${sameAppointment('a', 'saved')}))
  else true end`;

/** Call it in a transaction, after `loadSaved`, once the tables are readable and every row has its owner. */
export async function refill(db: Db): Promise<Refilled> {
  await run(db, KEEP_EDITS);
  const invites = (await refillInvites(db)) + (await run(db, REFILL_SETTINGS));
  await scratchTable(db, 'matched_sessions', MATCH_SESSIONS);
  // A deletion must not pass between the match and the insert. This lock does not hold uploads up.
  await run(
    db,
    `with locked as (select id from sessions where id in (select id from matched_sessions) for key share)
    delete from matched_sessions where id not in (select id from locked);
    analyze matched_sessions`,
  );
  const records = invites + (await run(db, RESTORE_TERMS));
  const [updates, appointments] = [await refillUpdates(db), await refillAppointments(db)];
  await run(db, `${DROP_REMAINS}; create index on saved_teos_appointments (user_id, locator)`);
  const [oldest] = await select<{ height: number | null }>(
    db,
    `select min(sound_height) as height from losses where kind <> 'table' and ${IS_REFILLED}`,
  );
  const uncounted = await run(
    db,
    `update losses set is_open = false where is_open and ${IS_REFILLED} and ${IS_COVERED}`,
  );
  await run(db, `delete from losses where backups = 0 and not is_open and ${IS_REFILLED}`);
  return { updates, appointments, records, uncounted, soundHeight: oldest?.height ?? undefined };
}
