// Imports the SQLite file of rust-teos.
import type { Database } from 'node-sqlite3-wasm';
import { keyPair } from '../../wire/curve.js';
import { adoptPursuit } from '../store/breaches/records.js';
import { withBulk, type Bulk } from '../store/db/bulk.js';
import { countImportedUsers, holdsPursuit, importTeosUsers } from '../store/teos/import.js';
import { requestRescan } from '../store/watch/rescans.js';
import {
  countItems,
  networkWarnings,
  READ_BACK_BLOCKS,
  reporting,
  type ImportOptions,
  type ImportPlan,
} from './plan.js';
import type { SourceFile } from '../readers/source-file.js';
import { openTeosFile, type Tracker } from './teos-file.js';

async function countWhere<Item>(
  items: Iterable<Item>,
  test: (item: Item) => Promise<boolean>,
): Promise<number> {
  let count = 0;
  for (const item of items) if (await test(item)) count++;
  return count;
}

function adopt({ db }: Bulk, { userId, locator, breach, penalty, height }: Tracker): Promise<boolean> {
  const terms = { breach, penalty, sinceHeight: height };
  return adoptPursuit(db, { protocol: 'teos', owner: userId, hint: locator, ...terms });
}

/** `sqlite` is `file`, opened. */
export async function planTeosImport(
  file: SourceFile,
  sqlite: Database,
  options: ImportOptions,
): Promise<ImportPlan> {
  const { progress } = options;
  const teos = openTeosFile(sqlite);
  const { secretKey, lastBlock } = teos;
  const towerId = keyPair(secretKey).publicKey;
  const warnings = networkWarnings([file.path, file.realPath], lastBlock, options);

  progress.stage('Reading users');
  const users = await countItems(teos.users(), progress);
  const trackers = await countItems(teos.trackers(), progress);
  progress.stage('Checking', teos.appointmentCount);
  const appointments = await countItems(teos.appointments(), progress);
  file.requireStill();

  return {
    inFile: { users, appointments, trackers },
    lastBlock,
    towerId,
    warnings,
    write: (store, storeKey) =>
      withBulk(store, async (bulk) => {
        progress.stage('Importing', users + appointments + trackers);
        const added = await bulk.transaction(async () => {
          const { moved, ...counts } = await importTeosUsers(
            bulk,
            towerId,
            reporting(teos.users(), progress),
            reporting(teos.appointments(), progress),
          );
          if (moved > 0)
            warnings.push(`users known here under another tower id now get receipts from this one: ${moved}`);
          const adopted = await countWhere(reporting(teos.trackers(), progress), (each) => adopt(bulk, each));
          await requestRescan(bulk.db, { blocksBack: READ_BACK_BLOCKS, fromHash: lastBlock });
          file.requireStill();
          progress.advance(0);
          await storeKey(secretKey);
          return { ...counts, trackers: adopted };
        });
        progress.stage('Comparing');
        const pursued = await countWhere(teos.trackers(), (each) =>
          holdsPursuit(bulk, each.userId, each.breach.txid),
        );
        return { added, held: { ...(await countImportedUsers(bulk)), trackers: pursued } };
      }),
  };
}
