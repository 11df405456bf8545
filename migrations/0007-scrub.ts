// What scrubbing knows. No existing table is read here, so a database that is damaged already still migrates.
import { sql, type Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    create table scrub (
      singleton boolean primary key default true check (singleton),
      finished_at timestamptz,
      sound_height integer,
      damage text,
      suspicion text,
      damaged_since timestamptz,
      is_mendable boolean not null default false,
      mended text,
      mended_at timestamptz
    );

    create table session_copies (
      id bigint primary key,
      client_key bytea not null,
      invite_id integer,
      blob_type integer,
      blob_size integer not null,
      max_updates integer not null,
      sweep_fee_rate bigint,
      last_applied integer not null,
      update_count integer not null,
      created_at timestamptz not null
    );

    create table teos_user_copies (
      user_id bytea primary key,
      tower_id bytea not null,
      dialect text not null,
      both_dialects boolean not null,
      available_slots bigint not null,
      subscription_start bigint not null,
      subscription_expiry bigint not null,
      provisional_height integer,
      appointment_count integer not null,
      created_at timestamptz not null,
      imported_locators bytea[],
      imported_under bigint
    );

    create table doubted_updates (
      session_id bigint not null,
      seq integer not null,
      hint_head bigint not null,
      hint_tail bigint not null,
      is_accepted boolean not null default false,
      primary key (session_id, seq, hint_head, hint_tail)
    );

    create table doubted_appointments (
      user_id bytea not null,
      locator bytea not null,
      is_accepted boolean not null default false,
      primary key (user_id, locator)
    );

    create table replaced_appointments (
      user_id bytea not null,
      locator bytea not null,
      blob_hash bytea not null,
      start_block bigint not null,
      primary key (user_id, locator)
    );

    create table losses (
      kind text not null check (kind in ('session', 'user', 'table', 'tear')),
      name text not null,
      backups integer not null default 0,
      is_open boolean not null,
      sound_height integer,
      recorded_at timestamptz not null default now(),
      primary key (kind, name)
    );
  `.execute(db);
}
