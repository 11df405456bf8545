// Alerts that the database could not take. They are sent from here, and their file outlives a restart.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { messageOf } from '../../common/errors.js';
import { readIfPresent, replaceFile } from '../../common/files.js';
import type { Logger } from '../../common/log.js';
import type { Problem } from '../health.js';
import type { Channel, Post } from './channels.js';
import { retryDelay, type Failure } from './outbox.js';
import { NOT_WATCHING } from './problem-words.js';

export interface Held {
  channel: string;
  problem: Problem;
  type: string;
  body: string;
  isDelivered: boolean;
}

// The defaults are for earlier releases, whose file had one "not watching" for the webhook.
const HELD = z.object({
  channel: z.string().default('webhook'),
  problem: z
    .object({
      key: z.string(),
      severity: z.enum(['critical', 'warning']),
      message: z.string(),
      since: z.string().nullable(),
    })
    .default({ key: NOT_WATCHING, severity: 'critical', message: 'not watching the chain', since: null }),
  type: z.string().default('not_watching'),
  body: z.string(),
  isDelivered: z.boolean().default(false),
});

interface Attempts {
  count: number;
  retryAt: number;
  error: string | null;
  sending?: Promise<void>;
}

export class HeldAlerts {
  readonly #all = new Map<Held, Attempts>();
  readonly #path: string;
  #written = Promise.resolve();

  constructor(
    private readonly log: Logger,
    networkDir: string,
    private readonly post: Post,
    private readonly firstRetryMs: number,
    private readonly onAnswer: () => void,
  ) {
    this.#path = join(networkDir, 'unqueued-alert.json');
  }

  async load(): Promise<void> {
    try {
      const text = await readIfPresent(this.#path);
      const stored = text === undefined ? [] : z.array(HELD).parse([JSON.parse(text)].flat());
      for (const held of stored) this.#all.set(held, { count: 0, retryAt: 0, error: null });
    } catch (error) {
      this.#warnOfFile(error);
    }
  }

  list(): Held[] {
    return [...this.#all.keys()];
  }

  isBeingSent(held: Held): boolean {
    return this.#all.get(held)?.sending !== undefined;
  }

  add(held: Held): void {
    this.#all.set(held, { count: 0, retryAt: 0, error: null });
    this.#save();
  }

  remove(held: Held): void {
    this.#all.delete(held);
    this.#save();
  }

  /** Waits for no receiver. Returns the time until the next is due. */
  sendDue(channels: Channel[], signal: AbortSignal): number {
    let pauseMs = Infinity;
    for (const [held, attempts] of this.#all) {
      const channel = channels.find(({ id }) => id === held.channel);
      if (!channel || held.isDelivered || attempts.sending) continue;
      const waitMs = attempts.retryAt - performance.now();
      if (waitMs > 0) pauseMs = Math.min(pauseMs, waitMs);
      else attempts.sending = this.#send(channel, held, attempts, signal);
    }
    return pauseMs;
  }

  failures(): Failure[] {
    const waiting = [...this.#all].filter(([held]) => !held.isDelivered);
    return waiting.map(([{ channel }, { error }]) => ({
      channel,
      error,
      waiting: waiting.filter(([other]) => other.channel === channel).length,
    }));
  }

  /** Call it once the signal has ended the calls. */
  async stop(): Promise<void> {
    await Promise.all([...this.#all.values()].flatMap(({ sending }) => sending ?? []));
    await this.#written;
  }

  async #send(channel: Channel, held: Held, attempts: Attempts, signal: AbortSignal): Promise<void> {
    const { failure } = await this.post(channel, held.body, signal).catch((error: unknown) => ({
      failure: messageOf(error),
    }));
    attempts.sending = undefined;
    attempts.error = failure ?? null;
    attempts.retryAt = performance.now() + retryDelay(++attempts.count, this.firstRetryMs);
    held.isDelivered = failure === undefined;
    if (held.isDelivered) this.#save();
    this.onAnswer();
  }

  // Trouble with the file must not hold an alert back: the same disk may be why the database is down.
  #save(): void {
    const write = (): Promise<void> =>
      this.#all.size === 0
        ? rm(this.#path, { force: true })
        : replaceFile(this.#path, JSON.stringify(this.list()));
    this.#written = this.#written.then(write).catch((error: unknown) => this.#warnOfFile(error));
  }

  #warnOfFile(error: unknown): void {
    this.log.warn(`cannot use ${this.#path}: ${messageOf(error)}`);
  }
}
