// What a backup does about damage: it finds out what cannot be read or is missing, and saves all the rest.
import { closedTables, inspectTables, readTables, tornTables, type Site } from '../scrub/inspect.js';
import { listDamage } from '../scrub/summary.js';
import { takeCensus, type Census, type Readability } from '../store/damage/census.js';
import { onDamage } from '../store/db/damage-errors.js';
import { hasLostRows, type Finding } from '../store/damage/findings.js';
import { clearUnfound } from '../store/damage/index-check.js';
import { BlockedByIndex, readableRows, readByPlace, whyClosed } from '../store/damage/page-walk.js';
import { rebuildIndexes, replaceSequence } from '../store/damage/rebuild.js';
import { recoveredRows, recoverRows, RECOVERY } from '../store/damage/recovered.js';
import { BULK_TABLES, type TableModel } from '../store/damage/schema.js';
import { lockingTransaction, quoted, run, type Pace } from '../store/damage/statements.js';
import { listTears, noteTear } from '../store/damage/tears.js';
import type { Db } from '../store/db/database.js';
import { copyTarget } from '../store/db/dump.js';

export interface Survey {
  /** In words. Empty for a sound store. */
  damage: string[];
  census: Census;
  /** The tables that have lost pages, or may have. */
  torn: string[];
  /** What to hand to COPY for this table. */
  sourceOf: (table: TableModel) => string;
}

interface Prepared {
  mended: string[];
  vanished: Finding[];
  torn: string[];
}

/** Says what it did. Each round opens the table, or takes one index out of the way. */
async function reopen(db: Db, table: TableModel, pace: Pace): Promise<string[]> {
  try {
    await whyClosed(db, table.name);
    return [];
  } catch (error) {
    if (!(error instanceof BlockedByIndex)) throw error;
    const { name } = error.index;
    if (BULK_TABLES.includes(table.name)) await noteTear(db, table.name);
    const drop = table.indexes.find((index) => index.name === name)?.drop;
    return lockingTransaction(db, pace, (inner) => rebuildIndexes(inner, table)).then(
      () => [`index ${name} was damaged, and has been rebuilt`],
      onDamage(async (cause) => {
        if (drop === undefined) throw cause;
        await lockingTransaction(db, pace, (inner) => run(inner, drop));
        return [
          `index ${name} was damaged, and is dropped until a repair`,
          ...(await reopen(db, table, pace)),
        ];
      }),
    );
  }
}

/** Before the snapshot. It mends what would keep the backup from starting, and looks for silent losses. */
export async function prepare(site: Site): Promise<Prepared> {
  const { db, tables, pace } = site;
  const mended: string[] = [];
  for (const table of tables) mended.push(...(await reopen(db, table, pace)));
  // The large tables have their counters, unless those are lost, and the others only their indexes.
  const reports = [await inspectTables(site, [], BULK_TABLES)];
  const listTorn = (): string[] => reports.flatMap((report) => tornTables(tables, report));
  const torn = [...listTorn(), ...(await listTears(db))];
  if (torn.includes('sessions') || torn.includes('teos_users'))
    reports.push(
      await inspectTables({ ...site, tables: tables.filter(({ name }) => BULK_TABLES.includes(name)) }, []),
    );
  const findings = reports.flatMap((report) => report.findings);
  for (const table of tables) {
    if (!findings.some((each) => each.kind === 'counter' && each.table === table.name)) continue;
    await lockingTransaction(db, pace, (inner) => replaceSequence(inner, table));
    mended.push(`the sequence of ${table.name} was damaged, and has been replaced`);
  }
  mended.push(...reports.flatMap(({ rescued }) => rescued));
  return { mended, vanished: findings.filter(({ kind }) => kind === 'vanished'), torn: listTorn() };
}

/** Recovered rows go in only where the schema can mark them as doubted. */
async function recoverAll(db: Db, readability: Readability): Promise<string[]> {
  const recovered: string[] = [];
  for (const [table, { doubts }] of Object.entries(RECOVERY)) {
    if ((doubts === undefined || readability.has(doubts)) && (await recoverRows(db, table, readability)))
      recovered.push(table);
  }
  return recovered;
}

/** Call it in the backup's snapshot. */
export async function survey(site: Site, { vanished, torn }: Prepared): Promise<Survey> {
  const { db } = site;
  const { findings, readability } = await readTables(site);
  await clearUnfound(db);
  const census = await takeCensus(db, readability, closedTables(findings));
  const recovered = await recoverAll(db, readability);
  await readByPlace(db);
  return {
    damage: listDamage([...findings, ...vanished], census),
    census,
    torn: [...new Set([...torn, ...findings.filter(hasLostRows).map(({ table }) => table)])],
    sourceOf(table) {
      const unreadable = readability.get(table.name) ?? [];
      const readable = `select ${quoted(...table.columns)} from ${readableRows(table.name, unreadable)} t`;
      const extra = recoveredRows(table, recovered, readable);
      if (extra !== undefined) return `(${extra})`;
      return unreadable.length > 0 ? `(${readable})` : copyTarget(table);
    },
  };
}
