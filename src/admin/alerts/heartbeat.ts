// A call to the outside while all is well, so that its absence can raise the alarm.
import type { Stoppable } from '../../common/repeat.js';
import type { Troubles } from '../../common/troubles.js';
import type { HealthCheck } from '../health.js';
import { callOut, type Receiver } from './call-out.js';
import { keepAt } from './loop.js';

export function startHeartbeat(
  troubles: Troubles,
  receiver: Receiver,
  intervalMs: number,
  checkHealth: HealthCheck,
  lookMs: number,
): Stoppable {
  const retryMs = Math.min(intervalMs, lookMs);
  let failure: string | undefined;
  // A tower is seldom ready as it starts, and its first beat should not wait a whole look.
  let unreadyMs = retryMs / 16;
  return keepAt(troubles, 'heartbeat', retryMs, async (signal) => {
    const start = performance.now();
    const { ready } = await checkHealth();
    if (ready) ({ failure } = await callOut(receiver, signal));
    if (failure !== undefined) throw new Error(failure);
    if (!ready) return (unreadyMs = Math.min(2 * unreadyMs, retryMs));
    return Math.max(0, start + intervalMs - performance.now());
  });
}
