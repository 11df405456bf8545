// Delivers the stored queue. Each channel has a sender of its own, so that a dead one holds up no other.
import { messageOf } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import type { Services } from '../../store/services.js';
import {
  claimAlert,
  markDelivered,
  markFailed,
  readBacklogs,
  readChannelNames,
  type Backlog,
} from '../../store/tower/alerts.js';
import { callTimeoutMs } from './call-out.js';
import { isGuest, type Channel, type Post } from './channels.js';
import type { Timing } from './loop.js';

// How long an alert stays this process's own after its call must have ended.
const LEASE_MARGIN_MS = 20_000;
const LONGEST_RETRY_MS = 5 * 60_000;
const MOST_GUESTS_AT_ONCE = 16;
const GUESTS_NAMED = 5;

export type Failure = Pick<Backlog, 'channel' | 'waiting' | 'error'>;

export function retryDelay(attempts: number, firstRetryMs: number): number {
  return Math.min(firstRetryMs * 2 ** (attempts - 1), LONGEST_RETRY_MS);
}

export class Outbox {
  readonly #senders = new Map<string, Promise<void>>();
  readonly #restsUntil = new Map<string, number>();
  /** Faults of our own, such as a queue that cannot be written. */
  readonly #faults = new Map<string, unknown>();
  #backlogs: Backlog[] = [];
  #names = new Map<string, string>();

  constructor(
    private readonly services: Services,
    private readonly post: Post,
    private readonly timing: Timing,
    private readonly onSenderEnd: () => void,
  ) {}

  /** Starts a sender for each channel with an alert due. Returns the time until the next one is. */
  async dispatch(channels: Channel[], signal: AbortSignal): Promise<number> {
    const { db } = this.services.store;
    const ids = new Set(channels.map(({ id }) => id));
    this.#backlogs = (await readBacklogs(db)).filter(({ channel }) => ids.has(channel));
    const dueIn = new Map(this.#backlogs.map(({ channel, due_in_ms }) => [channel, due_in_ms]));
    let pauseMs = Infinity;
    // The guest that has gone longest without a sender comes first.
    const rested = (id: string): number => this.#restsUntil.get(id) ?? 0;
    for (const channel of channels.toSorted((a, b) => rested(a.id) - rested(b.id))) {
      const { id } = channel;
      if (!dueIn.has(id)) this.#faults.delete(id);
      const waitMs = Math.max(dueIn.get(id) ?? Infinity, rested(id) - performance.now());
      if (this.#senders.has(id)) continue;
      if (waitMs > 0) pauseMs = Math.min(pauseMs, waitMs);
      else if (!isGuest(id) || this.#senders.size < MOST_GUESTS_AT_ONCE) this.#start(channel, signal);
    }
    const failing = this.#backlogs.filter(({ channel, error }) => isGuest(channel) && error !== null);
    this.#names = await readChannelNames(
      db,
      failing.map(({ channel }) => channel),
    );
    for (const fault of this.#faults.values()) throw new Error(messageOf(fault));
    return pauseMs;
  }

  /** Turns failures into troubles: those of the queue as it was last read, and `others`. */
  report(others: Failure[]): void {
    const { troubles } = this.services;
    const failures = [...this.#backlogs, ...others].filter(({ error }) => error !== null);
    const describe = ({ error, waiting }: Failure): string =>
      `(${error}), with ${plural(waiting, 'alert')} waiting`;
    for (const [key, name] of [
      ['webhook', 'the webhook'],
      ['ntfy', 'ntfy'],
    ] as const) {
      const failure = failures.find(({ channel }) => channel === key);
      if (failure) troubles.raise(key, 'warning', `${name} fails ${describe(failure)}`);
      else troubles.clear(key);
    }
    const guests = failures.filter(({ channel }) => this.#names.has(channel));
    if (guests.length === 0) return troubles.clear('guest-alerts');
    const named = guests
      .slice(0, GUESTS_NAMED)
      .map(
        (failure) => `the alert address of ${this.#names.get(failure.channel)} fails ${describe(failure)}`,
      );
    const more = guests.length > GUESTS_NAMED ? [`so do ${guests.length - GUESTS_NAMED} more`] : [];
    troubles.raise('guest-alerts', 'warning', [...named, ...more].join('; '));
  }

  /** Call it once the signal has ended the senders. */
  async stop(): Promise<void> {
    await Promise.all(this.#senders.values());
  }

  #start(channel: Channel, signal: AbortSignal): void {
    const { id } = channel;
    const { firstRetryMs, briskMs, lookMs } = this.timing;
    const send = async (): Promise<void> => {
      let restMs = lookMs;
      try {
        restMs = (await this.#deliverDue(channel, signal)) ? briskMs / 10 : firstRetryMs;
        this.#faults.delete(id);
      } catch (error) {
        this.#faults.set(id, error);
      }
      this.#restsUntil.set(id, performance.now() + restMs);
      this.#senders.delete(id);
      this.onSenderEnd();
    };
    this.#senders.set(id, send());
  }

  /** Sends what is due, until one fails. Returns whether none did. No alert is ever given up. */
  async #deliverDue(channel: Channel, signal: AbortSignal): Promise<boolean> {
    const { store, log } = this.services;
    while (!signal.aborted) {
      const alert = await claimAlert(store.db, channel.id, callTimeoutMs(channel) + LEASE_MARGIN_MS);
      if (!alert) break;
      const { failure } = await this.post(channel, alert.body, signal);
      if (failure !== undefined) {
        // Being cut short by a stop is not the receiver's fault.
        if (signal.aborted) await markFailed(store.db, alert.id, alert.last_error, 0);
        else
          await markFailed(store.db, alert.id, failure, retryDelay(alert.attempts, this.timing.firstRetryMs));
        return false;
      }
      await markDelivered(store.db, alert);
      log.info({ alert: alert.type, channel: channel.id }, 'delivered an alert');
    }
    return true;
  }
}
