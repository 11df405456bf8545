// The tower's calls to the outside: alerts to a webhook, and a heartbeat while all is well.
import { messageOf } from '../common/errors.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import type { ProxySettings } from '../common/socks.js';
import type { Services } from '../store/services.js';
import type { AlertSetup } from './alert-state.js';
import { callOut, type Receiver } from './call-out.js';
import { healthCheck, type HealthCheck } from './health.js';
import { queueBreachNews, queueStuckNews } from './news.js';
import { loadWebhookSecret } from './secrets.js';
import { WatchAlerts } from './watch-alerts.js';
import { deliverDue, webhook } from './webhook.js';

export interface AlertSettings {
  webhookUrl: string | undefined;
  /** Undefined means the one in the data directory. */
  webhookSecret: string | undefined;
  heartbeatUrl: string | undefined;
  heartbeatIntervalMs: number;
  proxy?: ProxySettings;
  networkDir: string;
}

const TIMING = {
  lookMs: 2000,
  // Well over the 10 s that another process may need to take over.
  outageMs: 30_000,
  recoveryMs: 10_000,
  firstRetryMs: 2000,
  stuckQuietMs: 15 * 60_000,
};

/** Runs `task` again and again. While it fails, that is a warning named `key`. */
function keepAt(
  { troubles }: Services,
  key: string,
  pauseMs: number,
  task: (signal: AbortSignal) => Promise<void>,
): Stoppable {
  return repeat(
    pauseMs,
    (signal) => task(signal).then(() => troubles.clear(key)),
    (error) => troubles.raise(key, 'warning', `${key.replace('-', ' ')} failed: ${messageOf(error)}`),
  );
}

function startWebhook(
  services: Services,
  receiver: Receiver,
  { webhookSecret, networkDir }: AlertSettings,
  checkHealth: HealthCheck,
  timing: typeof TIMING,
): Stoppable[] {
  let secret = webhookSecret;
  const readSecret = async (): Promise<string> => (secret ??= await loadWebhookSecret(networkDir));
  const post = webhook(receiver, readSecret);
  const watchAlerts = new WatchAlerts(services, networkDir, post, timing);
  // Apart, so that neither a hung database nor a hung receiver holds up the rest. Health tells of the first.
  return [
    keepAt(services, 'outage-alerts', timing.lookMs, async (signal) =>
      watchAlerts.observe(await checkHealth(), signal),
    ),
    keepAt(services, 'queueing-alerts', timing.lookMs, async () => {
      const { watch } = await checkHealth();
      if (!watch) return;
      await queueBreachNews(services, watch.tipHeight);
      await queueStuckNews(services, timing.stuckQuietMs);
    }),
    keepAt(services, 'sending-alerts', timing.lookMs, async (signal) => {
      // Before any alert is due, so that the operator finds the file when setting up the receiver.
      await readSecret();
      if ((await checkHealth()).watch)
        await deliverDue(services, receiver, post, timing.firstRetryMs, signal);
    }),
  ];
}

function startHeartbeat(
  services: Services,
  receiver: Receiver,
  intervalMs: number,
  checkHealth: HealthCheck,
  lookMs: number,
): Stoppable {
  const retryMs = Math.min(intervalMs, 5 * lookMs);
  let dueAt = 0;
  let failure: string | undefined;
  return keepAt(services, 'heartbeat', Math.min(intervalMs, lookMs) / 4, async (signal) => {
    const start = performance.now();
    if (start >= dueAt) {
      const { ready } = await checkHealth();
      if (ready) failure = await callOut(receiver, signal);
      dueAt = start + (!ready ? Math.min(intervalMs, lookMs) : failure === undefined ? intervalMs : retryMs);
    }
    if (failure !== undefined) throw new Error(failure);
  });
}

export function startAlerts(
  services: Services,
  settings: AlertSettings,
  timing = TIMING,
): Stoppable & { setup: AlertSetup } {
  const { webhookUrl, heartbeatUrl, heartbeatIntervalMs, proxy } = settings;
  const checkHealth = healthCheck(services.store.db, services.troubles);
  const loops =
    webhookUrl === undefined
      ? []
      : startWebhook(services, { url: webhookUrl, proxy }, settings, checkHealth, timing);
  if (heartbeatUrl !== undefined) {
    const receiver = { url: heartbeatUrl, proxy };
    loops.push(startHeartbeat(services, receiver, heartbeatIntervalMs, checkHealth, timing.lookMs));
  }
  const setup = {
    channels: webhookUrl === undefined ? [] : ['webhook'],
    heartbeat: heartbeatUrl !== undefined,
  };
  return { setup, stop: async () => void (await Promise.all(loops.map((loop) => loop.stop()))) };
}
