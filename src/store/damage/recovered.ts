// Chooses which rows of damaged pages are kept. Every one is put on record as doubted.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';
import type { Readability } from './census.js';
import type { DumpedTable } from '../db/dump.js';
import { readableRows, runByPlace } from './page-walk.js';
import { salvagePages } from './salvage.js';
import { quoted, run, scratchTable } from './statements.js';

interface Rules {
  /** The columns that tell one row from another. */
  identity: string;
  /** A page keeps traces of rows that were never committed, and their owners do not exist. */
  owner?: { column: string; key: string; tables: string[] };
  doubts?: string;
}

export const RECOVERY: Record<string, Rules> = {
  updates: {
    identity: 'session_id, seq, hint_head, hint_tail',
    owner: { column: 'session_id', key: 'id', tables: ['sessions', 'session_copies'] },
    doubts: 'doubted_updates',
  },
  teos_appointments: {
    identity: 'user_id, locator',
    owner: { column: 'user_id', key: 'user_id', tables: ['teos_users', 'teos_user_copies'] },
    doubts: 'doubted_appointments',
  },
  invites: { identity: 'id' },
};

/**
 * Fills the temporary table `recovered_TABLE` with the rows of the table's unreadable pages that it does not
 * hold elsewhere. False, with no such table made, if there is nothing to take. Call it in a transaction.
 */
export async function recoverRows(db: Db, table: string, readability: Readability): Promise<boolean> {
  const rules = RECOVERY[table];
  if (!rules) return false;
  const { identity, owner } = rules;
  const readable = (name: string): string => `${readableRows(name, readability.get(name) ?? [])} t`;
  let hasRows = false;
  for await (const { rows } of salvagePages(db, table, readability.get(table) ?? [])) {
    if (!hasRows) await scratchTable(db, 'page_rows', `(like ${table})`);
    hasRows = true;
    await sql`insert into page_rows select * from ${rows}`.execute(db);
  }
  if (!hasRows) return false;

  await scratchTable(db, 'wanted_rows', `as select ${identity} from page_rows with no data`);
  const owners = owner?.tables
    .filter((name) => readability.has(name))
    .map((name) => `${owner.column} in (select ${owner.key} from ${readable(name)})`);
  await runByPlace(
    db,
    `insert into wanted_rows select ${identity} from page_rows where ${owners?.join(' or ') || 'true'}
    except select ${identity} from ${readable(table)}`,
  );
  await scratchTable(
    db,
    `recovered_${table}`,
    `as select distinct on (${identity}) p.* from page_rows p join wanted_rows using (${identity})`,
  );
  return true;
}

/** After `recoverRows`, once the table has been rewritten. Returns how many rows went in. */
export async function keepRecovered(db: Db, table: string): Promise<number> {
  const { identity, doubts } = RECOVERY[table] ?? {};
  if (doubts) {
    await run(
      db,
      `insert into ${doubts} (${identity}) select ${identity} from recovered_${table}
      on conflict (${identity}) do update set is_accepted = false`,
    );
  }
  return run(db, `insert into ${table} select * from recovered_${table} on conflict do nothing`);
}

/**
 * For a backup: the query `readable` with what the `recovered` tables add to this one, which is their rows or
 * the doubts about them. Undefined if they add nothing.
 */
export function recoveredRows(
  { name, columns }: DumpedTable,
  recovered: string[],
  readable: string,
): string | undefined {
  if (recovered.includes(name))
    return `${readable} union all select ${quoted(...columns)} from recovered_${name}`;
  const source = recovered.find((table) => RECOVERY[table]?.doubts === name);
  if (source === undefined) return undefined;
  const identity = RECOVERY[source]?.identity;
  return `select distinct on (${identity}) * from (
    ${readable} union all select ${identity}, false from recovered_${source}) doubts order by ${identity}, is_accepted`;
}
