// Which tables have lost pages since the store was last sound. Only their old indexes show that, and a mend or a
// restore makes new ones long before a repair has to judge an owner whose counter is lost.
import type { Db } from '../db/database.js';
import { ifRecordable, openLosses } from './records.js';
import { roleOf } from './schema.js';
import { literal, run, select } from './statements.js';

/** For pages that are seen to be lost, or may be. They may yet be put back, so this raises no alarm. */
export async function noteTear(db: Db, table: string): Promise<void> {
  const note = `insert into losses (kind, name, is_open) values ('tear', ${literal(table)}, false) on conflict do nothing`;
  await ifRecordable(db, (inner) => run(inner, note));
}

/** For pages that are given up, in the transaction that does so. */
export async function recordLostPages(db: Db, table: string): Promise<void> {
  await noteTear(db, table);
  // Nothing counts the rows of these, or brings them back.
  if (roleOf(table) === 'record' || table === 'invites')
    await run(db, openLosses('table', `select ${literal(table)}`, null));
}

export async function listTears(db: Db): Promise<string[]> {
  const rows = await ifRecordable(db, (inner) =>
    select<{ name: string }>(inner, "select name from losses where kind = 'tear'"),
  );
  return rows?.map(({ name }) => name) ?? [];
}

/** Call it once a scrub has found every owner whole. */
export async function forgetTears(db: Db): Promise<void> {
  await run(db, "delete from losses where kind = 'tear'");
}
