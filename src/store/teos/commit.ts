// Stores a batch of Eye of Satoshi appointments: one statement judges them, charges their slots, stores them
// and notes their arrival.
import type pg from 'pg';
import { rememberNewest, wasReplaced } from '../damage/replaced.js';
import { APPOINTMENT_OVERHEAD_BYTES } from '../db/tables/teos.js';
import type { TeosUser } from './reports.js';
import { HEIGHT, isExpired, slotsOf, triggerOf } from './sql.js';

export interface NewAppointment {
  userId: Buffer;
  locator: Buffer;
  encryptedBlob: Buffer;
  toSelfDelay: number;
  signature: string;
}

type Judged = Pick<
  TeosUser,
  'tower_id' | 'dialect' | 'both_dialects' | 'available_slots' | 'subscription_expiry'
> & {
  outcome: 'stored' | 'expired' | 'triggered' | 'no-slots';
  height: number;
  /** Negative for an update that shrinks. */
  added_bytes: number;
};

export type Verdict = Judged | { outcome: 'unknown' };

const LOCK_USERS = `
  select *, xmin as version from teos_users where user_id = any($1::bytea[]) order by user_id for no key update`;

// One that looks new may have been replaced before it ended or was lost.
const REPLACEMENTS = `(
  select user_id, locator, blob as encrypted_blob, height as start_block from judged
  where outcome = 'stored' and (not is_new or ${wasReplaced('judged')})) as newest`;

// The statement's snapshot is older than its locks. If another process changed a user in between, what the
// snapshot shows of their appointments may be out of date: they are left alone, and reported as stale.
const STORE = `
  with locked as materialized (${LOCK_USERS}),
  priced as (
    select given.*, locked.tower_id, locked.dialect, locked.both_dialects, locked.available_slots,
      locked.subscription_expiry, ${HEIGHT} as height, old.size is null as is_new,
      ${slotsOf('length(given.blob)')} - coalesce(${slotsOf('old.size')}, 0) as charge,
      length(given.blob) - coalesce(old.size, -${APPOINTMENT_OVERHEAD_BYTES}) as added_bytes,
      case
        when locked.user_id is null then 'unknown'
        when not locked.version = (select xmin from teos_users where user_id = given.user_id) then 'stale'
        when ${isExpired('locked')} then 'expired'
        when exists (${triggerOf('given')}) then 'triggered'
      end as refusal
    from unnest($1::bytea[], $2::bytea[], $3::bytea[], $4::bigint[], $5::text[])
      with ordinality as given (user_id, locator, blob, delay, signature, place)
    left join locked using (user_id)
    left join lateral (
      select length(encrypted_blob) as size from teos_appointments
      where user_id = given.user_id and locator = given.locator limit 1
    ) as old on true
  ),
  judged as (
    select *, coalesce(refusal, case
      when charge > 0 and sum(charge) filter (where refusal is null and charge > 0)
        over (partition by user_id order by place) > available_slots then 'no-slots'
      else 'stored' end) as outcome
    from priced
  ),
  stored as (
    insert into teos_appointments (user_id, locator, encrypted_blob, to_self_delay, user_signature, start_block)
    select user_id, locator, blob, delay, signature, height from judged where outcome = 'stored'
    on conflict (user_id, locator) do update set encrypted_blob = excluded.encrypted_blob,
      to_self_delay = excluded.to_self_delay, user_signature = excluded.user_signature,
      start_block = excluded.start_block
  ),
  remembered as (${rememberNewest(REPLACEMENTS)}),
  charged as (
    update teos_users set available_slots = least(available_slots - total.charge, 4294967295),
      appointment_count = appointment_count + total.count, bytes = teos_users.bytes + total.bytes,
      last_used_at = now()
    from (
      select user_id, sum(charge) as charge, count(*) filter (where is_new) as count, sum(added_bytes) as bytes
      from judged where outcome = 'stored' group by user_id
    ) as total
    where teos_users.user_id = total.user_id
  ),
  arrived as (
    insert into arrivals (hint_heads)
    select string_agg(substr(locator, 1, 8), '') from judged where outcome = 'stored' having count(*) > 0
  )
  select outcome, tower_id, dialect, both_dialects, subscription_expiry, height, added_bytes,
    least(available_slots - coalesce(sum(charge) filter (where outcome = 'stored')
      over (partition by user_id order by place), 0), 4294967295) as available_slots
  from judged order by place`;

type Row = Verdict | { outcome: 'stale' };

async function store(client: pg.Pool | pg.PoolClient, batch: NewAppointment[]): Promise<Row[]> {
  const columns = ['userId', 'locator', 'encryptedBlob', 'toSelfDelay', 'signature'] as const;
  const values = columns.map((column) => batch.map((appointment) => appointment[column]));
  return (await client.query<Row>({ name: 'store-appointments', text: STORE, values })).rows;
}

/** Takes the locks first, so that nothing can be stale. */
async function storeUnderLock(pool: pg.Pool, batch: NewAppointment[]): Promise<Row[]> {
  const client = await pool.connect();
  let hasEnded = false;
  try {
    await client.query('begin');
    await client.query(LOCK_USERS, [batch.map(({ userId }) => userId)]);
    const rows = await store(client, batch);
    await client.query('commit');
    hasEnded = true;
    return rows;
  } finally {
    client.release(!hasEnded);
  }
}

/** One statement cannot write a row twice, so a user's second word on a locator waits for the next. */
function firstOfEach(appointments: NewAppointment[]): NewAppointment[] {
  const firsts = new Map<string, NewAppointment>();
  for (const appointment of appointments) {
    const key = appointment.userId.toString('latin1') + appointment.locator.toString('latin1');
    if (!firsts.has(key)) firsts.set(key, appointment);
  }
  return [...firsts.values()];
}

/** Resolves, once all that is stored has been flushed, to a verdict for each appointment in order. */
export async function commitAppointments(pool: pg.Pool, appointments: NewAppointment[]): Promise<Verdict[]> {
  const verdicts = new Map<NewAppointment, Verdict>();
  let isContended = false;
  for (let left = appointments; left.length > 0; left = left.filter((each) => !verdicts.has(each))) {
    const batch = firstOfEach(left);
    const rows: Row[] = await (isContended ? storeUnderLock(pool, batch) : store(pool, batch));
    rows.forEach((row, index) => {
      if (row.outcome === 'stale') isContended = true;
      else verdicts.set(batch[index] as NewAppointment, row);
    });
  }
  return appointments.map((appointment) => verdicts.get(appointment) as Verdict);
}

/** Writes what storing an appointment writes, and takes it back within the same flushed commit. */
export async function probeCommit(pool: pg.Pool): Promise<void> {
  await pool.query(`
    insert into teos_appointments (user_id, locator, encrypted_blob, to_self_delay, user_signature, start_block)
      values ('', uuid_send(gen_random_uuid()), decode(repeat('00', 1024), 'hex'), 0, '', 0);
    delete from teos_appointments where user_id = '';
    insert into arrivals (hint_heads) values ('')`);
}
