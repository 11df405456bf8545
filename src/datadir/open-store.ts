// Opens a data directory's database, embedded or outside, through the same code.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Cleanup } from '../common/cleanup.js';
import { messageOf, OperatorError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import { notePath, readNote } from './database-note.js';
import { connectStore, type Store, type StoreOptions } from '../store/db/database.js';
import { ConnectError } from '../store/db/libpq/failures.js';
import { startEmbeddedPostgres } from '../store/embedded/postgres.js';

export const clusterPath = (networkDir: string): string => join(networkDir, 'postgres');

/** Starts the embedded Postgres and returns its URL. The caller holds the data directory's lock. */
export async function startOwnDatabase(networkDir: string, log: Logger, cleanup: Cleanup): Promise<string> {
  const cluster = clusterPath(networkDir);
  // A forgotten flag must not give a healthy-looking tower that guards nothing, or an old copy.
  if ((await readNote(networkDir))?.kind === 'outside') {
    throw new OperatorError(
      'the tower on this data directory keeps its backups in an outside Postgres: give --database-url. ' +
        `To use ${existsSync(cluster) ? 'the' : 'an empty'} embedded one instead, delete ${notePath(networkDir)}`,
    );
  }
  return cleanup.adopt(await startEmbeddedPostgres(cluster, log)).url;
}

/** Fails with the cause, and without the URL, if the database cannot be used. */
export async function openStore(options: StoreOptions, cleanup: Cleanup): Promise<Store> {
  const store = connectStore(options);
  cleanup.add(() => store.close());
  try {
    (await store.pool.connect()).release();
  } catch (error) {
    if (error instanceof OperatorError && !(error instanceof ConnectError)) throw error;
    throw new OperatorError(`cannot connect to the database: ${messageOf(error)}`, { cause: error });
  }
  return store;
}
