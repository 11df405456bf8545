// The one loop that never sleeps. It ends a lull, and shows that the database answers.
import { withinTime } from '../admin/shared-read.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import { ChangeDetector } from '../store/db/changes.js';
import type { Services } from '../store/services.js';

const LOOK_MS = 1000;
// Only commands write to an embedded Postgres unannounced.
const ALONE_MS = 2000;
// With the pause before it, a hang shows no later than it would in any other query.
const PATIENCE_MS = 8000;

export function startVigil(services: Required<Services>, onError: (error: unknown) => void): Stoppable {
  const { store, troubles, events, lull, isDatabaseEmbedded } = services;
  const changes = new ChangeDetector(store);
  const stir = (): void => lull.stir();
  events.on('heartbeat', (transactionId) => changes.overlook(transactionId)).on('committed', stir);
  store.pool.on('error', stir);
  lull.stayAwakeWhile(() => troubles.list().some(({ severity }) => severity === 'critical'));
  const look = async (): Promise<void> => {
    lull.stirIfPending();
    // An answer that comes too late still counts.
    const reading = changes.hasChanged().then((hasChanged) => hasChanged && stir());
    await withinTime(reading, PATIENCE_MS);
  };
  const isAlone = (): boolean => isDatabaseEmbedded && lull.hasLastedSince(performance.now());
  return repeat(() => (isAlone() ? ALONE_MS : LOOK_MS), look, onError);
}
