// How a command reaches the database, whether or not the tower runs.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Cleanup } from '../common/cleanup.js';
import { OperatorError } from '../common/errors.js';
import { createLogger, type Logger } from '../common/log.js';
import type { Settings } from '../config/settings.js';
import { requireExpectedHome } from '../datadir/guard.js';
import { TOWER_KEY_FILE } from '../datadir/keys.js';
import { askTower, lockDirectory, TowerRunningError } from '../datadir/lock.js';
import { prepareDespiteDamage } from '../store/damage/foundations.js';
import type { Store } from '../store/db/database.js';
import { withGrants } from '../store/db/privileges.js';
import { openStore, startOwnDatabase } from '../datadir/open-store.js';
import { homeOf } from '../datadir/database-note.js';

interface Access {
  /** False leaves the schema as it is. */
  prepare?: boolean;
  /** Refuse while a tower runs on the data directory, and keep one from starting. */
  exclusive?: boolean;
  /** The caller brings the key and the data, so --expect-pubkey does not want them to be there already. */
  restores?: boolean;
}

/** Looking must not create a tower in a mistyped directory. */
export const hasTower = ({ database, networkDir }: Settings): boolean =>
  database.url !== undefined || existsSync(join(networkDir, TOWER_KEY_FILE));

async function findDatabase(
  settings: Settings,
  exclusive: boolean,
  log: Logger,
  cleanup: Cleanup,
): Promise<string> {
  const { networkDir, database } = settings;
  for (;;) {
    const shared = exclusive
      ? undefined
      : (database.url ?? (await askTower(networkDir, 'info'))?.databaseUrl);
    if (shared !== undefined) return shared;
    try {
      const lock = await lockDirectory(networkDir, 'command', log);
      cleanup.add(() => lock.release());
      return database.url ?? (await startOwnDatabase(networkDir, log, cleanup));
    } catch (error) {
      if (!(error instanceof TowerRunningError)) throw error;
      if (exclusive)
        throw new OperatorError(`a tower is running on ${networkDir}: stop it first`, { cause: error });
    }
  }
}

export async function withStore<Result>(
  settings: Settings,
  work: (store: Store, log: Logger) => Promise<Result>,
  { prepare = true, exclusive = false, restores = false }: Access = {},
): Promise<Result> {
  if (!restores) await requireExpectedHome(settings);
  const log = createLogger(settings.log);
  const cleanup = new Cleanup();
  try {
    const url = await findDatabase(settings, exclusive, log, cleanup);
    const store = await openStore({ ...settings.database, url, log, patienceMs: 0 }, cleanup);
    const use = async (): Promise<Result> => {
      if (prepare)
        for (const mended of await prepareDespiteDamage(store.db, homeOf(settings))) log.warn(mended);
      return work(store, log);
    };
    return await use().catch(withGrants(store.db));
  } finally {
    await cleanup.run();
  }
}
