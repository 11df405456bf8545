// A scrub from start to end: look, mend as far as allowed, look again, and put the result on record.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Bulk } from '../store/db/bulk.js';
import { refreshCopies } from '../store/db/copies.js';
import { isDamage, onDamage } from '../store/db/damage-errors.js';
import type { Finding } from '../store/damage/findings.js';
import { raiseCounters } from '../store/damage/owners.js';
import * as records from '../store/damage/records.js';
import { forgetEnded } from '../store/damage/replaced.js';
import { Rereading } from '../store/damage/rereading.js';
import { BULK_TABLES, modelOf } from '../store/damage/schema.js';
import type { Pace } from '../store/damage/statements.js';
import { forgetTears } from '../store/damage/tears.js';
import { appliedMigrations } from '../store/db/migrate.js';
import { readPosition } from '../store/watch/scanned-blocks.js';
import { inspect, inspectTables, type Inspection } from './inspect.js';
import { isSelfMendable, mendTables, type Mending } from './mend.js';
import { giveUpLosses, rebuildOwners, refillFrom, type Repair } from './repair.js';
import { listDamage, summarize } from './summary.js';

export interface ScrubResult extends Inspection {
  /** What is still wrong, in words. Empty for a sound store. */
  damage: string[];
  /** What was wrong, if anything was done about it. */
  found: string[];
  mended: string[];
}

// Mending an index can open a table whose own damage could not be seen before, and then another index's.
const MOST_ROUNDS = 4;
const LOCK_POLL_MS = 200;

export class Scrub {
  readonly #found = new Set<string>();

  private constructor(
    private readonly bulk: Bulk,
    private readonly mending: Mending,
    private readonly start: { suspicion: string | null; height: number | null },
    private signs: string[],
  ) {}

  /** Waits for any other scrub of the database. `signs` are errors that queries have met. */
  static async begin(bulk: Bulk, pace: Pace, signs: string[] = []): Promise<Scrub> {
    const { db } = bulk;
    for (let waits = 0; !(await records.tryScrubLock(db)); await sleep(LOCK_POLL_MS)) {
      if (waits++ === 0) pace.stage('Waiting for another scrub');
      await pace.step(0);
    }
    // Damage to these two tables is found with the rest.
    const { suspicion, sound_height } = await records
      .readScrubRecord(db)
      .catch(onDamage(() => records.NEVER_SCRUBBED));
    const position = await readPosition(db).catch(onDamage(() => undefined));
    const tables = await modelOf(db, await appliedMigrations(db));
    const mending = {
      db,
      tables,
      pace,
      rereading: new Rereading(sound_height),
      done: [],
      reindexed: new Set<string>(),
      isRepair: false,
    };
    const start = { suspicion, height: position?.height ?? null };
    return new Scrub(bulk, mending, start, suspicion === null ? signs : [...signs, suspicion]);
  }

  get mended(): string[] {
    return this.mending.done;
  }

  /** Changes nothing that it finds, but for pages that only Postgres's memory still has. */
  async check(): Promise<ScrubResult> {
    const inspection = await this.#inspect();
    return this.#finish(
      inspection,
      inspection.findings.some((each) => isSelfMendable(each, inspection)),
    );
  }

  /** Mends what may be stalling the watcher, without reading the large tables. False if damage is left. */
  async mendQuickly(): Promise<boolean> {
    for (let round = 1; ; round++) {
      const report = await inspectTables(this.mending, this.signs, BULK_TABLES);
      this.#note(report);
      if (round === MOST_ROUNDS || !(await this.#mend(() => mendTables(this.mending, report))))
        return report.findings.length === 0;
    }
  }

  /** Mends all that holds no backup. */
  async mendUnasked(): Promise<ScrubResult> {
    return this.#finish(await this.#mendAll(), false);
  }

  async repair({ towerId, from, acceptLoss }: Repair): Promise<ScrubResult> {
    const { mending } = this;
    mending.isRepair = true;
    let inspection = await this.#mendAll();
    if (inspection.findings.length > 0) return this.#finish(inspection, false);
    const isChanged = await this.#mend(async () => {
      await rebuildOwners(mending, inspection, towerId);
      if (from) await refillFrom(mending, this.bulk, from);
      await raiseCounters(mending.db);
    });
    if (isChanged || from) inspection = await this.#inspect();
    if (acceptLoss && inspection.findings.length === 0 && listDamage([], inspection.census).length > 0) {
      await this.#mend(() => giveUpLosses(mending));
      await raiseCounters(mending.db);
      inspection = await this.#inspect();
    }
    return this.#finish(inspection, false);
  }

  async #mendAll(): Promise<Inspection> {
    for (let round = 1; ; round++) {
      const inspection = await this.#inspect();
      if (round === MOST_ROUNDS || !(await this.#mend(() => mendTables(this.mending, inspection))))
        return inspection;
    }
  }

  /** False if `work` did nothing. */
  async #mend(work: () => Promise<unknown>): Promise<boolean> {
    const before = this.mended.length;
    await work();
    if (this.mended.length === before) return false;
    this.signs = [];
    return true;
  }

  async #inspect(): Promise<Inspection> {
    const inspection = await inspect(this.mending, this.signs);
    this.#note(inspection);
    if (this.mended.length === 0) for (const part of listDamage([], inspection.census)) this.#found.add(part);
    return inspection;
  }

  #note({ findings, rescued }: { findings: Finding[]; rescued: string[] }): void {
    this.mended.push(...rescued);
    for (const { message } of findings) this.#found.add(message);
  }

  async #finish(inspection: Inspection, isMendable: boolean): Promise<ScrubResult> {
    const { db, done: mended } = this.mending;
    const { findings, census } = inspection;
    const isSound = (...tables: string[]): boolean => !findings.some(({ table }) => tables.includes(table));
    if (isSound('sessions', 'session_copies')) await refreshCopies(db, 'sessions');
    if (isSound('teos_users', 'teos_user_copies')) await refreshCopies(db, 'teos_users');
    const damage = listDamage(findings, census);
    if (damage.length === 0) {
      await forgetTears(db);
      await forgetEnded(db);
    }
    try {
      await records.recordScrub(db, {
        ...this.start,
        damage: summarize(damage),
        mended: summarize(mended),
        isMendable,
      });
    } catch (error) {
      // A record that is damaged itself alarms whoever reads it.
      if (isSound('scrub') || !isDamage(error)) throw error;
    }
    return { ...inspection, damage, mended, found: mended.length > 0 ? [...this.#found] : [] };
  }
}
