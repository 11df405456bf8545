// What the database's role may not do, as the statements that would let it.
import { sql } from 'kysely';
import { MIGRATIONS } from '../../../migrations/index.js';
import { hasCode, messageOf, OperatorError } from '../../common/errors.js';
import type { Db } from './database.js';
import { tablesOf, type DumpedTable } from './dump.js';
import { LEDGER } from './migrate.js';

const DENIED = '42501';
const NO_SCHEMA = '3F000';
const READ_ONLY = '25006';
const TABLE_RIGHTS = ['select', 'insert', 'update', 'delete', 'truncate'];

/** Names are quoted for SQL. */
interface Standing {
  role: string;
  database: string;
  /** Null if nothing on the search path exists. */
  schema: string | null;
  first_on_path: string | null;
  may_use: boolean;
  may_create: boolean;
  may_make_temporary: boolean;
  has_foreign_ledger: boolean;
}

interface ForeignTable {
  name: string;
  owner: string;
  is_owner_powerful: boolean;
  is_usable: boolean;
  closed_sequences: string[];
}

// current_schema() passes over a schema that the role may not use.
async function readStanding(db: Db): Promise<Standing> {
  const { rows } = await sql<Standing>`
    with path as (
      select place, case when entry = '"$user"' then current_user::text else (parse_ident(entry))[1] end as name,
        entry = '"$user"' as is_implied
      from regexp_split_to_table(current_setting('search_path'), ' *, *') with ordinality as p (entry, place)
      where entry not in ('', '""', '$user')
    ), home as (
      select oid, nspname from pg_namespace where nspname = coalesce(current_schema(),
        (select name from path join pg_namespace on nspname = name order by place limit 1))
    )
    select quote_ident(current_user) as role, quote_ident(current_database()) as database,
      quote_ident(nspname) as schema,
      (select quote_ident(name) from path order by is_implied, place limit 1) as first_on_path,
      has_schema_privilege(home.oid, 'usage') as may_use, has_schema_privilege(home.oid, 'create') as may_create,
      has_database_privilege(current_database(), 'temporary') as may_make_temporary,
      exists (select from pg_class where relnamespace = home.oid and relname = ${LEDGER}
        and not pg_has_role(relowner, 'usage')) as has_foreign_ledger
    from (select) as always left join home on true`.execute(db);
  return rows[0] as Standing;
}

/** Whether a migration is due, told without the ledger, which the role may not be able to read. */
async function isBehind(db: Db, schema: string | null, ours: DumpedTable[]): Promise<boolean> {
  const { rows } = await sql`
    select from json_to_recordset(${JSON.stringify(ours)}) as t (name text, columns text[]), unnest(columns) as wanted
    where not exists (select from pg_class c join pg_attribute on attrelid = c.oid
      where relnamespace = ${schema}::regnamespace and relname = t.name and attname = wanted)`.execute(db);
  return rows.length > 0;
}

/** The schema may hold strangers' tables too. Without `ours`, all those of the ledger's owner count. */
async function foreignTables(db: Db, schema: string | null, ours?: DumpedTable[]): Promise<ForeignTable[]> {
  const names = ours ? [LEDGER, `${LEDGER}_lock`, ...ours.map(({ name }) => name)] : null;
  const { rows } = await sql<ForeignTable>`
    select t.oid::regclass::text as name, quote_ident(rolname) as owner,
      rolsuper or rolcreaterole as is_owner_powerful,
      (select bool_and(has_table_privilege(t.oid, each)) from unnest(${TABLE_RIGHTS}::text[]) each) as is_usable,
      array(select s.oid::regclass::text from pg_depend join pg_class s on s.oid = objid where refobjid = t.oid
        and case when s.relkind = 'S' then not has_sequence_privilege(s.oid, 'select') end) as closed_sequences
    from pg_class t join pg_roles r on r.oid = relowner
    where relnamespace = ${schema}::regnamespace and relkind = 'r' and not pg_has_role(relowner, 'usage')
      and coalesce(relname = any(${names}::text[]), relowner = (
        select relowner from pg_class where relnamespace = t.relnamespace and relname = ${LEDGER}))
    order by relname`.execute(db);
  return rows;
}

function tableGrants(tables: ForeignTable[], role: string): string[] {
  const closed = tables.filter(({ is_usable }) => !is_usable).map(({ name }) => name);
  const sequences = tables.flatMap(({ closed_sequences }) => closed_sequences);
  return [
    ...(closed.length > 0 ? [`GRANT ALL ON TABLE ${closed.join(', ')} TO ${role};`] : []),
    ...(sequences.length > 0 ? [`GRANT ALL ON SEQUENCE ${sequences.join(', ')} TO ${role};`] : []),
  ];
}

/** No right on a table lets a role alter it. Membership of its owner does, but is too much of an administrator. */
function ownerGrants(tables: ForeignTable[], role: string): string[] {
  const statements = tables.map(({ name, owner, is_owner_powerful }) =>
    is_owner_powerful ? `ALTER TABLE ${name} OWNER TO ${role};` : `GRANT ${owner} TO ${role};`,
  );
  return [...new Set(statements)];
}

async function missingGrants(db: Db, standing: Standing, needsOwner: boolean): Promise<string[]> {
  const { role, database, schema, may_use, may_create } = standing;
  const statements: string[] = [];
  if (schema === null)
    statements.push(`CREATE SCHEMA ${standing.first_on_path ?? role} AUTHORIZATION ${role};`);
  else if (!may_use || !may_create)
    statements.push(`GRANT ${may_use ? '' : 'USAGE, '}CREATE ON SCHEMA ${schema} TO ${role};`);
  if (!standing.may_make_temporary) statements.push(`GRANT TEMPORARY ON DATABASE ${database} TO ${role};`);
  if (!standing.has_foreign_ledger) return statements;
  const ours = standing.may_make_temporary
    ? await db.transaction().execute((inner) => tablesOf(inner, Object.keys(MIGRATIONS)))
    : undefined;
  const tables = await foreignTables(db, schema, ours);
  const grants = tableGrants(tables, role);
  // Taking the place of an ordinary owner is the shorter remedy, and the one that outlasts an upgrade.
  const isShorter = grants.length > 0 && !tables.some(({ is_owner_powerful }) => is_owner_powerful);
  const byOwner = needsOwner || isShorter || (ours !== undefined && (await isBehind(db, schema, ours)));
  return [...statements, ...(byOwner ? ownerGrants(tables, role) : grants)];
}

const advice = ({ database }: Standing, statements: string[]): string =>
  `As an administrator, in the database ${database}, run: ${statements.join(' ')}`;

/** For a role that got as far as a start, and would fail later. */
export async function describeMissingRights(db: Db): Promise<string | undefined> {
  const standing = await readStanding(db);
  const statements = await missingGrants(db, standing, false);
  if (statements.length === 0) return undefined;
  return `the role ${standing.role} lacks rights that backups, repairs or upgrades need. ${advice(standing, statements)}`;
}

function denialIn(error: unknown): Error | undefined {
  if (!(error instanceof Error)) return undefined;
  return hasCode(error, DENIED, NO_SCHEMA, READ_ONLY) ? error : denialIn(error.cause);
}

/** For `catch`: a refusal by Postgres gains the statements that end it, and any other error goes on. */
export function withGrants(db: Db): (error: unknown) => Promise<never> {
  return async (error) => {
    const denial = denialIn(error);
    if (!denial) throw error;
    if (hasCode(denial, READ_ONLY)) {
      throw new OperatorError(
        'the database is read-only, as a hosted one is when its disk is full: ' +
          'make room, or turn default_transaction_read_only off',
        { cause: error },
      );
    }
    const standing = await readStanding(db);
    const statements = await missingGrants(db, standing, denial.message.includes('must be owner'));
    if (statements.length === 0) throw error;
    throw new OperatorError(
      `the role ${standing.role} lacks rights in the database (${messageOf(denial)}). ${advice(standing, statements)}`,
      { cause: error },
    );
  };
}
