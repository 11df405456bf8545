// Whether the data directory is the tower's own, and not the empty folder under a disk that is not mounted.
import { join } from 'node:path';
import { OperatorError } from '../common/errors.js';
import { isEmptyFolder } from '../common/files.js';
import { notePath, readNote } from './database-note.js';
import { readTowerKey, TOWER_KEY_FILE } from './keys.js';
import { clusterPath } from './open-store.js';

interface Expectation {
  networkDir: string;
  expectedKey: string | undefined;
}

// No message has a key in it, since errors go to the log.
export function requireExpected({ expectedKey }: Expectation, publicKey: Buffer, holder: string): void {
  if (expectedKey === undefined || publicKey.toString('hex') === expectedKey) return;
  throw new OperatorError(
    `${holder} has another key than --expect-pubkey names. Check that it is the right one, and --network. ` +
      "The option takes the pubkey of `bartizan info`, not an invite's, an imported one or the teos id",
  );
}

/** Call it before anything is written. */
export async function requireExpectedKey(settings: Expectation): Promise<void> {
  const { networkDir, expectedKey } = settings;
  if (expectedKey === undefined) return;
  const key = await readTowerKey(networkDir);
  if (key) return requireExpected(settings, key.publicKey, networkDir);
  throw new OperatorError(
    `there is no ${join(networkDir, TOWER_KEY_FILE)}, and --expect-pubkey allows no new key. ` +
      'Mount its disk, check --datadir and --network, or restore a backup. For a new tower, leave the option out',
  );
}

/** The key, and the embedded database too, which may lie on a disk of its own. */
export async function requireExpectedHome(
  settings: Expectation & { database: { url?: string } },
): Promise<void> {
  await requireExpectedKey(settings);
  const { networkDir, expectedKey, database } = settings;
  if (expectedKey === undefined || database.url !== undefined) return;
  const [note, cluster] = [await readNote(networkDir), clusterPath(networkDir)];
  if (note?.kind !== 'embedded' || !(await isEmptyFolder(cluster))) return;
  throw new OperatorError(
    `the tower's database is gone from ${cluster}, and --expect-pubkey allows no empty one in its place. ` +
      `Mount its disk, or restore a backup. To start afresh, delete ${notePath(networkDir)}`,
  );
}
