// The data directory's note of which database holds its backups. Without it, a mistyped URL or a lost
// folder would give a healthy-looking tower that guards nothing.
import { join } from 'node:path';
import type { Cleanup } from '../common/cleanup.js';
import { messageOf, OperatorError } from '../common/errors.js';
import { readIfPresent, replaceFile } from '../common/files.js';
import type { Services } from '../store/services.js';
import type { Home } from '../store/damage/foundations.js';
import type { Network } from '../../wire/networks.js';

interface Note {
  kind: 'embedded' | 'outside';
  id: string;
  hasBackups: boolean;
  /** When that database was last restored, and when its backup was made. */
  restored?: { at: string; backup_created_at: string };
}

export const notePath = (networkDir: string): string => join(networkDir, 'database.json');

export async function readNote(networkDir: string): Promise<Note | undefined> {
  const text = await readIfPresent(notePath(networkDir));
  try {
    return text === undefined ? undefined : (JSON.parse(text) as Note);
  } catch (error) {
    throw new OperatorError(`${notePath(networkDir)} is damaged; it is safe to delete`, { cause: error });
  }
}

export function homeOf({ network, networkDir }: { network: Network; networkDir: string }): Home {
  return { network, readId: async () => (await readNote(networkDir))?.id };
}

export function writeNote(networkDir: string, note: Note): Promise<void> {
  return replaceFile(notePath(networkDir), `${JSON.stringify(note)}\n`);
}

/** Notes the database in use, unless the backups are in another: that stays a trouble at every start. */
export async function keepNote(
  services: Services,
  networkDir: string,
  found: Note,
  cleanup: Cleanup,
): Promise<void> {
  const last = await readNote(networkDir);
  const note = last?.id === found.id ? { ...last, ...found } : found;
  if (last?.hasBackups && last.id !== note.id) {
    const message =
      'this is not the database in which the tower stored its backups, so those are not watched. ' +
      `Correct --database-url or restore a backup; to start afresh, delete ${notePath(networkDir)} and restart`;
    return services.troubles.raise('other-database', 'critical', message);
  }
  if (JSON.stringify(last) !== JSON.stringify(note)) await writeNote(networkDir, note);
  if (note.hasBackups) return;
  let writing = Promise.resolve();
  services.events.once('committed', () => {
    writing = writeNote(networkDir, { ...note, hasBackups: true }).catch((error: unknown) =>
      services.log.warn(`cannot write ${notePath(networkDir)} until the next start: ${messageOf(error)}`),
    );
  });
  cleanup.add(() => writing);
}
