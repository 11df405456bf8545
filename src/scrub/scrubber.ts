// The running tower's own scrubs: a gentle one each week, and a prompt one when a query meets damage.
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../common/errors.js';
import { repeat, type Repeating, type Stoppable } from '../common/repeat.js';
import { withBulk } from '../store/db/bulk.js';
import { onDamage } from '../store/db/damage-errors.js';
import { mendFoundations, type Home } from '../store/damage/foundations.js';
import {
  limitSilence,
  NEVER_SCRUBBED,
  readScrubRecord,
  recordSuspicion,
  type ScrubRecord,
} from '../store/damage/records.js';
import type { Pace } from '../store/damage/statements.js';
import { connectStore, type StoreOptions } from '../store/db/database.js';
import type { Services } from '../store/services.js';
import { Scrub } from './scrub.js';

const TIMING = {
  intervalMs: 7 * 24 * 3600_000,
  /** How often the record is read, for what other processes and commands have found. */
  lookMs: 2000,
  retryMs: 10_000,
};

const SIGNS_MS = 100;
const LONGEST_REST_MS = 5000;
// Long enough to build a large index.
const PATIENCE_MS = 3600_000;
// Damage that waits for the operator keeps failing queries, and is not looked into anew for each.
const SIGN_MEMORY = { max: 1000, ttl: 10 * 60_000 };
// After a scrub that left damage, new signs of it get only the quick look for this many times as long.
const REST_FACTOR = 10;

class Scrubber implements Stoppable {
  readonly #known = new LRUCache<string, true>(SIGN_MEMORY);
  readonly #loop: Repeating;
  readonly #stopListening: () => void;
  readonly #dropDuty: (() => void) | undefined;
  /** Signs of damage that no scrub has taken up yet. */
  #signs: string[] = [];
  #noting = Promise.resolve();
  #hasLookedAtStart = false;
  #retryAt = 0;
  #restUntil = 0;

  constructor(
    private readonly services: Services,
    private readonly database: Pick<StoreOptions, 'url' | 'allowFsyncOff'>,
    private readonly home: Home,
    private readonly timing: typeof TIMING,
  ) {
    this.#stopListening = services.store.onDamage((sign) => this.#alarm(sign));
    this.#dropDuty = services.lull?.stayAwakeWhile(
      () => performance.now() < Math.max(this.#retryAt, this.#restUntil) + timing.lookMs,
    );
    this.#loop = repeat(
      () => Math.max(this.#retryAt - performance.now(), this.#signs.length > 0 ? SIGNS_MS : timing.lookMs),
      (signal) => this.#tick(signal),
      (error) => {
        this.#retryAt = performance.now() + timing.retryMs;
        services.troubles.raise('scrub', 'warning', `the store could not be scrubbed: ${messageOf(error)}`);
      },
      services.lull,
    );
  }

  async stop(): Promise<void> {
    this.#stopListening();
    this.#dropDuty?.();
    await this.#loop.stop();
    await this.#noting;
  }

  #alarm(sign: string): void {
    if (this.#known.has(sign, { updateAgeOnHas: this.#restUntil > 0 })) return;
    const { troubles, store, log } = this.services;
    this.#known.set(sign, true);
    troubles.raise('damage', 'critical', `the store shows damage, and is being scrubbed: ${sign}`);
    if (this.#signs.length === SIGN_MEMORY.max || this.#signs.push(sign) > 1) return;
    this.#loop.hurry();
    // On record at once, so that a restart cannot forget it.
    this.#noting = recordSuspicion(store.db, sign).catch((error: unknown) =>
      log.warn(`cannot put the damage on record yet: ${messageOf(error)}`),
    );
  }

  /** Undefined while the database is down, which other parts report. */
  async #readRecord(): Promise<ScrubRecord | undefined> {
    const { store, log } = this.services;
    return readScrubRecord(store.db)
      .catch(onDamage(() => NEVER_SCRUBBED))
      .catch((error: unknown) => void log.debug(`cannot tell whether a scrub is due: ${messageOf(error)}`));
  }

  async #tick(signal: AbortSignal): Promise<void> {
    const now = performance.now();
    if (now < this.#retryAt) return;
    await this.#noting;
    const record = await this.#readRecord();
    if (!record) return sleep(this.timing.lookMs, undefined, { signal });
    const { troubles } = this.services;
    // Once a repair has ended the damage, the same words would mean new damage.
    if (record.damage === null && this.#restUntil > 0) this.#forgetSigns();

    const isAlarmed = this.#signs.length > 0 || record.suspicion !== null;
    const isUrgent =
      record.is_mendable ||
      (isAlarmed && now >= this.#restUntil) ||
      (record.damage !== null && !this.#hasLookedAtStart);
    const isDue = Date.now() - (record.finished_at?.getTime() ?? 0) >= this.timing.intervalMs;
    if (isUrgent || isDue || this.#signs.length > 0 || !this.#hasLookedAtStart) {
      const signs = [...this.#signs];
      await this.#scrub(signs, { isUrgent, isDue }, signal);
      this.#signs = this.#signs.slice(signs.length);
      this.#hasLookedAtStart = true;
    }
    troubles.clear('scrub');
    if (this.#signs.length === 0) troubles.clear('damage');
  }

  #forgetSigns(): void {
    this.#known.clear();
    this.#restUntil = 0;
  }

  async #scrub(
    signs: string[],
    { isUrgent, isDue }: Record<string, boolean>,
    signal: AbortSignal,
  ): Promise<void> {
    const { log } = this.services;
    let isGentle = false;
    let restedAt = 0;
    const pace: Pace = {
      stage: () => undefined,
      // It rests as long as it has worked, unless damage has shown meanwhile.
      step: async () => {
        if (isGentle && this.#signs.length === 0)
          await sleep(Math.min(performance.now() - restedAt, LONGEST_REST_MS), undefined, { signal });
        signal.throwIfAborted();
        restedAt = performance.now();
      },
    };
    // A store of its own, whose errors are expected and raise no alarm.
    const store = connectStore({ ...this.database, log, patienceMs: PATIENCE_MS });
    const work = async (scrub: Scrub): Promise<void> => {
      const isClear = await scrub.mendQuickly();
      const hasMended = scrub.mended.length > 0;
      if (!isUrgent && !isDue && !hasMended && (isClear || signs.length > 0)) return;
      isGentle = !isUrgent && !hasMended && isClear;
      const began = (restedAt = performance.now());
      const { damage, found, mended, census } = await scrub.mendUnasked();
      if (mended.length > 0) log.warn({ found, mended }, 'mended damage to the store');
      if (damage.length > 0) {
        log.error({ damage }, 'the store is damaged: see bartizan scrub');
        this.#restUntil = performance.now() + REST_FACTOR * (performance.now() - began);
        return;
      }
      log.info(
        { updates: census.lnd.held, appointments: census.teos.held },
        'scrubbed the store: it is sound',
      );
      // A sign that nothing explains would otherwise start one scrub after another.
      if (mended.length > 0) this.#forgetSigns();
    };
    await withBulk(
      store,
      async (bulk) => {
        await limitSilence(bulk.db);
        for (const mended of await mendFoundations(bulk.db, this.home)) log.warn(mended);
        await work(await Scrub.begin(bulk, pace, signs));
      },
      signal,
    ).finally(() => store.close());
  }
}

export function startScrubber(
  services: Services,
  database: Pick<StoreOptions, 'url' | 'allowFsyncOff'>,
  home: Home,
  timing: Partial<typeof TIMING> = {},
): Stoppable {
  return new Scrubber(services, database, home, { ...TIMING, ...timing });
}
