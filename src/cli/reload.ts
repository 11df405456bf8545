// Tells the running tower of a change that a command has stored.
import { messageOf } from '../common/errors.js';
import type { Settings } from '../config/settings.js';
import { askTower } from '../datadir/lock.js';

/** The change is stored by now, and every process finds it soon by itself, so a failure here is only told. */
export async function reloadTower({ networkDir }: Settings): Promise<void> {
  await askTower(networkDir, 'reload').catch((error: unknown) =>
    process.stderr.write(`The change is stored, but ${messageOf(error)}\n`),
  );
}
