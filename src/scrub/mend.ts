// Mends tables and indexes. Each mend commits together with its request to read blocks again.
import { hasCode } from '../common/errors.js';
import type { Db } from '../store/db/database.js';
import type { Readability } from '../store/damage/census.js';
import { isDamage } from '../store/db/damage-errors.js';
import { hasLostRows, type Finding } from '../store/damage/findings.js';
import { copyToNewFiles, rebuildIndexes, replaceSequence, rewriteTable } from '../store/damage/rebuild.js';
import { keepRecovered, recoverRows } from '../store/damage/recovered.js';
import { stepBackOverLostBlocks, type Rereading } from '../store/damage/rereading.js';
import { roleOf, type TableModel } from '../store/damage/schema.js';
import { lockingTransaction, run } from '../store/damage/statements.js';
import { recordLostPages } from '../store/damage/tears.js';
import type { Site, TableReport } from './inspect.js';

export interface Mending extends Site {
  rereading: Rereading;
  /** What has been done, in words. */
  done: string[];
  /** The tables whose indexes have been made anew. */
  reindexed: Set<string>;
  /** The operator has asked for a repair, so unreadable pages of backups may be given up. */
  isRepair: boolean;
}

// The mending of every other table writes to these.
const FIRST = ['scanned_blocks', 'rescans', 'losses'];
const UNIQUE_VIOLATION = '23505';

/** Whether the tower would do something about this by itself. */
export function isSelfMendable(finding: Finding, { readability }: TableReport): boolean {
  if (roleOf(finding.table) !== 'backups' || finding.kind === 'closed' || finding.kind === 'counter')
    return true;
  // An index cannot be built over an unreadable page.
  const hasBadPage = readability.get(finding.table)?.some(({ slot }) => slot === undefined);
  return finding.kind !== 'unreadable' && !hasBadPage;
}

async function makeUpFor(db: Db, { rereading }: Mending, table: string, hasLost: boolean): Promise<void> {
  const role = roleOf(table);
  if (hasLost && table === 'scanned_blocks') await stepBackOverLostBlocks(db);
  if (hasLost) await recordLostPages(db, table);
  if (hasLost && role === 'bookkeeping') await rereading.allOpenBreaches(db);
  else if (role === 'bookkeeping' || role === 'backups') await rereading.sinceSound(db);
}

/** False if the table's own rows stand in the way. */
export async function reindex(mending: Mending, table: TableModel, hasLost: boolean): Promise<boolean> {
  try {
    await lockingTransaction(mending.db, mending.pace, async (db) => {
      await rebuildIndexes(db, table);
      await makeUpFor(db, mending, table.name, hasLost);
    });
  } catch (error) {
    if (isDamage(error) || hasCode(error, UNIQUE_VIOLATION)) return false;
    throw error;
  }
  mending.reindexed.add(table.name);
  mending.done.push(`rebuilt the indexes of ${table.name}`);
  return true;
}

async function rewrite(
  mending: Mending,
  table: TableModel,
  readability: Readability,
  hasVanished: boolean,
): Promise<void> {
  const { name } = table;
  const recovered = await lockingTransaction(mending.db, mending.pace, async (db) => {
    let hasRecovered = false;
    const left = await rewriteTable(db, table, mending.pace, async (unreadable) => {
      hasRecovered = await recoverRows(db, name, new Map(readability).set(name, unreadable));
    });
    const count = hasRecovered ? await keepRecovered(db, name) : 0;
    await makeUpFor(db, mending, name, hasVanished || left.length > 0);
    return count;
  });
  readability.set(name, []);
  mending.reindexed.add(name);
  const taken = recovered > 0 ? `, with rows taken from damaged pages: ${recovered}` : '';
  mending.done.push(`rebuilt table ${name} from what could be read${taken}`);
}

/** Leaves behind what Postgres remembers of a file that was cut short. */
export async function renewFiles(mending: Mending, table: string): Promise<void> {
  await copyToNewFiles(mending.db, table, mending.pace);
  await lockingTransaction(mending.db, mending.pace, (db) => makeUpFor(db, mending, table, true));
  mending.done.push(`copied table ${table} to new files`);
}

/** Without the index the table can be read again, if slowly. A repair makes it anew. */
async function setAside(mending: Mending, table: TableModel, name: string): Promise<void> {
  const index = table.indexes.find((each) => each.name === name);
  if (!index) return;
  await lockingTransaction(mending.db, mending.pace, (db) => run(db, index.drop));
  mending.done.push(`dropped index ${name}, which cannot be rebuilt until ${table.name} is repaired`);
}

async function mendTable(
  mending: Mending,
  table: TableModel,
  findings: Finding[],
  report: TableReport,
): Promise<void> {
  const of = (...kinds: Finding['kind'][]): Finding | undefined =>
    findings.find(({ kind }) => kinds.includes(kind));
  const mayRewrite = mending.isRepair || roleOf(table.name) !== 'backups';
  const hasVanished = of('vanished') !== undefined;
  const renumber = async (): Promise<void> => {
    await lockingTransaction(mending.db, mending.pace, (db) => replaceSequence(db, table));
    mending.done.push(`replaced the sequence of ${table.name}`);
  };
  // Its sequence comes first, as mending `rescans` adds a row to it; but a closed table cannot be searched yet.
  if (of('counter') && !of('closed')) await renumber();
  if (of('cut') && !of('unreadable', 'closed')) return renewFiles(mending, table.name);
  if (!of('unreadable', 'vanished', 'index', 'closed')) return;

  // Rewriting also clears away the bookkeeping that referred to the lost rows.
  const needsRewrite = roleOf(table.name) === 'backups' ? of('unreadable') : findings.some(hasLostRows);
  if (!(mayRewrite && needsRewrite) && (await reindex(mending, table, hasVanished))) return;
  const closed = of('closed');
  if (mayRewrite) await rewrite(mending, table, report.readability, hasVanished);
  else if (closed) await setAside(mending, table, closed.relation);
}

/** False if there was nothing that it could do. */
export async function mendTables(mending: Mending, report: TableReport): Promise<boolean> {
  const before = mending.done.length;
  const findings = report.findings.filter((each) => mending.isRepair || isSelfMendable(each, report));
  const rank = ({ name }: TableModel): number =>
    FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length + Number(roleOf(name) === 'backups');
  for (const table of mending.tables.toSorted((a, b) => rank(a) - rank(b))) {
    const own = findings.filter((each) => each.table === table.name);
    if (own.length === 0) continue;
    mending.pace.stage(`Mending ${table.name}`);
    await mendTable(mending, table, own, report);
  }
  return mending.done.length > before;
}
