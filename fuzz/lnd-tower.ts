// What the targets for lnd's two kinds of file share.
import assert from 'node:assert/strict';
import { openLndFile } from '../src/import/lnd-file.js';
import { TOWER_TABLE } from '../src/import/lnd.js';
import type { ByteSource } from '../src/readers/bbolt.js';
import { openBucketFile } from '../src/readers/bucket-file.js';
import { SourceError } from '../src/readers/source-error.js';
import type { SqliteSource } from '../src/readers/sqlite-pages.js';
import { type Allowance, metered } from './meter.js';

export const strictSource = (bytes: Buffer): ByteSource => ({
  size: bytes.length,
  read(offset, length) {
    assert(offset >= 0 && offset + length <= bytes.length, 'a read outside the file');
    // A copy, so that reading costs what it does from a file.
    return Buffer.from(bytes.subarray(offset, offset + length));
  },
});

async function readAsBuckets(source: SqliteSource): Promise<void> {
  const { root, countRows } = openBucketFile(source, TOWER_TABLE);
  let lookups = 0;
  // A tower looks up a few names only.
  for await (const batch of root.walk())
    for (const { path, key } of batch) if (path.length === 0 && lookups++ < 16) await root.get(key);
  await countRows?.();
}

/** Keeps no record, as an import does not. */
async function readAsTower(source: SqliteSource): Promise<void> {
  const file = await openLndFile(openBucketFile(source, TOWER_TABLE).root);
  for (const batches of [file.sessions(), file.updates(), file.indexedHints()])
    while (!(await batches.next()).done);
}

/** True if it is a tower's file. Only a `SourceError` may refuse it. */
export async function readTowerFile(source: SqliteSource, allowance: Partial<Allowance>): Promise<boolean> {
  const accepts = (read: typeof readAsTower): Promise<boolean> =>
    metered(() => read(source), allowance).then(
      () => true,
      (error: unknown) => {
        if (error instanceof SourceError) return false;
        throw error;
      },
    );
  await accepts(readAsBuckets);
  return accepts(readAsTower);
}
