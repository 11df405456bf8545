// Brings a database up to this release's schema, and refuses one that is not ours to use.
import { Migrator, sql } from 'kysely';
import { MIGRATIONS } from '../../../migrations/index.js';
import type { Network } from '../../../wire/networks.js';
import { messageOf, OperatorError } from '../../common/errors.js';
import type { Db } from './database.js';

export const LEDGER = 'bartizan_migration';

/** The names of the migrations that have run, in order. Empty for a new database. */
export async function appliedMigrations(db: Db): Promise<string[]> {
  const ledger = await sql<{ found: boolean }>`select to_regclass(${LEDGER}) is not null as found`.execute(
    db,
  );
  if (!ledger.rows[0]?.found) return [];
  const { rows } = await sql<{ name: string }>`select name from ${sql.id(LEDGER)} order by name`.execute(db);
  return rows.map(({ name }) => name);
}

/** Runs the missing migrations, up to `last` if given. Kysely holds an advisory lock meanwhile. */
export async function migrateSchema(db: Db, last?: string): Promise<void> {
  const { rows } = await sql<{ schema: string | null }>`select current_schema() as schema`.execute(db);
  const migrator = new Migrator({
    db,
    provider: { getMigrations: () => Promise.resolve(MIGRATIONS) },
    migrationTableSchema: rows[0]?.schema ?? undefined,
    migrationTableName: LEDGER,
    migrationLockTableName: `${LEDGER}_lock`,
  });
  const { error } = await (last === undefined ? migrator.migrateToLatest() : migrator.migrateTo(last));
  if (error) throw new OperatorError(`cannot migrate the database: ${messageOf(error)}`, { cause: error });
}

async function requireNetwork(db: Db, network: Network): Promise<void> {
  const tower = await db.selectFrom('tower').select('network').executeTakeFirst();
  if (tower && tower.network !== network) {
    throw new OperatorError(
      `the database belongs to a ${tower.network} tower, and this one is on ${network}`,
    );
  }
}

export async function prepareDatabase(db: Db, network: Network): Promise<void> {
  const applied = await appliedMigrations(db);
  const unknown = applied.find((name) => !Object.hasOwn(MIGRATIONS, name));
  if (unknown !== undefined) {
    throw new OperatorError(
      `the database has a newer schema (migration ${unknown}): upgrade Bartizan to open it`,
    );
  }
  // Checked before migrating too, so that a refused database is left as it was.
  if (applied.length > 0) await requireNetwork(db, network);
  if (applied.length < Object.keys(MIGRATIONS).length) await migrateSchema(db);
  await db
    .insertInto('tower')
    .values({ network })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  await requireNetwork(db, network);
}
