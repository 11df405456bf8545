// Autovacuum's work on the small tables, for a Postgres whose own autovacuum seldom comes.
import { sql } from 'kysely';
import type { Db } from './database.js';

// Unlike autovacuum, this does not give way to whoever wants the table, so it must be over soon.
const LARGEST_BYTES = 64 * 2 ** 20;

// Asking for a table's size by its oid would wait for its lock.
const fileBytes = (oid: string): string =>
  `coalesce((pg_stat_file(pg_relation_filepath(${oid}), true)).size, 0)`;

/** By autovacuum's default thresholds. A table's long values are counted apart, and vacuumed with it. */
export async function vacuumDueTables(db: Db): Promise<void> {
  const { rows } = await sql<{ name: string }>`
    select relid::regclass::text as name from pg_stat_user_tables join pg_class on pg_class.oid = relid
    where relpersistence <> 't'
      and ${sql.raw(`${fileBytes('relid')} + ${fileBytes('reltoastrelid')}`)} <= ${LARGEST_BYTES}
      and (n_dead_tup > 50 + 0.2 * reltuples or n_mod_since_analyze > 50 + 0.1 * reltuples
        or pg_stat_get_dead_tuples(reltoastrelid) > 50 + 0.2 * pg_stat_get_live_tuples(reltoastrelid))`.execute(
    db,
  );
  for (const { name } of rows) await sql`vacuum (analyze, skip_locked) ${sql.raw(name)}`.execute(db);
}
