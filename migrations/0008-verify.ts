// The last result of `bartizan verify` for each node. It holds counts only.
import { sql, type Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    create table verifications (
      name text primary key,
      verified_at timestamptz not null,
      proof text not null,
      revoked bigint not null,
      guarded bigint not null,
      unguarded bigint not null
    );
  `.execute(db);
}
