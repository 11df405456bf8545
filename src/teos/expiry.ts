// What the passing of blocks does to subscriptions: refunds, and the end of the grace period.
import { messageOf } from '../common/errors.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import type { Services } from '../store/services.js';
import { anchorSubscriptions, lapseUsers, refundFinished } from '../store/teos/expiry.js';
import { readChainHeight } from '../store/teos/users.js';

const PAUSE_MS = 2000;
const TROUBLE = 'teos-expiry';

/** One round. Any number of processes may run it at once. */
export async function sweepSubscriptions(
  { store: { db }, log }: Services,
  graceBlocks: number,
  signal?: AbortSignal,
): Promise<void> {
  await refundFinished(db);
  const { height, isCurrent } = await readChainHeight(db);
  if (!isCurrent) return;
  await anchorSubscriptions(db, height);
  for await (const userId of lapseUsers(db, graceBlocks, signal)) {
    const fields = { user: userId.toString('hex') };
    log.info(fields, 'the grace period of a teos subscription has ended: its appointments are deleted');
  }
}

export function startTeosExpiry(services: Services, graceBlocks: number): Stoppable {
  return repeat(
    PAUSE_MS,
    async (signal) => {
      await sweepSubscriptions(services, graceBlocks, signal);
      services.troubles.clear(TROUBLE);
    },
    (error) =>
      services.troubles.raise(TROUBLE, 'warning', `cannot update teos subscriptions: ${messageOf(error)}`),
    services.lull,
  );
}
