// What the operator has set for each node, and what the tower remembers of it. No existing table is read or
// changed, so a damaged database still migrates. A node is `own`, `invite:ID` or `teos:USER_ID`.
import { sql, type Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    create table node_settings (
      node text primary key,
      name text,
      teos_user_id bytea unique,
      max_silence_ms bigint,
      alert_url text,
      is_invite_edited boolean not null default false
    );

    -- A refused client tries again and again. Spare room, and no index on what changes, keep each row in its page.
    create table node_refusals (
      node text not null,
      cause text not null,
      code integer,
      wanted_bytes integer,
      last_at timestamptz not null default now(),
      primary key (node, cause)
    ) with (fillfactor = 70);

    create table node_history (
      node text primary key,
      last_backup_at timestamptz,
      last_opened_at timestamptz not null
    );
  `.execute(db);
}
