// The two tables without which no command gets as far as a scrub: the list of migrations, and the tower's row.
// Both can be made again from what is known elsewhere.
import { sql } from 'kysely';
import { MIGRATIONS } from '../../../migrations/index.js';
import type { Network } from '../../../wire/networks.js';
import type { Db } from '../db/database.js';
import { tablesOf } from '../db/dump.js';
import { appliedMigrations, LEDGER, prepareDatabase } from '../db/migrate.js';
import { requestRescan } from '../watch/rescans.js';
import { onDamage } from '../db/damage-errors.js';
import { rebuildIndexes, rewriteTable } from './rebuild.js';
import { LONGEST_DELAY } from './rereading.js';
import { BULK_TABLES, modelOf, roleOf } from './schema.js';
import { attempt, avoid, FULL_SPEED, peek, run, select } from './statements.js';
import { noteTear } from './tears.js';

export interface Home {
  network: Network;
  /** The database's id, as the data directory has noted it. */
  readId(): Promise<string | undefined>;
}

const hasRow = (db: Db, query: string): Promise<boolean> =>
  peek(db, (inner) => select(inner, query)).then(
    (rows) => rows.length > 0,
    onDamage(() => false),
  );

/** The longest run of migrations whose every column is there. */
async function inferMigrations(db: Db): Promise<string[]> {
  for (const names = Object.keys(MIGRATIONS); names.length > 0; names.pop()) {
    const { rows } = await sql`
      select from json_to_recordset(${JSON.stringify(await tablesOf(db, names))}) as t (name text, columns text[]),
        unnest(columns) as wanted
      where not exists (select from pg_attribute where attrelid = to_regclass(quote_ident(name)) and attname = wanted)
    `.execute(db);
    if (rows.length === 0) return names;
  }
  return [];
}

async function rewriteLedger(db: Db): Promise<void> {
  await attempt(db, async (inner) => {
    await run(inner, `truncate ${LEDGER}, ${LEDGER}_lock`);
    await sql`
      insert into ${sql.id(LEDGER)} (name, timestamp)
      select unnest(${await inferMigrations(inner)}::text[]), ${new Date().toISOString()}`.execute(inner);
  });
}

async function rewriteTowerRow(db: Db, home: Home): Promise<void> {
  const id = await home.readId();
  await attempt(db, async (inner) => {
    await run(inner, 'lock table tower');
    await attempt(inner, (each) => run(each, 'reindex table tower')).catch(onDamage(() => undefined));
    if (await hasRow(inner, 'select from tower')) return;
    // Its age says how far back a reading of the chain from scratch must go.
    const oldest =
      'select least((select min(created_at) from sessions), min(created_at)) as since from teos_users';
    const [found] = await peek(inner, (each) => select<{ since: Date | null }>(each, oldest)).catch(
      onDamage(() => []),
    );
    await run(inner, 'truncate tower');
    await inner
      .insertInto('tower')
      .values({ id, network: home.network, created_at: found?.since ?? undefined })
      .execute();
  });
}

async function isTowerRowSound(db: Db): Promise<boolean> {
  // A new database's table is empty too, but then its index has never had an entry.
  const isNew = `select from pg_class where oid = 'tower_pkey'::regclass and pg_relation_size('tower') = 0
    and pg_relation_size(oid) = current_setting('block_size')::int and not exists (select from tower)`;
  const byIndex = (inner: Db): Promise<boolean> =>
    avoid(inner, 'seqscan').then(() => hasRow(inner, 'select network from tower where singleton'));
  return (await peek(db, byIndex)) || hasRow(db, isNew);
}

/** Says what it mended. It changes nothing in a database that is sound, new or not ours. */
export async function mendFoundations(db: Db, home: Home): Promise<string[]> {
  const isOurs = `select where to_regclass('${LEDGER}') is not null and to_regclass('session_gaps') is not null`;
  if (!(await hasRow(db, isOurs))) return [];
  const mended: string[] = [];
  if ((await appliedMigrations(db).catch(onDamage(() => []))).length === 0) {
    await rewriteLedger(db);
    mended.push('rewrote the damaged list of migrations');
  }
  if (!(await isTowerRowSound(db))) {
    await rewriteTowerRow(db, home);
    mended.push("rebuilt the tower's own damaged row");
  }
  return mended;
}

/** A migration may read any table, and comes before the first scrub. */
async function mendForMigration(db: Db): Promise<void> {
  const migrations = await appliedMigrations(db);
  await attempt(db, async (inner) => {
    await run(inner, `truncate ${LEDGER}_lock; reindex table ${LEDGER}`);
    for (const table of await modelOf(inner, migrations)) {
      if (roleOf(table.name) === 'bookkeeping' || roleOf(table.name) === 'disposable')
        await rewriteTable(inner, table, FULL_SPEED);
      else await attempt(inner, (each) => rebuildIndexes(each, table)).catch(onDamage(() => undefined));
    }
    await requestRescan(inner, { blocksBack: LONGEST_DELAY });
  });
}

/** `prepareDatabase`, for a database that may be damaged. Says what it mended on the way. */
export async function prepareDespiteDamage(db: Db, home: Home): Promise<string[]> {
  const mended = await mendFoundations(db, home);
  await prepareDatabase(db, home.network).catch(
    onDamage(async () => {
      await mendForMigration(db);
      mended.push('rebuilt damaged bookkeeping that kept the database from being migrated');
      await prepareDatabase(db, home.network);
      // Their indexes are new, and nobody has asked the old ones.
      for (const table of BULK_TABLES) await noteTear(db, table);
    }),
  );
  return mended;
}
