// Eye of Satoshi users and their appointments.
import { sql, type Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    -- Every appointment rewrites its user's row. Spare room, and no index on what changes, keep that in its page.
    create table teos_users (
      user_id bytea primary key,
      tower_id bytea not null,
      dialect text not null check (dialect in ('rust', 'python')),
      both_dialects boolean not null default false,
      available_slots bigint not null check (available_slots between 0 and 4294967295),
      subscription_start bigint not null,
      subscription_expiry bigint not null check (subscription_expiry between 0 and 4294967295),
      provisional_height integer,
      appointment_count integer not null default 0,
      bytes bigint not null default 0,
      created_at timestamptz not null default now(),
      last_used_at timestamptz,
      lapsed_at timestamptz
    ) with (fillfactor = 70);
    create index teos_users_provisional on teos_users (provisional_height) where provisional_height is not null;

    -- There is no foreign key, whose trigger would run for each row: every writer holds the user's row lock.
    create table teos_appointments (
      user_id bytea not null,
      locator bytea not null,
      encrypted_blob bytea not null,
      to_self_delay bigint not null,
      user_signature text not null,
      start_block bigint not null,
      primary key (user_id, locator)
    );
    create index teos_appointments_by_locator on teos_appointments (locator);
  `.execute(db);
}
