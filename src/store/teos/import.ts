// Takes in a teos tower's users and appointments. What a user has done here since an earlier import stands.
import { sql } from 'kysely';
import { APPOINTMENT_BYTES, refuseLostOwners } from '../damage/owners.js';
import { forgetEnded, rememberNewest, wasReplaced } from '../damage/replaced.js';
import { encodeRows, type Bulk, type CopyField } from '../db/bulk.js';
import { copyUsers } from '../db/copies.js';

export interface ImportedUser {
  userId: Buffer;
  availableSlots: number;
  subscriptionStart: number;
  subscriptionExpiry: number;
}

export interface ImportedAppointment {
  userId: Buffer;
  locator: Buffer;
  encryptedBlob: Buffer;
  toSelfDelay: number;
  userSignature: string;
  startBlock: number;
}

type TeosCounts = Record<'users' | 'appointments', number>;

const WORK_TABLES = `
  select pg_advisory_xact_lock('teos_appointments'::regclass::oid::int, 0);
  create temporary table import_users (
    user_id bytea primary key, available_slots bigint, subscription_start bigint, subscription_expiry bigint,
    is_added boolean not null default false
  );
  create temporary table import_appointments (like teos_appointments)`;

// An appointment that went here with its user's grace period, or with its finished breach, does not come back.
const HAS_RUN_ITS_COURSE = `(
  (u.lapsed_at is not null and i.subscription_expiry <= u.subscription_expiry)
  or (a.user_id, a.locator) in (select owner, hint from breaches where protocol = 'teos' and closed_at is not null))`;

const APPOINTMENTS_WITH_USERS =
  'import_appointments a join import_users i using (user_id) join teos_users u using (user_id)';

const HELD = `
  select count(*) as held, coalesce(${APPOINTMENT_BYTES}, 0) as size
  from teos_appointments a where a.user_id = u.user_id`;

const LOST_USERS = `import_users i where not exists (select from teos_users where user_id = i.user_id)
  and (exists (select from teos_user_copies where user_id = i.user_id)
    or exists (select from teos_appointments where user_id = i.user_id))`;

const isHeld = (row: string): string =>
  `exists (select from teos_appointments t where t.user_id = ${row}.user_id and t.locator = ${row}.locator)`;

// An appointment that was lost is still in its user's counter, unless the loss was accepted. Only one that an
// import brought before is taken for such, since a new one in its place would hide the loss.
const NOTE_BEFORE = `
  create temporary table import_before as
  with earlier as (
    select user_id, unnest(imported_locators) as locator from teos_user_copies
    where imported_under = subscription_start and user_id in (select user_id from import_newer)
  ), returning_rows as (
    select user_id, count(*) as count from import_newer n join earlier using (user_id, locator)
    where not ${isHeld('n')} group by 1
  )
  select user_id, held, coalesce(count, 0) as back,
    least(coalesce(count, 0), greatest(coalesce(backups, 0) - accepted, 0)) as regained
  from teos_users u left join returning_rows using (user_id)
    left join losses on kind = 'user' and name = encode(user_id, 'hex'), lateral (${HELD}) h,
    lateral (select count(*) as accepted from doubted_appointments where user_id = u.user_id and is_accepted) d
  where user_id in (select user_id from import_newer)`;

const COUNT_MERGED = `
  update teos_users u set (appointment_count, bytes) = (
    select greatest(h.held, appointment_count + h.held - b.held - back + regained), size from (${HELD}) h)
  from import_before b where b.user_id = u.user_id;
  update losses set backups = backups - regained from import_before
  where kind = 'user' and name = encode(user_id, 'hex');
  delete from losses using import_before
  where kind = 'user' and name = encode(user_id, 'hex') and regained > 0 and backups = 0 and not is_open`;

const NOTE_IMPORTED = `
  update teos_user_copies c set imported_under = subscription_start, imported_locators = array(
    select unnest(locators) union select unnest(imported_locators) where imported_under = subscription_start)
  from (select user_id, array_agg(locator) as locators from import_appointments group by 1) i where i.user_id = c.user_id`;

function* userRows(users: Iterable<ImportedUser>): Generator<CopyField[]> {
  for (const user of users) {
    yield [
      user.userId,
      ...[user.availableSlots, user.subscriptionStart, user.subscriptionExpiry].map(BigInt),
    ];
  }
}

function* appointmentRows(appointments: Iterable<ImportedAppointment>): Generator<CopyField[]> {
  for (const { userId, locator, encryptedBlob, toSelfDelay, userSignature, startBlock } of appointments) {
    yield [
      userId,
      locator,
      encryptedBlob,
      BigInt(toSelfDelay),
      Buffer.from(userSignature),
      BigInt(startBlock),
    ];
  }
}

async function addNewUsers({ db }: Bulk, towerId: Buffer): Promise<TeosCounts> {
  const users = await sql`
    with added as (
      insert into teos_users (user_id, tower_id, dialect, available_slots, subscription_start, subscription_expiry)
      select user_id, ${towerId}, 'rust', available_slots, subscription_start, subscription_expiry
      from import_users where user_id not in (select user_id from teos_users)
      on conflict do nothing returning user_id
    )
    update import_users i set is_added = true from added where added.user_id = i.user_id`.execute(db);
  await sql`delete from replaced_appointments where user_id in (select user_id from import_users where is_added)`.execute(
    db,
  );
  const appointments = await sql`
    insert into teos_appointments select a.* from import_appointments a join import_users using (user_id)
    where is_added on conflict do nothing`.execute(db);
  await sql`
    update teos_users u set (appointment_count, bytes) = (${sql.raw(HELD)})
    from import_users i where i.user_id = u.user_id and is_added`.execute(db);
  return { users: Number(users.numAffectedRows), appointments: Number(appointments.numAffectedRows) };
}

/** Counts the appointments added or brought up to date, and the users moved here from another tower id. */
async function mergeKnownUsers(
  { db }: Bulk,
  towerId: Buffer,
): Promise<{ appointments: number; moved: number }> {
  await sql`
    create temporary table import_newer as
    select a.* from ${sql.raw(APPOINTMENTS_WITH_USERS)}
    where not is_added and not ${sql.raw(HAS_RUN_ITS_COURSE)} and not exists (
      select from teos_appointments t
      where t.user_id = a.user_id and t.locator = a.locator and t.start_block >= a.start_block)`.execute(db);
  await sql`
    select count(*) from (
      select from teos_users u join import_users i using (user_id)
      where not is_added and (user_id in (select user_id from import_newer)
        or i.subscription_expiry > u.subscription_expiry or u.tower_id <> ${towerId})
      order by user_id for no key update of u
    ) locked`.execute(db);
  await forgetEnded(db, 'user_id in (select user_id from import_newer)');
  await sql.raw(NOTE_BEFORE).execute(db);
  // A client accepts a renewal only with more slots and a later expiry than it last saw, from either tower.
  await sql`
    update teos_users u
    set subscription_start = i.subscription_start, subscription_expiry = i.subscription_expiry, lapsed_at = null,
      available_slots = greatest(u.available_slots, i.available_slots), provisional_height = null
    from import_users i where i.user_id = u.user_id and i.subscription_expiry > u.subscription_expiry`.execute(
    db,
  );
  const moved = await sql`
    update teos_users u set tower_id = ${towerId}
    from import_users i where i.user_id = u.user_id and u.tower_id <> ${towerId}`.execute(db);
  await sql`
    create temporary table import_replacing as select user_id, locator from import_newer n
    where ${sql.raw(isHeld('n'))} or ${sql.raw(wasReplaced('n'))}`.execute(db);
  const replacing = 'import_newer join import_replacing using (user_id, locator)';
  await sql.raw(rememberNewest(replacing, 'known.start_block < excluded.start_block')).execute(db);
  // The row is asked for its key too: after a page is lost, the index may lead to another's row in its place.
  const { numAffectedRows } = await sql`
    insert into teos_appointments as t select * from import_newer
    on conflict (user_id, locator) do update
      set encrypted_blob = excluded.encrypted_blob, to_self_delay = excluded.to_self_delay,
        user_signature = excluded.user_signature, start_block = excluded.start_block
      where t.start_block < excluded.start_block and (t.user_id, t.locator) = (excluded.user_id, excluded.locator)`.execute(
    db,
  );
  await sql.raw(COUNT_MERGED).execute(db);
  return { appointments: Number(numAffectedRows), moved: Number(moved.numAffectedRows) };
}

/** Call it inside `bulk.transaction`, and commit soon after: it ends holding locks on users. */
export async function importTeosUsers(
  bulk: Bulk,
  towerId: Buffer,
  users: Iterable<ImportedUser>,
  appointments: Iterable<ImportedAppointment>,
): Promise<TeosCounts & { moved: number }> {
  await sql.raw(WORK_TABLES).execute(bulk.db);
  await bulk.copyIn(
    'import_users (user_id, available_slots, subscription_start, subscription_expiry)',
    encodeRows(userRows(users)),
  );
  await bulk.copyIn(
    'import_appointments (user_id, locator, encrypted_blob, to_self_delay, user_signature, start_block)',
    encodeRows(appointmentRows(appointments)),
  );
  await sql`analyze import_users, import_appointments`.execute(bulk.db);
  await refuseLostOwners(bulk.db, LOST_USERS);
  const added = await addNewUsers(bulk, towerId);
  await sql`analyze import_users`.execute(bulk.db);
  const { appointments: merged, moved } = await mergeKnownUsers(bulk, towerId);
  const written =
    'teos_users where user_id in (select user_id from import_users) order by user_id for key share';
  await sql.raw(`${copyUsers(written)}; ${NOTE_IMPORTED}`).execute(bulk.db);
  return { ...added, appointments: added.appointments + merged, moved };
}

/** After the commit, on the same connection: how many of the file's records the database accounts for. */
export async function countImportedUsers({ db }: Bulk): Promise<TeosCounts> {
  await sql`analyze teos_users, teos_appointments`.execute(db);
  const { rows } = await sql<TeosCounts>`
    select (select count(*) from import_users join teos_users using (user_id)) as users, count(*) as appointments
    from ${sql.raw(APPOINTMENTS_WITH_USERS)} left join teos_appointments t using (user_id, locator)
    where t.start_block >= a.start_block or ${sql.raw(HAS_RUN_ITS_COURSE)}`.execute(db);
  return rows[0] ?? { users: 0, appointments: 0 };
}

export async function holdsPursuit({ db }: Bulk, userId: Buffer, breachTxid: Buffer): Promise<boolean> {
  const row = await db
    .selectFrom('breaches')
    .select('id')
    .where((where) => where.and({ protocol: 'teos', owner: userId, breach_txid: breachTxid }))
    .executeTakeFirst();
  return row !== undefined;
}
