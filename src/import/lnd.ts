// Imports the watchtower.db of lnd's own tower.
import { withBulk } from '../store/db/bulk.js';
import { countImportedSessions, importSessions, listConflicts } from '../store/lnd/import.js';
import { requestRescan } from '../store/watch/rescans.js';
import { openLndFile } from './lnd-file.js';
import {
  countItems,
  networkWarnings,
  READ_BACK_BLOCKS,
  reporting,
  type ImportOptions,
  type ImportPlan,
} from './plan.js';
import { SourceError } from '../readers/source-error.js';
import type { SourceFile } from '../readers/source-file.js';
import { isSqlite } from '../readers/sqlite.js';

const MOST_NAMED = 20;

function* only<Item>(items: Iterable<Item>, isWanted: (item: Item) => boolean): Generator<Item> {
  for (const item of items) if (isWanted(item)) yield item;
}

export async function planLndImport(file: SourceFile, options: ImportOptions): Promise<ImportPlan> {
  const { progress } = options;
  if (isSqlite(file)) {
    throw new SourceError(
      'other-kind',
      "it is SQLite. teos's file goes to `import teos`; lnd's SQL backends cannot be read",
    );
  }
  const lnd = openLndFile(file);
  const lastBlock = lnd.tip?.hash;
  const warnings = networkWarnings(file, lastBlock, options);
  const leaveOut = (clientKey: Buffer, why: string): void =>
    void warnings.push(`session ${clientKey.toString('hex')} is left out: ${why}`);

  progress.stage('Reading the index');
  let unsupported = 0;
  const sessions = await countItems(lnd.sessions(), progress, (session) => {
    if (session.unsupported && ++unsupported <= MOST_NAMED) leaveOut(session.clientKey, session.unsupported);
  });
  if (unsupported > MOST_NAMED) warnings.push(`${unsupported - MOST_NAMED} more such sessions are left out`);
  const indexed = await countItems(lnd.indexedHints(), progress);
  progress.stage('Checking', indexed);
  const updates = await countItems(lnd.updates(), progress);
  if (updates < indexed)
    throw new SourceError('damaged', `its index lists ${indexed} updates, and it holds ${updates}`);
  file.requireStill();

  return {
    inFile: { sessions, updates },
    lastBlock,
    warnings,
    write: (store) =>
      withBulk(store, async (bulk) => {
        progress.stage('Importing', sessions + updates);
        const added = await bulk.transaction(async () => {
          const result = await importSessions(
            bulk,
            only(reporting(lnd.sessions(), progress), (session) => !session.unsupported),
            only(reporting(lnd.updates(), progress), ({ session }) => !session.unsupported),
          );
          await requestRescan(bulk.db, { blocksBack: READ_BACK_BLOCKS, fromHash: lastBlock });
          file.requireStill();
          progress.advance(0);
          return result;
        });
        progress.stage('Comparing');
        for (const conflict of await listConflicts(bulk, MOST_NAMED)) {
          leaveOut(
            conflict.clientKey,
            `its ${conflict.updates} updates have other terms than the session here`,
          );
        }
        return { added: { ...added }, held: await countImportedSessions(bulk) };
      }),
  };
}
