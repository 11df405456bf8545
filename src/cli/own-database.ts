// Ties the commands that copy data in or out to the database that the data directory's tower uses.
import { OperatorError } from '../common/errors.js';
import type { Settings } from '../config/settings.js';
import { notePath, readNote, writeNote } from '../datadir/database-note.js';

/** A lost database comes back empty, and its backup must not replace the last good one. */
export async function requireOwnDatabase({ networkDir }: Settings, id: string): Promise<void> {
  const note = await readNote(networkDir);
  if (!note?.hasBackups || note.id === id) return;
  throw new OperatorError(
    "this is not the database that holds this tower's backups: check --database-url, or restore. " +
      `To go on with this one all the same, delete ${notePath(networkDir)}`,
  );
}

/** From now on, a start on any other database is noticed. */
export function noteRestore(
  { networkDir, database }: Settings,
  id: string,
  backupCreatedAt?: string,
): Promise<void> {
  const kind = database.url === undefined ? 'embedded' : 'outside';
  const restored =
    backupCreatedAt === undefined
      ? undefined
      : { at: new Date().toISOString(), backup_created_at: backupCreatedAt };
  return writeNote(networkDir, { kind, id, hasBackups: true, restored });
}

/** The same, but a noted kind stands: an import may have reached an outside database through the running tower. */
export async function noteImport(settings: Settings, id: string): Promise<void> {
  const note = await readNote(settings.networkDir);
  await (note?.id === id
    ? writeNote(settings.networkDir, { ...note, hasBackups: true })
    : noteRestore(settings, id));
}
