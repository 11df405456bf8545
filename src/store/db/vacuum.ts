// Autovacuum's work, for a Postgres whose own autovacuum seldom comes.
import { sql } from 'kysely';
import type { Db } from './database.js';

// Unlike autovacuum, this does not give way to whoever wants the table, so it must be over soon.
const LARGEST_BYTES = 64 * 2 ** 20;

// Asking for a table's size by its oid would wait for its lock.
const fileBytes = (oid: string): string =>
  `coalesce((pg_stat_file(pg_relation_filepath(${oid}), true)).size, 0)`;

/**
 * By autovacuum's default thresholds. A table's long values are counted apart, and vacuumed with it. The
 * `bulkTables` are left alone once they are large. One failure holds up no other table.
 */
export async function vacuumDueTables(
  db: Db,
  bulkTables: string[],
  onError: (error: unknown) => void,
): Promise<void> {
  const bytes = sql.raw(`${fileBytes('relid')} + ${fileBytes('reltoastrelid')}`);
  // Postgres never analyses its statistics, so their count of changes only grows.
  const { rows } = await sql<{ name: string }>`
    select relid::regclass::text as name from pg_stat_all_tables join pg_class on pg_class.oid = relid
    where relkind = 'r' and relpersistence <> 't'
      and (pg_class.relname <> all (${bulkTables}) or ${bytes} <= ${LARGEST_BYTES})
      and (n_dead_tup > 50 + 0.2 * reltuples
        or pg_stat_get_dead_tuples(reltoastrelid) > 50 + 0.2 * pg_stat_get_live_tuples(reltoastrelid)
        or n_mod_since_analyze > 50 + 0.1 * reltuples and relid <> 'pg_statistic'::regclass)`.execute(db);
  for (const { name } of rows)
    await sql`vacuum (analyze, skip_locked) ${sql.raw(name)}`.execute(db).catch(onError);
}
