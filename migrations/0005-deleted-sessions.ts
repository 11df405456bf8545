// Large sessions are deleted in steps.
import { sql, type Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`create table deleted_sessions (id bigint primary key)`.execute(db);
}
