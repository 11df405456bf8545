// What our tables should look like, and what each is worth. It is learnt from the migrations, so a new
// table is checked and mended without being named here.
import type { Db } from '../db/database.js';
import { listTables, rehearse, type DumpedTable } from '../db/dump.js';
import { attempt, select } from './statements.js';

export interface IndexModel {
  name: string;
  create: string;
  drop: string;
  /** SQL for each key column. */
  keys: string[];
  predicate: string | null;
}

export interface ForeignKey {
  name: string;
  table: string;
  parent: string;
  definition: string;
  /** SQL that holds for a row of `table`, named `child`, whose parent is missing. */
  isOrphan: string;
}

export interface TableModel extends DumpedTable {
  indexes: IndexModel[];
  /** Those from the table and those to it. */
  foreignKeys: ForeignKey[];
  identity: string | null;
}

/**
 * - `backups`: only the operator's repair gives up an unreadable page, since it may yet be put back.
 * - `record`: mended unasked, but nothing brings its rows back, so the operator is told.
 * - `disposable`: mended unasked.
 * - `bookkeeping`: mended unasked, and rebuilt by reading blocks again. Any table that is not named is such.
 */
type Role = 'backups' | 'record' | 'disposable' | 'bookkeeping';

export const BULK_TABLES = ['updates', 'teos_appointments'];

const ROLES: [Role, string[]][] = [
  ['backups', [...BULK_TABLES, 'sessions', 'teos_users', 'invites']],
  ['record', ['session_gaps', 'doubted_updates', 'losses', 'node_settings']],
  [
    'disposable',
    ['tower', 'watcher', 'scrub', 'alerts', 'backups_by_hour', 'stuck_sessions', 'scanned_blocks'],
  ],
  ['disposable', ['node_refusals', 'node_history', 'told_problems', 'verifications']],
  ['disposable', ['session_copies', 'teos_user_copies', 'deleted_sessions']],
  ['disposable', ['doubted_appointments', 'replaced_appointments']],
];

export function roleOf(table: string): Role {
  return ROLES.find(([, tables]) => tables.includes(table))?.[0] ?? 'bookkeeping';
}

const IS_REHEARSED = 't.relnamespace = pg_my_temp_schema()';

const INDEXES = `
  select t.relname as table, i.relname as name, pg_get_expr(indpred, indrelid) as predicate,
    array(select pg_get_indexdef(indexrelid, n, true) from generate_series(1, indnkeyatts) n) as keys,
    case when conname is null then pg_get_indexdef(indexrelid, 0, true)
      else format('alter table %I add constraint %I %s', t.relname, conname, pg_get_constraintdef(c.oid)) end as create,
    case when conname is null then format('drop index if exists %I', i.relname)
      else format('alter table %I drop constraint if exists %I cascade', t.relname, conname) end as drop
  from pg_index join pg_class t on t.oid = indrelid join pg_class i on i.oid = indexrelid
    left join pg_constraint c on conindid = indexrelid and contype in ('p', 'u', 'x')
  where ${IS_REHEARSED} order by 2`;

const FOREIGN_KEYS = `
  select conname as name, t.relname as table, p.relname as parent, pg_get_constraintdef(c.oid, true) as definition,
    format('(%1$s) is not null and not exists (select from %2$I parent where (%3$s) = (%1$s))',
      own, p.relname, theirs) as "isOrphan"
  from pg_constraint c join pg_class t on t.oid = conrelid join pg_class p on p.oid = confrelid, lateral (
    select string_agg(format('child.%I', a.attname), ', ') as own, string_agg(format('parent.%I', b.attname), ', ') as theirs
    from unnest(conkey, confkey) as pair (own, theirs)
      join pg_attribute a on a.attrelid = conrelid and a.attnum = pair.own
      join pg_attribute b on b.attrelid = confrelid and b.attnum = pair.theirs) as sides
  where contype = 'f' and ${IS_REHEARSED} order by 1`;

const IDENTITIES = `
  select t.relname as table, attname as column from pg_attribute join pg_class t on t.oid = attrelid
  where attidentity <> '' and t.relkind = 'r' and ${IS_REHEARSED}`;

/** Each table comes after those that it refers to. */
export function modelOf(db: Db, migrations: string[]): Promise<TableModel[]> {
  return attempt(db, (inner) =>
    rehearse(inner, migrations, async () => {
      const indexes = await select<IndexModel & { table: string }>(inner, INDEXES);
      const keys = await select<ForeignKey>(inner, FOREIGN_KEYS);
      const identities = await select<{ table: string; column: string }>(inner, IDENTITIES);
      return (await listTables(inner)).map(({ name, columns }) => ({
        name,
        columns,
        indexes: indexes.filter(({ table }) => table === name),
        foreignKeys: keys.filter(({ table, parent }) => table === name || parent === name),
        identity: identities.find(({ table }) => table === name)?.column ?? null,
      }));
    }),
  );
}
