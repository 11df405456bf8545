// Imports lnd's own tower, from any of its backends.
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import type { Network } from '../../wire/networks.js';
import type { Progress } from '../common/progress.js';
import { openBucketFile } from '../readers/bucket-file.js';
import type { BucketStore } from '../readers/buckets.js';
import { damaged } from '../readers/source-error.js';
import { lndPaths, type SourceFile } from '../readers/source-file.js';
import { withBulk } from '../store/db/bulk.js';
import { countImportedSessions, importSessions, listConflicts } from '../store/lnd/import.js';
import { requestRescan } from '../store/watch/rescans.js';
import { openLndFile } from './lnd-file.js';
import { networkWarnings, READ_BACK_BLOCKS, type ImportOptions, type ImportPlan } from './plan.js';

export interface LndSource {
  buckets: BucketStore;
  /** By which a file is known. Their folders may tell the network. */
  paths: string[];
  warnings: string[];
  /** Throws if lnd has written since the source was opened. */
  requireStill(): void | Promise<void>;
}

export const TOWER_TABLE = 'towerserverdb_kv';
const MOST_NAMED = 20;

export function towerPaths(network: Network): string[] {
  return lndPaths(['data', 'watchtower', 'bitcoin', network], 'watchtower');
}

/** A file is read without waiting, so this pauses to let a signal in. */
async function count<Item>(
  batches: AsyncIterable<Item[]>,
  progress: Progress,
  visit: (item: Item) => void = () => undefined,
): Promise<number> {
  let total = 0;
  for await (const batch of batches) {
    batch.forEach(visit);
    progress.advance(batch.length);
    total += batch.length;
    await yieldToEvents();
  }
  return total;
}

async function* only<Item>(
  batches: AsyncIterable<Item[]>,
  progress: Progress,
  isWanted: (item: Item) => boolean,
): AsyncGenerator<Item> {
  for await (const batch of batches) {
    for (const item of batch) {
      progress.advance(1);
      if (isWanted(item)) yield item;
    }
  }
}

export async function planLndImport(file: SourceFile, options: ImportOptions): Promise<ImportPlan> {
  const buckets = openBucketFile(file, TOWER_TABLE);
  const paths = [file.path, file.realPath];
  return planLndSource({ buckets, paths, warnings: [], requireStill: () => file.requireStill() }, options);
}

export async function planLndSource(source: LndSource, options: ImportOptions): Promise<ImportPlan> {
  const { progress } = options;
  const lnd = await openLndFile(source.buckets.root);
  const lastBlock = lnd.tip?.hash;
  const warnings = [...source.warnings, ...networkWarnings(source.paths, lastBlock, options)];
  const leaveOut = (clientKey: Buffer, why: string): void =>
    void warnings.push(`session ${clientKey.toString('hex')} is left out: ${why}`);

  progress.stage('Reading the index');
  let unsupported = 0;
  const sessions = await count(lnd.sessions(), progress, (session) => {
    if (session.unsupported && ++unsupported <= MOST_NAMED) leaveOut(session.clientKey, session.unsupported);
  });
  if (unsupported > MOST_NAMED) warnings.push(`${unsupported - MOST_NAMED} more such sessions are left out`);
  const indexed = await count(lnd.indexedHints(), progress);
  progress.stage('Checking', indexed);
  const updates = await count(lnd.updates(), progress);
  const rows = await source.buckets.countRows?.();
  const strays = rows === undefined ? 0 : rows - (await lnd.countEntries());
  if (strays !== 0) throw damaged(`of its ${rows} rows, ${strays} lie in no bucket, or in a loop of buckets`);
  if (updates < indexed) throw damaged(`its index lists ${indexed} updates, and it holds ${updates}`);
  await source.requireStill();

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
            only(lnd.sessions(), progress, (session) => !session.unsupported),
            only(lnd.updates(), progress, ({ session }) => !session.unsupported),
          );
          await requestRescan(bulk.db, { blocksBack: READ_BACK_BLOCKS, fromHash: lastBlock });
          await source.requireStill();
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
