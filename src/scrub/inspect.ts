// One look at the store: its files, its rows, its indexes, and the count of every owner's backups.
import type { Db } from '../store/db/database.js';
import { takeCensus, type Census, type Readability } from '../store/damage/census.js';
import { hasChecksums, prepareDiskCheck } from '../store/damage/disk-check.js';
import { doubtAlteredAppointments, doubtUnfoundUpdates, judgeAppointments } from '../store/damage/doubts.js';
import { onDamage, tellsOfCutFile } from '../store/db/damage-errors.js';
import {
  closedFinding,
  cutFinding,
  hasLostRows,
  indexFinding,
  findingsOfPlaces,
  type Finding,
} from '../store/damage/findings.js';
import {
  checkSequence,
  clearUnfound,
  compareIndex,
  HINT_INDEXES,
  probeHints,
} from '../store/damage/index-check.js';
import { BlockedByIndex, findUnreadable, isFileLost, whyClosed } from '../store/damage/page-walk.js';
import { blame, countPages, isIndex, relationsOf } from '../store/damage/relations.js';
import { BULK_TABLES, type TableModel } from '../store/damage/schema.js';
import { inSnapshot, type Pace } from '../store/damage/statements.js';
import { noteTear } from '../store/damage/tears.js';
import { checkDisk, rescueCutFiles, type DiskReport } from './disk.js';
import { judgeSignature } from './signatures.js';

export interface Site {
  /** One connection, since the work shares temporary tables. */
  db: Db;
  tables: TableModel[];
  pace: Pace;
}

export interface TableReport extends DiskReport {
  /** A table that an index has closed is left out. */
  readability: Readability;
}

export interface Inspection extends TableReport {
  census: Census;
  /** What could not be proved here. */
  limits: string[];
}

const NO_CHECKSUMS =
  'This Postgres has no data checksums. Rows are counted and looked up, and teos signatures checked, but a ' +
  "changed bit in an lnd update's blob, or in the second half of its hint, cannot be seen";
const NO_DISK_CHECK =
  'Pages were not checked in their files, which takes a superuser, the pageinspect library and a checkpoint. ' +
  "A page that is bad on disk goes unseen while Postgres has it in memory, as may a zeroed page of the watcher's bookkeeping";

async function sumPages(db: Db, tables: string[]): Promise<number> {
  let pages = 0;
  for (const table of tables) pages += await countPages(db, table);
  return pages;
}

/** Reads every row of `tables`, but of those in `skipped` only opens the table. */
export async function readTables(
  { db, tables, pace }: Site,
  skipped: string[] = [],
): Promise<Pick<TableReport, 'findings' | 'readability'>> {
  const names = tables.map(({ name }) => name);
  const findings: Finding[] = [];
  const readability: Readability = new Map();
  pace.stage(
    'Reading pages',
    await sumPages(
      db,
      names.filter((name) => !skipped.includes(name)),
    ),
  );
  for (const name of names) {
    try {
      if (skipped.includes(name)) await whyClosed(db, name);
      else readability.set(name, await findUnreadable(db, name, pace));
      findings.push(...findingsOfPlaces(name, readability.get(name) ?? []));
    } catch (error) {
      if (!(error instanceof BlockedByIndex)) throw error;
      findings.push(closedFinding(name, error.index.name, error.message));
    }
  }
  return { findings, readability };
}

async function checkIndexes(
  { db, pace }: Site,
  table: TableModel,
  report: TableReport,
  signs: string[],
): Promise<Finding[]> {
  const { name } = table;
  const relations = await relationsOf(db, name);
  const unreadable = report.readability.get(name);
  const found: Finding[] = [];
  // An index that has failed a query is not trusted again, even if nothing here meets the fault.
  for (const sign of new Set([...signs, ...(unreadable ?? []).map(({ cause }) => cause)])) {
    const culprit = blame(sign, relations);
    if (culprit && isIndex(culprit)) found.push(indexFinding(name, culprit.name, sign));
    else if (culprit && tellsOfCutFile(sign)) found.push(cutFinding(name, sign));
  }
  for (const relation of relations) {
    if (relation.kind === 'sequence') found.push(...(await checkSequence(db, name, relation)));
    if (relation.kind === 'toast-index' && relation.pages === 0)
      found.push(indexFinding(name, relation.name, 'its file is empty or missing'));
  }
  const heap = relations.find(({ kind }) => kind === 'heap');
  if (!unreadable || !heap || isFileLost(unreadable)) return found;
  for (const index of table.indexes) {
    if (!relations.some((each) => each.name === index.name))
      found.push(indexFinding(name, index.name, 'it is missing'));
    else if (index.name === HINT_INDEXES[name]?.index)
      found.unshift(...(await probeHints(db, heap, unreadable, pace)));
    else if (unreadable.every(({ slot }) => slot !== undefined))
      found.push(...(await compareIndex(db, name, index, relations)));
    await pace.step(0);
  }
  return found;
}

/** The first finding about a relation is the most telling. */
function distinct(findings: Finding[]): Finding[] {
  const keyOf = ({ kind, relation }: Finding): string => `${kind === 'closed' ? 'index' : kind} ${relation}`;
  return findings.filter((each, at) => findings.findIndex((other) => keyOf(other) === keyOf(each)) === at);
}

async function lookAtTables(site: Site, signs: string[], skipped: string[]): Promise<TableReport> {
  const { db, tables, pace } = site;
  const checked = tables.filter(({ name }) => !skipped.includes(name));
  const onDisk = (await prepareDiskCheck(db))
    ? await checkDisk(db, checked, pace)
    : { findings: [], rescued: [], isDiskChecked: false };
  const report = { ...onDisk, ...(await readTables(site, skipped)) };
  await clearUnfound(db);
  pace.stage(
    'Checking indexes',
    await sumPages(
      db,
      BULK_TABLES.filter((name) => !skipped.includes(name)),
    ),
  );
  const inIndexes: Finding[] = [];
  for (const table of tables) inIndexes.push(...(await checkIndexes(site, table, report, signs)));
  const wiped = onDisk.findings.filter(({ kind }) => kind === 'vanished');
  return { ...report, findings: distinct([...report.findings, ...wiped, ...inIndexes, ...onDisk.findings]) };
}

/** Whether every index that could have told of a zeroed page is damaged, or was not asked. */
function lacksWitness({ name, indexes }: TableModel, { findings, readability }: TableReport): boolean {
  const damaged = findings.filter(
    ({ table, kind }) => table === name && (kind === 'index' || kind === 'closed'),
  );
  if (!BULK_TABLES.includes(name) || damaged.length === 0) return false;
  return (
    !readability.has(name) ||
    indexes.every((index) => damaged.some(({ relation }) => relation === index.name))
  );
}

/** Those that have lost pages, or may have. */
export function tornTables(tables: TableModel[], report: TableReport): string[] {
  const torn = report.findings.filter(hasLostRows).map(({ table }) => table);
  return tables
    .filter((table) => torn.includes(table.name) || lacksWitness(table, report))
    .map(({ name }) => name);
}

/** `signs` are errors that queries have met. The tables in `skipped` are only opened. */
export async function inspectTables(
  site: Site,
  signs: string[],
  skipped: string[] = [],
): Promise<TableReport> {
  let report = await lookAtTables(site, signs, skipped);
  const rescued = report.isDiskChecked ? await rescueCutFiles(site.db, site.tables, report.findings) : [];
  if (rescued.length > 0) {
    const again = await lookAtTables(site, [], skipped);
    report = { ...again, rescued: [...report.rescued, ...rescued, ...again.rescued] };
  }
  // At once, since Postgres strikes an entry from an index when it has found that it leads nowhere.
  for (const table of tornTables(site.tables, report)) await noteTear(site.db, table);
  return report;
}

/** Puts the appointments that fail their signature in doubt, and clears the rest. Returns how many have none. */
async function checkSignatures({ db, pace }: Site): Promise<number> {
  pace.stage('Checking teos signatures, by page', await countPages(db, 'teos_appointments'));
  const unsigned = await judgeAppointments(db, judgeSignature, pace);
  // If the list of doubts is damaged, that is a finding of its own.
  await doubtAlteredAppointments(db).catch(onDamage(() => undefined));
  return unsigned;
}

export const closedTables = (findings: Finding[]): string[] =>
  findings.filter(({ kind }) => kind === 'closed').map(({ table }) => table);

export async function inspect(site: Site, signs: string[]): Promise<Inspection> {
  const { db, pace } = site;
  const report = await inspectTables(site, signs);
  const limits = report.isDiskChecked ? [] : [NO_DISK_CHECK];
  if (!(await hasChecksums(db))) {
    limits.unshift(NO_CHECKSUMS);
    await doubtUnfoundUpdates(db).catch(onDamage(() => undefined));
  }
  const unsigned = report.readability.has('teos_appointments') ? await checkSignatures(site) : 0;
  if (unsigned > 0)
    limits.push(`teos appointments that were imported without a signature to check: ${unsigned}`);
  pace.stage('Counting backups');
  const closed = closedTables(report.findings);
  const census = await inSnapshot(db, (snapshot) => takeCensus(snapshot, report.readability, closed));
  return { ...report, census, limits };
}
