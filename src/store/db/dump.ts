// Every table of ours, out of one snapshot and back into a database. No table is named for that, so a
// migration's new table is backed up without anybody having to remember it.
import { sql } from 'kysely';
import pg from 'pg';
import { MIGRATIONS } from '../../../migrations/index.js';
import { OperatorError } from '../../common/errors.js';
import type { Db } from './database.js';
import { migrateSchema } from './migrate.js';

export interface DumpedTable {
  name: string;
  columns: string[];
}

export interface SequencePosition {
  table: string;
  column: string;
  /** The last number handed out, in decimal. */
  value: string;
}

const LEDGER_TABLES = ['bartizan_migration', 'bartizan_migration_lock'];

const identifiers = (names: string[]): string => names.map((name) => pg.escapeIdentifier(name)).join(', ');
const tableNames = (tables: DumpedTable[]): string => identifiers(tables.map(({ name }) => name));

export const copyTarget = ({ name, columns }: DumpedTable): string =>
  `${identifiers([name])} (${identifiers(columns)})`;

export function requireKnownMigrations(migrations: string[], holder: string): void {
  const known = Object.keys(MIGRATIONS);
  const unknown = migrations.find((name, index) => name !== known[index]);
  if (unknown !== undefined) {
    throw new OperatorError(
      `${holder} has a newer schema (migration ${unknown}): upgrade Bartizan to open it`,
    );
  }
}

/**
 * The schema may hold strangers' tables too, so to learn what these migrations make, they are run among the
 * temporary tables, looked at and undone. Call it in a transaction.
 */
export async function rehearse<Result>(
  db: Db,
  migrations: string[],
  look: () => Promise<Result>,
): Promise<Result> {
  await sql`savepoint rehearsal; set local search_path = pg_temp`.execute(db);
  for (const name of migrations) await MIGRATIONS[name]?.up(db);
  const result = await look();
  await sql`rollback to savepoint rehearsal; release savepoint rehearsal`.execute(db);
  return result;
}

/** The tables that these migrations make, each after those that it refers to. Call it in a transaction. */
export function tablesOf(db: Db, migrations: string[]): Promise<DumpedTable[]> {
  return rehearse(db, migrations, () => listTables(db));
}

/** The tables of a rehearsal. */
export async function listTables(db: Db): Promise<DumpedTable[]> {
  const { rows } = await sql<DumpedTable & { parents: string[] }>`
    select relname as name,
      array(select attname::text from pg_attribute
        where attrelid = t.oid and attnum > 0 and not attisdropped and attgenerated = '' order by attnum) as columns,
      array(select p.relname::text from pg_constraint join pg_class p on p.oid = confrelid
        where conrelid = t.oid and p.oid <> t.oid) as parents
    from pg_class t where relnamespace = pg_my_temp_schema() and relkind = 'r' order by relname`.execute(db);

  const ordered = new Map<string, DumpedTable>();
  while (ordered.size < rows.length) {
    const next = rows.find(
      ({ name, parents }) => !ordered.has(name) && parents.every((each) => ordered.has(each)),
    );
    if (!next) throw new Error('the foreign keys form a cycle, so no order of the tables can be restored');
    ordered.set(next.name, { name: next.name, columns: next.columns });
  }
  return [...ordered.values()];
}

/** The first statement of the transaction. Writers go on; only a migration has to wait for its end. */
export async function beginSnapshot(db: Db, tables: DumpedTable[]): Promise<void> {
  await sql`set transaction isolation level repeatable read;
    lock table ${sql.raw(tableNames(tables))} in access share mode`.execute(db);
}

/** Sequences are outside any snapshot. Read after it began, they are at or past every number in it. */
export async function readSequences(db: Db, tables: DumpedTable[]): Promise<SequencePosition[]> {
  const columns = tables.flatMap(({ name, columns }) => columns.map((column) => ({ table: name, column })));
  const { rows } = await sql<SequencePosition>`
    select * from (
      select "table", "column",
        pg_sequence_last_value(pg_get_serial_sequence(quote_ident("table"), "column"))::text as value
      from json_to_recordset(${JSON.stringify(columns)}) as c ("table" text, "column" text)
    ) s where value is not null`.execute(db);
  return rows;
}

export async function setSequences(db: Db, positions: SequencePosition[]): Promise<void> {
  await sql`
    select setval(pg_get_serial_sequence(quote_ident("table"), "column"), value)
    from json_to_recordset(${JSON.stringify(positions)}) as p ("table" text, "column" text, value bigint)
  `.execute(db);
}

/** What would be lost with the database, such as `3 sessions`. Empty for a tower that has served nobody. */
export async function describeHoldings(db: Db): Promise<string[]> {
  const { rows } = await sql<Record<string, number>>`
    select (select count(*) from sessions) as sessions, (select count(*) from teos_users) as "teos users",
      (select count(*) from breaches) as breaches, (select count(*) from invites) as invites`.execute(db);
  return Object.entries(rows[0] ?? {}).flatMap(([kind, count]) => (count > 0 ? `${kind}: ${count}` : []));
}

export async function lockTables(db: Db, tables: DumpedTable[]): Promise<void> {
  await sql`lock table ${sql.raw(tableNames(tables))}`.execute(db);
}

export async function dropSchema(db: Db, tables: DumpedTable[]): Promise<void> {
  await sql`drop table ${sql.raw(tableNames(tables))}, ${sql.raw(identifiers(LEDGER_TABLES))}`.execute(db);
}

/** Makes the tables of these migrations, without the rows that a migration may start them with. */
export async function createEmptySchema(db: Db, migrations: string[]): Promise<DumpedTable[]> {
  const tables = await tablesOf(db, migrations);
  await migrateSchema(db, migrations.at(-1));
  await sql`truncate ${sql.raw(tableNames(tables))}`.execute(db);
  return tables;
}

export async function analyzeTables(db: Db, tables: DumpedTable[]): Promise<void> {
  await sql`analyze ${sql.raw(tableNames(tables))}`.execute(db);
}

/** The watcher's last word about itself was that of a process which is gone. */
export async function forgetWatcher(db: Db): Promise<void> {
  await db.deleteFrom('watcher').execute();
}

export function readTowerRecord(db: Db): Promise<{ id: string; network: string; public_key: Buffer | null }> {
  return db.selectFrom('tower').select(['id', 'network', 'public_key']).executeTakeFirstOrThrow();
}
