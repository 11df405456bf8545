// The alerts "not watching" and "watching again". The first must go out even when Postgres is what failed.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../common/errors.js';
import { readIfPresent, replaceFile } from '../common/files.js';
import { following, queueAlerts, readLastAlert } from '../store/tower/alerts.js';
import type { Services } from '../store/services.js';
import type { Health } from './health.js';
import { composeAlert, retryDelay, type Post } from './webhook.js';

export interface WatchAlertTiming {
  /** How long the tower must have been out, or back, before that is told. */
  outageMs: number;
  recoveryMs: number;
  firstRetryMs: number;
}

/** A "not watching" that the database could not take. Its file outlives a restart. */
interface Held {
  body: string;
  isDelivered: boolean;
}

const SUBJECT = 'watch';

export class WatchAlerts {
  /** `isTold` once the queue has delivered this state's alert. */
  #seen: { watching: boolean; since: number; isTold?: boolean } | undefined;
  #held: Held | undefined;
  #hasReadFile = false;
  #attempts = 0;
  #retryAt = 0;
  readonly #path: string;

  constructor(
    private readonly services: Services,
    networkDir: string,
    private readonly post: Post,
    private readonly timing: WatchAlertTiming,
  ) {
    this.#path = join(networkDir, 'unqueued-alert.json');
  }

  async observe(health: Health, signal: AbortSignal): Promise<void> {
    if (!this.#hasReadFile) await this.#readFile();
    const watching = health.watch?.watching ?? false;
    if (this.#seen?.watching !== watching) this.#seen = { watching, since: performance.now() };
    const isSettled =
      performance.now() - this.#seen.since >= (watching ? this.timing.recoveryMs : this.timing.outageMs);
    if (health.watch) {
      try {
        await this.#queueHeld();
        if (isSettled) this.#seen.isTold = await this.#queueChange(health, watching);
        return;
      } catch (error) {
        // A full disk leaves a database that can be read and not written.
        if (watching) throw error;
      }
    }
    if (isSettled && !this.#seen.isTold && !this.#held)
      await this.#hold({ body: this.#compose(health, false).body, isDelivered: false });
    await this.#sendHeld(signal);
  }

  #compose({ watch, problems }: Health, watching: boolean): { type: string; body: string } {
    const { network } = this.services;
    const reason = watching
      ? null
      : (watch?.reason ?? problems.find(({ key }) => key === 'database')?.message ?? null);
    const data = {
      reason,
      scanned_height: watch?.scannedHeight ?? null,
      node_height: watch?.nodeHeight ?? null,
    };
    return watching
      ? composeAlert(network, 'watching_again', 'the tower is watching again', data)
      : composeAlert(network, 'not_watching', `the tower is not watching: ${reason}`, data);
  }

  /** Returns whether this state has been told already. */
  async #queueChange(health: Health, watching: boolean): Promise<boolean> {
    const { db } = this.services.store;
    const last = await readLastAlert(db, SUBJECT);
    if (watching === (last?.type !== 'not_watching')) return Boolean(last?.delivered_at);
    await queueAlerts(db, [{ ...following(SUBJECT, last), ...this.#compose(health, watching) }]);
    return false;
  }

  /** Puts the outage on record, so that its end is told too. */
  async #queueHeld(): Promise<void> {
    if (!this.#held) return;
    const { db } = this.services.store;
    const { body, isDelivered } = this.#held;
    const last = await readLastAlert(db, SUBJECT);
    if (last?.type !== 'not_watching') {
      const delivered_at = isDelivered ? new Date() : null;
      await queueAlerts(db, [{ ...following(SUBJECT, last), type: 'not_watching', body, delivered_at }]);
    }
    this.#held = undefined;
    this.#attempts = this.#retryAt = 0;
    await rm(this.#path, { force: true });
  }

  async #sendHeld(signal: AbortSignal): Promise<void> {
    const held = this.#held;
    if (!held || held.isDelivered || performance.now() < this.#retryAt) return;
    const failure = await this.post(held.body, signal);
    if (failure === undefined) {
      this.services.troubles.clear('webhook');
      return this.#hold({ ...held, isDelivered: true });
    }
    if (signal.aborted) return;
    this.#retryAt = performance.now() + retryDelay(++this.#attempts, this.timing.firstRetryMs);
    this.services.troubles.raise('webhook', 'warning', `the webhook fails (${failure})`);
  }

  // Trouble with the file must not hold the alert back: the same disk may be why the database is down.
  async #hold(held: Held): Promise<void> {
    this.#held = held;
    await replaceFile(this.#path, JSON.stringify(held)).catch((error: unknown) => this.#warnOfFile(error));
  }

  async #readFile(): Promise<void> {
    this.#hasReadFile = true;
    try {
      const text = await readIfPresent(this.#path);
      if (text === undefined) return;
      const { body, isDelivered } = JSON.parse(text) as Partial<Held>;
      if (typeof body === 'string') this.#held = { body, isDelivered: isDelivered === true };
    } catch (error) {
      this.#warnOfFile(error);
    }
  }

  #warnOfFile(error: unknown): void {
    this.services.log.warn(`cannot use ${this.#path}: ${messageOf(error)}`);
  }
}
