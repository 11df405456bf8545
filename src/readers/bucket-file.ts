// The buckets of one of lnd's files, whichever backend wrote it.
import { isBolt, openBolt } from './bbolt.js';
import { inBatches, type BucketStore } from './buckets.js';
import { SourceError } from './source-error.js';
import { openSqliteBuckets } from './sqlite-buckets.js';
import { isSqlite, type SqliteSource } from './sqlite-pages.js';

/**
 * `table` holds them in SQLite, such as `channeldb_kv`. It takes no lock, so lnd may write meanwhile: what was
 * read, and any fault, is true only if `SourceFile.requireUnchanged` passes afterwards.
 */
export function openBucketFile(file: SqliteSource, table: string, maxValueBytes?: number): BucketStore {
  if (isSqlite(file)) {
    const { root, countRows } = openSqliteBuckets(file, table, maxValueBytes);
    return { root: inBatches(root), countRows: () => Promise.resolve().then(countRows) };
  }
  if (!isBolt(file)) throw new SourceError('other-kind', 'it is not a bbolt or SQLite database');
  return { root: inBatches(openBolt(file, maxValueBytes)) };
}
