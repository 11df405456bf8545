// The tower's calls to the outside: alerts to every channel, and a heartbeat while all is well.
import { repeat, type Stoppable } from '../../common/repeat.js';
import { onDamage } from '../../store/db/damage-errors.js';
import type { Services } from '../../store/services.js';
import type { AlertSetup } from '../alert-state.js';
import { healthCheck, type Health, type HealthCheck } from '../health.js';
import {
  operatorChannels,
  poster,
  readGuestChannels,
  secretKeeper,
  type Channel,
  type ChannelSettings,
} from './channels.js';
import { startHeartbeat } from './heartbeat.js';
import { HeldAlerts } from './held.js';
import { keepAt, type Loop, type Timing } from './loop.js';
import { queueBreachNews, queueStuckNews } from './news.js';
import { Outbox } from './outbox.js';
import { STUCK_SESSIONS } from './problem-words.js';
import { ProblemAlerts } from './problems.js';

export interface AlertSettings extends ChannelSettings {
  heartbeatUrl: string | undefined;
  heartbeatIntervalMs: number;
  networkDir: string;
}

const TIMING: Timing = {
  lookMs: 10_000,
  briskMs: 2000,
  problemMs: 10_000,
  // Well over the 10 s that another process may need to take over.
  outageMs: 30_000,
  recoveryMs: 15_000,
  firstRetryMs: 2000,
  stuckQuietMs: 15 * 60_000,
};

/** One loop looks at the health, and wakes the two others. They are apart so that a flood of news, a hung
 * database and a hung receiver each hold up nothing else. */
class Alerter implements Loop {
  readonly #own: Channel[];
  #guests: Channel[] = [];
  #health: Health | undefined;
  #hasStarted = false;
  /** Runs only while there is a channel. */
  #troubleWatch: Stoppable | undefined;
  readonly #readSecret: ReturnType<typeof secretKeeper>;
  readonly #held: HeldAlerts;
  readonly #outbox: Outbox;
  readonly #problems: ProblemAlerts;
  readonly #looking: Loop;
  readonly #queueing: Loop;
  readonly #sending: Loop;

  constructor(
    private readonly services: Services,
    private readonly settings: AlertSettings,
    private readonly checkHealth: HealthCheck,
    private readonly timing: Timing,
  ) {
    const { troubles, log } = services;
    const { networkDir, webhookSecret } = settings;
    this.#own = operatorChannels(settings);
    this.#readSecret = secretKeeper(webhookSecret, networkDir);
    const post = poster(this.#readSecret);
    const onAnswer = (): void => this.#sending.wake();
    this.#held = new HeldAlerts(log, networkDir, post, timing.firstRetryMs, onAnswer);
    this.#outbox = new Outbox(services, post, timing, onAnswer);
    this.#problems = new ProblemAlerts(services, this.#held, timing);
    this.#looking = keepAt(troubles, 'outage-alerts', timing.lookMs, (signal) => this.#look(signal));
    this.#queueing = keepAt(troubles, 'queueing-alerts', Infinity, () => this.#queueNews());
    this.#sending = keepAt(troubles, 'sending-alerts', Infinity, (signal) => this.#send(signal));
  }

  wake(): void {
    this.#looking.wake();
  }

  async stop(): Promise<void> {
    await Promise.all([this.#looking, this.#queueing, this.#sending].map((loop) => loop.stop()));
    await Promise.all([this.#troubleWatch?.stop(), this.#outbox.stop(), this.#held.stop()]);
  }

  /** The operator's come first. */
  get #channels(): Channel[] {
    return [...this.#own, ...this.#guests];
  }

  async #look(signal: AbortSignal): Promise<number> {
    if (!this.#hasStarted) await this.#held.load();
    this.#hasStarted = true;
    if (this.#channels.length === 0) await this.#readGuests();
    if (this.#channels.length === 0) return this.#rest();
    this.#troubleWatch ??= this.#watchTroubles();

    const health = await this.checkHealth();
    // A failure here must not keep the channels that are known from being told.
    const [guests] = await Promise.allSettled([health.watch && this.#readGuests()]);
    let pauseMs: number;
    try {
      pauseMs = await this.#problems.observe(
        health,
        this.#channels.map(({ id }) => id),
      );
    } finally {
      // Only now, since a queued alert that went out while it was held must first be marked as sent.
      this.#health = health;
      // From here as well, since the sender may be waiting for a database that hangs.
      this.#held.sendDue(this.#channels, signal);
      this.#queueing.wake();
      this.#sending.wake();
    }
    if (guests.status === 'rejected') throw guests.reason;
    return Math.min(pauseMs, this.timing.lookMs);
  }

  /** Damage is the scrubber's to report, and the addresses that are known stay in use. */
  async #readGuests(): Promise<void> {
    const { store } = this.services;
    this.#guests = await readGuestChannels(store.db, this.settings.proxy).catch(onDamage(() => this.#guests));
  }

  async #rest(): Promise<number> {
    await this.#troubleWatch?.stop();
    this.#troubleWatch = undefined;
    return Infinity;
  }

  /** A change in this process's own troubles need not wait for the next look. */
  #watchTroubles(): Stoppable {
    const { troubles, log } = this.services;
    const list = (): string =>
      troubles
        .list()
        .map(({ key, severity }) => `${key} ${severity}`)
        .join();
    let last = list();
    const compare = (): Promise<void> => {
      if (last !== (last = list())) this.wake();
      return Promise.resolve();
    };
    return repeat(this.timing.briskMs, compare, (err) => log.error({ err }, 'could not list the troubles'));
  }

  async #queueNews(): Promise<number> {
    const health = this.#health;
    if (!health?.watch || this.#channels.length === 0) return Infinity;
    const hasMore = await queueBreachNews(this.services, this.#channels, health.watch.tipHeight);
    if (hasMore) this.#sending.wake();
    const stuck = health.problems.find(({ key }) => key === STUCK_SESSIONS);
    if (stuck)
      for (const { id } of this.#own)
        await queueStuckNews(this.services, id, stuck, this.timing.stuckQuietMs);
    return hasMore ? this.timing.briskMs : Infinity;
  }

  async #send(signal: AbortSignal): Promise<number> {
    const channels = this.#channels;
    try {
      const heldMs = this.#held.sendDue(channels, signal);
      const queuedMs = this.#health?.watch ? await this.#outbox.dispatch(channels, signal) : Infinity;
      // Before any alert is due, so that the operator finds the file when setting up the receiver.
      if (channels.some(({ kind }) => kind === 'webhook')) await this.#readSecret('webhook');
      return Math.min(heldMs, queuedMs);
    } finally {
      this.#outbox.report(this.#held.failures());
    }
  }
}

/** With no channel it reads the guests' addresses once, and then nothing until it is woken. */
export function startAlerts(
  services: Services,
  settings: AlertSettings,
  timing = TIMING,
): Loop & { setup: AlertSetup } {
  const { heartbeatUrl, heartbeatIntervalMs, proxy } = settings;
  const { store, troubles } = services;
  const checkHealth = healthCheck(store.db, troubles);
  const alerter = new Alerter(services, settings, checkHealth, timing);
  const heartbeat =
    heartbeatUrl === undefined
      ? undefined
      : startHeartbeat(
          troubles,
          { url: heartbeatUrl, proxy },
          heartbeatIntervalMs,
          checkHealth,
          timing.lookMs,
        );
  return {
    setup: { channels: operatorChannels(settings).map(({ id }) => id), heartbeat: heartbeat !== undefined },
    wake: () => alerter.wake(),
    stop: async () => void (await Promise.all([alerter.stop(), heartbeat?.stop()])),
  };
}
