// Checks the files under some tables. It comes before any other reading, which could push out of Postgres's
// memory the last sound copy of a page.
import type { Db } from '../store/db/database.js';
import * as disk from '../store/damage/disk-check.js';
import { onDamage } from '../store/db/damage-errors.js';
import {
  formatSpans,
  indexFinding,
  unreadableFinding,
  vanishedFinding,
  type Finding,
  type Span,
} from '../store/damage/findings.js';
import { copyToNewFiles } from '../store/damage/rebuild.js';
import { isIndex, relationsOf, type Relation } from '../store/damage/relations.js';
import type { TableModel } from '../store/damage/schema.js';
import type { Pace } from '../store/damage/statements.js';

export interface DiskReport {
  findings: Finding[];
  /** Pages that were bad on disk and have been written again from memory. That cannot wait for a repair. */
  rescued: string[];
  isDiskChecked: boolean;
}

type Checked = disk.DiskFaults & { table: TableModel; relation: Relation };

async function findWiped(db: Db, { table, relation, blank }: Checked, all: Checked[]): Promise<Span[]> {
  const whole = table.indexes.filter(({ predicate }) => predicate === null).map(({ name }) => name);
  const witness = all.find((each) => whole.includes(each.relation.name) && each.unreadable.length === 0);
  if (blank.length === 0 || !witness) return [];
  // A witness that is damaged itself is found by the check of the indexes.
  return disk.findWiped(db, relation, witness.relation, blank).catch(onDamage(() => []));
}

async function judge(db: Db, checked: Checked, all: Checked[]): Promise<Finding[]> {
  const { table, relation } = checked;
  if (relation.kind === 'heap') {
    const wiped = await findWiped(db, checked, all);
    return wiped.length > 0 ? [vanishedFinding(table.name, `page ${formatSpans(wiped)} is all zeros`)] : [];
  }
  const bad = [...checked.unreadable, ...(isIndex(relation) ? checked.stale : [])];
  if (isIndex(relation))
    return bad.length > 0
      ? [indexFinding(table.name, relation.name, `page ${formatSpans(bad)} is bad on disk`)]
      : [];
  if (await disk.isFileMissing(db, relation))
    return [unreadableFinding(table.name, 'the file of its large values is missing')];
  return bad.length > 0
    ? [unreadableFinding(table.name, `page ${formatSpans(bad)} of its large values cannot be read`)]
    : [];
}

/** False if the table has other pages that cannot be read, which leaves the matter to a repair. */
async function rescue(db: Db, { table, relation, stale }: Checked, pace: Pace): Promise<boolean> {
  const write = async (): Promise<boolean> => {
    if (relation.kind === 'heap') {
      await disk.touchPages(db, table.name, stale);
      await disk.flushPages(db);
      if ((await disk.stillStale(db, relation, stale)).length === 0) return true;
    }
    await copyToNewFiles(db, table.name, pace);
    return true;
  };
  return write().catch(onDamage(() => false));
}

/** Of the tables that have lost rows, those whose file has got pages back from memory. */
export async function rescueCutFiles(db: Db, tables: TableModel[], findings: Finding[]): Promise<string[]> {
  const rescued: string[] = [];
  for (const { name, indexes } of tables) {
    const index = indexes.find(({ predicate }) => predicate === null);
    const hasVanished = findings.some(({ kind, table }) => kind === 'vanished' && table === name);
    if (index && hasVanished && (await disk.touchCutPages(db, name, index.keys)))
      rescued.push(`the file of ${name} was cut short, and pages of it are written again from memory`);
  }
  return rescued;
}

export async function checkDisk(db: Db, tables: TableModel[], pace: Pace): Promise<DiskReport> {
  const files: { table: TableModel; relation: Relation }[] = [];
  for (const table of tables) {
    for (const relation of await relationsOf(db, table.name))
      if (relation.kind !== 'sequence') files.push({ table, relation });
  }
  pace.stage(
    'Checking pages on disk',
    files.reduce((sum, { relation }) => sum + relation.pages, 0),
  );
  const all: Checked[] = [];
  for (const file of files) all.push({ ...file, ...(await disk.checkOnDisk(db, file.relation, pace)) });

  const suspects = all.filter(({ stale }) => stale.length > 0);
  // Unless they are flushed, pages that are merely new would pass for bad ones.
  const isComplete = suspects.length === 0 || (await disk.flushPages(db));
  for (const each of suspects)
    each.stale = isComplete ? await disk.stillStale(db, each.relation, each.stale) : [];

  const report: DiskReport = { findings: [], rescued: [], isDiskChecked: isComplete };
  for (const each of all) report.findings.push(...(await judge(db, each, all)));
  for (const each of all.filter(({ stale, relation }) => stale.length > 0 && !isIndex(relation))) {
    const place = `page ${formatSpans(each.stale)}${each.relation.kind === 'toast' ? ' of the large values' : ''}`;
    if (await rescue(db, each, pace))
      report.rescued.push(`${place} of ${each.table.name} was bad on disk, and is written again from memory`);
    else
      report.findings.push(
        unreadableFinding(each.table.name, `${place} is bad on disk, and sound only in memory`),
      );
  }
  return report;
}
