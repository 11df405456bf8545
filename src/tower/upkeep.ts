// The tower's housekeeping: it follows what other processes change, and notices a database that is down or full.
import type { Cleanup } from '../common/cleanup.js';
import { messageOf } from '../common/errors.js';
import { throttledWarning } from '../common/log.js';
import { repeat } from '../common/repeat.js';
import type { LiveKeys } from './live-keys.js';
import { BULK_TABLES } from '../store/damage/schema.js';
import { isDamage } from '../store/db/damage-errors.js';
import { vacuumDueTables } from '../store/db/vacuum.js';
import type { Services } from '../store/services.js';
import { NEARLY_FULL, type Usage } from '../store/tower/usage.js';
import { startVigil } from './vigil.js';

const LOOK_MS = 1000;
const USAGE_MS = 10_000;
const VACUUM_MS = 60_000;
// Room for one backup of the usual size.
const LAST_BYTES = 400;

function checkRoom({ troubles }: Services, usage: Usage, maxSessions: number): void {
  if (!usage.hasRoom(LAST_BYTES, null)) {
    troubles.raise(
      'max-bytes',
      'critical',
      'new backups are refused, since --max-bytes is reached: raise it',
    );
  } else if (usage.totalBytes >= NEARLY_FULL * usage.maxBytes) {
    troubles.raise('max-bytes', 'warning', 'stored backups have passed 90% of --max-bytes');
  } else troubles.clear('max-bytes');

  // Only a warning, since sessions that are open still take backups.
  if (usage.sessions >= maxSessions) {
    troubles.raise(
      'max-sessions',
      'warning',
      'new sessions are refused, since --max-sessions is reached: raise it',
    );
  } else if (usage.sessions >= NEARLY_FULL * maxSessions) {
    troubles.raise(
      'max-sessions',
      'warning',
      `${usage.sessions} of the ${maxSessions} of --max-sessions are used`,
    );
  } else troubles.clear('max-sessions');
}

export function startUpkeep(
  services: Required<Services>,
  { keys, usage, maxSessions }: { keys: LiveKeys; usage: Usage; maxSessions: number },
  cleanup: Cleanup,
): void {
  const { troubles, store, log, lull } = services;
  const onError = (error: unknown): void => {
    // Damage is the scrubber's to report.
    if (!isDamage(error))
      troubles.raise('database', 'critical', `the database cannot be used: ${messageOf(error)}`);
  };
  const look = async (): Promise<void> => {
    await keys.refresh();
    troubles.clear('database');
    checkRoom(services, usage, maxSessions);
  };
  const recount = async (): Promise<void> => {
    await usage.refresh();
    checkRoom(services, usage, maxSessions);
  };
  cleanup.adopt(repeat(LOOK_MS, look, onError, lull));
  cleanup.adopt(repeat(USAGE_MS, recount, onError, lull));

  const warn = throttledWarning(log, 3_600_000);
  const onVacuumError = (error: unknown): void => warn('vacuum', {}, `could not vacuum: ${messageOf(error)}`);
  const vacuum = (): Promise<void> => vacuumDueTables(store.db, BULK_TABLES, onVacuumError);
  if (services.isDatabaseEmbedded) cleanup.adopt(repeat(VACUUM_MS, vacuum, onVacuumError, lull));

  cleanup.adopt(startVigil(services, onError));
}
