// Opens a data directory's database, embedded or outside, through the same code.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Cleanup } from '../common/cleanup.js';
import { messageOf, OperatorError } from '../common/errors.js';
import { readIfPresent, replaceFile } from '../common/files.js';
import type { Logger } from '../common/log.js';
import { connectStore, type Store, type StoreOptions } from './database.js';
import { startEmbeddedPostgres } from './embedded/postgres.js';

const NOTE_FILE = 'database.json';

/** Which database the last tower on this directory used. */
interface Note {
  kind: 'embedded' | 'outside';
  id: string;
}

async function readNote(networkDir: string): Promise<Note | undefined> {
  const path = join(networkDir, NOTE_FILE);
  const text = await readIfPresent(path);
  try {
    return text === undefined ? undefined : (JSON.parse(text) as Note);
  } catch (error) {
    throw new OperatorError(`${path} is damaged; it is safe to delete`, { cause: error });
  }
}

/** Records the database in use. Returns false if the last tower here used another. */
export async function noteDatabase(networkDir: string, note: Note): Promise<boolean> {
  const last = await readNote(networkDir);
  if (last?.id !== note.id || last.kind !== note.kind) {
    await replaceFile(join(networkDir, NOTE_FILE), `${JSON.stringify(note)}\n`);
  }
  return last === undefined || last.id === note.id;
}

/** Starts the embedded Postgres and returns its URL. The caller holds the data directory's lock. */
export async function startOwnDatabase(networkDir: string, log: Logger, cleanup: Cleanup): Promise<string> {
  const cluster = join(networkDir, 'postgres');
  // A forgotten flag must not give a healthy-looking tower that guards nothing, or an old copy.
  if ((await readNote(networkDir))?.kind === 'outside') {
    throw new OperatorError(
      'the tower on this data directory keeps its backups in an outside Postgres: give --database-url. ' +
        `To use ${existsSync(cluster) ? 'the' : 'an empty'} embedded one instead, delete ${join(networkDir, NOTE_FILE)}`,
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
    if (error instanceof OperatorError) throw error;
    throw new OperatorError(`cannot connect to the database: ${messageOf(error)}`, { cause: error });
  }
  return store;
}
