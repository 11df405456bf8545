// Builds a table or its indexes anew. Postgres has no way to drop one bad page for good, so a table is
// emptied into new files and filled again with what could be read, all in the caller's transaction.
import { sql } from 'kysely';
import { hasCode } from '../../common/errors.js';
import type { Db } from '../db/database.js';
import { rowsAroundDamage } from './around.js';
import { isDamage, onDamage } from '../db/damage-errors.js';
import { findUnreadable, readableRows, runByPlace, type Unreadable } from './page-walk.js';
import { relationsOf } from './relations.js';
import { isSuperuser } from './salvage.js';
import { roleOf, type ForeignKey, type TableModel } from './schema.js';
import {
  attempt,
  literal,
  LOCK_PATIENCE,
  quoted,
  run,
  scratchTable,
  select,
  untilLocked,
  type Pace,
} from './statements.js';

const FOREIGN_KEY_VIOLATION = '23503';
// The last numbers may have gone to rows that are deleted or lost, and none may be given out twice.
const SPARE_NUMBERS = 1_000_000;

export async function dropForeignKeys(db: Db, keys: ForeignKey[]): Promise<void> {
  for (const { table, name } of keys)
    await run(db, `alter table ${quoted(table)} drop constraint if exists ${quoted(name)}`);
}

/**
 * Puts back those that are missing. Bookkeeping that has lost its parent row goes. Other orphans stay, since a
 * repair may bring their parent back, and until then the key holds for new rows only.
 */
export async function restoreForeignKeys(db: Db, keys: ForeignKey[]): Promise<void> {
  for (const { table, name, definition, isOrphan } of keys) {
    const { rows } = await sql<{ convalidated: boolean }>`
      select convalidated from pg_constraint where conrelid = quote_ident(${table})::regclass and conname = ${name}
    `.execute(db);
    if (rows[0]?.convalidated) continue;
    const alter = `alter table ${quoted(table)}`;
    if (rows.length === 0) await run(db, `${alter} add constraint ${quoted(name)} ${definition} not valid`);
    await attempt(db, async (inner) => {
      if (roleOf(table) === 'bookkeeping')
        await run(inner, `delete from ${quoted(table)} child where ${isOrphan}`);
      await run(inner, `${alter} validate constraint ${quoted(name)}`);
    }).catch((error: unknown) => {
      if (!hasCode(error, FOREIGN_KEY_VIOLATION) && !isDamage(error)) throw error;
    });
  }
}

/** Also makes those that are missing. It fails on damage if the table has an unreadable page. */
export async function rebuildIndexes(db: Db, table: TableModel): Promise<void> {
  await run(db, `reindex table ${quoted(table.name)}`);
  const present = (await relationsOf(db, table.name)).map(({ name }) => name);
  const missing = table.indexes.filter(({ name }) => !present.includes(name));
  for (const { drop, create } of missing) await run(db, `${drop}; ${create}`);
  if (missing.length > 0) await restoreForeignKeys(db, table.foreignKeys);
}

/** Large values are found through an index of their own, and must not be given up for its fault. */
async function rebuildToastIndex(db: Db, table: string): Promise<void> {
  const index = (await relationsOf(db, table)).find(({ kind }) => kind === 'toast-index');
  if (!index) return;
  const target = (await isSuperuser(db)) ? `index ${index.qualified}` : `table ${quoted(table)}`;
  // If the values' own pages are damaged, the old index is the best that there is.
  await attempt(db, (inner) => run(inner, `reindex ${target}`)).catch(onDamage(() => undefined));
}

/** Returns what was left behind. `beforeEmptying` is the last chance to read the old files. */
export async function rewriteTable(
  db: Db,
  table: TableModel,
  pace: Pace,
  beforeEmptying?: (unreadable: Unreadable[]) => Promise<void>,
): Promise<Unreadable[]> {
  const [name, columns] = [quoted(table.name), quoted(...table.columns)];
  await run(db, `lock table ${name}`);
  await dropForeignKeys(db, table.foreignKeys);
  for (const { drop } of table.indexes) await run(db, drop);
  await rebuildToastIndex(db, table.name);
  const unreadable = await findUnreadable(db, table.name, pace);
  await scratchTable(db, 'kept_rows', `as select ${columns} from (select (null::${name}).*) t with no data`);
  await runByPlace(
    db,
    `insert into kept_rows select ${columns} from ${readableRows(table.name, unreadable)} t`,
  );
  await beforeEmptying?.(unreadable);
  await run(db, `truncate ${name}`);

  const fill = `insert into ${name} (${columns}) overriding system value select * from kept_rows`;
  const indexes = table.indexes.map(({ create }) => create);
  // A damaged index may have let a row in twice. No backup is dropped for that: the repair fails instead.
  const statements =
    roleOf(table.name) === 'backups' ? [fill, ...indexes] : [...indexes, `${fill} on conflict do nothing`];
  for (const statement of [...statements, 'drop table kept_rows', `analyze ${name}`])
    await run(db, statement);
  await restoreForeignKeys(db, table.foreignKeys);
  return unreadable;
}

/** Writes new files from the pages as Postgres has them. It loses nothing: an unreadable page fails it. */
export async function copyToNewFiles(db: Db, table: string, pace: Pace): Promise<void> {
  await run(db, `set ${LOCK_PATIENCE}`);
  await untilLocked(pace, () => run(db, `vacuum full ${quoted(table)}`)).finally(() =>
    run(db, 'set lock_timeout = 0'),
  );
}

/** Gives the table a new sequence, which starts well past its rows. */
export async function replaceSequence(db: Db, { name, identity }: TableModel): Promise<void> {
  if (identity === null) return;
  const [column, table] = [quoted(identity), quoted(name)];
  const [always] = await select(
    db,
    `select from pg_attribute where attrelid = ${literal(table)}::regclass and attidentity = 'a'`,
  );
  await run(db, `alter table ${table} alter column ${column} drop identity`);
  let highest = 0;
  for await (const { id } of rowsAroundDamage<{ id: number }>(db, name, {
    columns: sql`${sql.id(identity)} as id`,
    salvage: false,
  }))
    highest = Math.max(highest, id);
  await run(
    db,
    `alter table ${table} alter column ${column}
    add generated ${always ? 'always' : 'by default'} as identity (start with ${highest + SPARE_NUMBERS})`,
  );
  // A backup saves the position only of a sequence that has been used.
  await run(db, `select nextval(pg_get_serial_sequence(${literal(table)}, ${literal(identity)}))`);
}
