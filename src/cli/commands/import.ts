// `bartizan import lnd` and `bartizan import teos`.
import { displayHash } from '../../../wire/hash.js';
import { messageOf, OperatorError } from '../../common/errors.js';
import type { ProtocolName } from '../../common/events.js';
import { createLogger } from '../../common/log.js';
import type { Settings } from '../../config/settings.js';
import { askTower } from '../../datadir/lock.js';
import { isPostgresUrl, withLndPostgres } from '../../import/lnd-postgres.js';
import { planLndImport, planLndSource, towerPaths } from '../../import/lnd.js';
import { READ_BACK_BLOCKS, type ImportPlan, type Outcome } from '../../import/plan.js';
import { withSourceFile } from '../../readers/source-file.js';
import { withSqlite } from '../../readers/sqlite.js';
import { planTeosImport } from '../../import/teos.js';
import { importKey, loadKeyring } from '../../datadir/keys.js';
import { onDamage } from '../../store/db/damage-errors.js';
import { readTowerRecord } from '../../store/db/dump.js';
import { printJson, printLine, printTable } from '../output.js';
import { noteImport, requireOwnDatabase } from '../own-database.js';
import { withProgress } from '../progress.js';
import { withStore } from '../store.js';

export interface ImportFlags {
  dryRun?: boolean;
  skipNetworkCheck?: boolean;
  json?: boolean;
}

interface Source {
  kind: ProtocolName;
  path: string;
}

/** A dry run has no outcome. */
type Result = [plan: ImportPlan, outcome?: Outcome];

function adviseRepair(cause: unknown): never {
  const advice = 'run bartizan scrub --repair, and import again';
  throw new OperatorError(`this tower's store is damaged (${messageOf(cause)}): ${advice}`, { cause });
}

function perform({ kind, path }: Source, flags: ImportFlags, settings: Settings): Promise<Result> {
  const { network, networkDir } = settings;
  const carryOut = async (plan: ImportPlan): Promise<Result> => {
    if (flags.dryRun) return [plan];
    return withStore(settings, async (store) => {
      const { id } = await readTowerRecord(store.db);
      await requireOwnDatabase(settings, id);
      // Before the first start there is no key yet, and `backup` knows a tower by it.
      await loadKeyring(networkDir);
      const outcome = await plan
        .write(store, (secretKey) => importKey(networkDir, kind, secretKey))
        .catch(onDamage(adviseRepair));
      await noteImport(settings, id);
      return [plan, outcome];
    });
  };
  return withProgress((progress) => {
    const options = { network, progress, skipNetworkCheck: flags.skipNetworkCheck ?? false };
    if (kind === 'teos') {
      return withSourceFile(path, 'teos_db.sql3', (file) =>
        withSqlite(file, (sqlite) => planTeosImport(file, sqlite, options).then(carryOut)),
      );
    }
    return isPostgresUrl(path)
      ? withLndPostgres(path, createLogger(settings.log), (source) =>
          planLndSource(source, options).then(carryOut),
        )
      : withSourceFile(path, towerPaths(network), (file) => planLndImport(file, options).then(carryOut));
  });
}

async function nextStep(kind: ProtocolName, { networkDir, teos }: Settings): Promise<string | undefined> {
  if (kind === 'teos') return teos.listen ? undefined : "Serve with --teos-listen on the old tower's port.";
  if ((await loadKeyring(networkDir)).importedLnd.length > 0) return undefined;
  return "The updates are watched. For clients to go on uploading, add the old tower's key with `bartizan key import`.";
}

export async function runImport(source: Source, flags: ImportFlags, settings: Settings): Promise<void> {
  const [{ inFile, lastBlock, towerId, warnings }, outcome] = await perform(source, flags, settings);
  const isRunning = outcome !== undefined && (await askTower(settings.networkDir, 'reload')) !== undefined;
  const kinds = Object.keys(inFile);
  const lacking = kinds.filter((kind) => outcome && outcome.held[kind] !== inFile[kind]);
  const [teosId, lastHash] = [towerId?.toString('hex'), lastBlock && displayHash(lastBlock)];

  if (flags.json) {
    const counts = { in_file: inFile, added: outcome?.added ?? null, in_database: outcome?.held ?? null };
    printJson({ dry_run: !outcome, ...counts, last_block: lastHash ?? null, teos_id: teosId, warnings });
  } else {
    const columns = outcome ? [inFile, outcome.added, outcome.held] : [inFile];
    const head = ['', 'in file', 'added', 'in database'].slice(0, columns.length + 1);
    printTable(
      kinds.map((kind) => [kind, ...columns.map((counts) => counts[kind])]),
      head,
    );
    if (teosId) printLine(`Tower id: ${teosId}`);
    for (const warning of warnings) printLine(`Warning: ${warning}.`);
    if (!outcome) return printLine('Dry run: the file is sound, and nothing was written.');
    if (lacking.length === 0) printLine('The counts match.');
    const reach = `${READ_BACK_BLOCKS} blocks${lastHash ? `, or from block ${lastHash} if that is older` : ''}`;
    printLine(`${isRunning ? 'The tower now' : 'At its next start the tower'} reads back ${reach}.`);
    const advice = await nextStep(source.kind, settings);
    if (advice) printLine(advice);
  }
  if (lacking.length > 0) {
    throw new OperatorError(
      `the counts of ${lacking.join(' and ')} do not match. The rest is imported; keep the old tower for what is left out`,
    );
  }
}
