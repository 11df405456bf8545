// Tells each channel when a problem begins and when it ends, once however many processes share the database.
//
// A process has troubles that the others do not see. So one that does not see a problem only doubts it, any
// that still sees it takes the doubt back, and the problem ends when a doubt has stood. Nothing is written
// while all agree.
import { randomUUID } from 'node:crypto';
import type { Services } from '../../store/services.js';
import { markDelivered } from '../../store/tower/alerts.js';
import {
  forgetProblem,
  readToldProblems,
  setDoubt,
  tellProblem,
  type Telling,
  type Told,
} from '../../store/tower/told-problems.js';
import type { Health, Problem } from '../health.js';
import { reportStuckSessions } from '../status.js';
import type { HeldAlerts } from './held.js';
import type { Timing } from './loop.js';
import {
  composeBeginning,
  composeEnd,
  NOT_WATCHING,
  problemsFor,
  problemsOf,
  STUCK_SESSIONS,
  subjectOf,
} from './problem-words.js';
import { isAsBad, Sightings } from './sightings.js';

const HOUR_MS = 3_600_000;
// Each end of a problem that comes back takes this many times longer to be believed. Beginnings never wait.
const FLAP_FACTOR = 4;
const LONGEST_QUIET_MS = 4 * HOUR_MS;
const FLAPS_FORGOTTEN_MS = 12 * HOUR_MS;
// A process whose doubt was taken back waits this many looks before it doubts again.
const LOOKS_BETWEEN_DOUBTS = 30;
// One cause can make a problem of every node. The rest follow in later hours.
const NODE_ALERTS_PER_HOUR = 30;

const endingsOf = (told: Told | undefined): number =>
  told && told.age_ms < FLAPS_FORGOTTEN_MS ? told.endings : 0;

const covers = (told: Told | undefined, found: Problem): told is Told =>
  told !== undefined && told.is_open && isAsBad(told.problem, found);

function heightsFor({ key }: Problem, { watch }: Health): object {
  if (key !== NOT_WATCHING) return {};
  return { scanned_height: watch?.scannedHeight ?? null, node_height: watch?.nodeHeight ?? null };
}

export class ProblemAlerts {
  readonly #sightings: Sightings;
  /** By channel and key, as they were last read. */
  #told = new Map<string, Map<string, Told>>();
  /** When this process may next doubt, by the key of the alert that told the problem. */
  readonly #doubtsAt = new Map<string, number>();

  constructor(
    private readonly services: Services,
    private readonly held: HeldAlerts,
    private readonly timing: Timing,
  ) {
    this.#sightings = new Sightings(timing);
  }

  /** Returns the time until something may be due. */
  async observe(health: Health, channels: string[]): Promise<number> {
    const problems = problemsOf(health);
    this.#sightings.note(problems, health.watch !== undefined);
    const waits = problems.map((found) => this.#sightings.msUntilSettled(found)).filter((ms) => ms > 0);
    if (!health.watch) {
      this.#holdBeginnings(health, problems, channels);
      return Math.min(...waits);
    }
    try {
      await this.#read();
      await this.#recordHeld();
      for (const channel of channels)
        waits.push(await this.#follow(channel, problemsFor(channel, problems), health));
    } catch (error) {
      // A full disk leaves a database that can be read and not written.
      this.#holdBeginnings(health, problems, channels);
      throw error;
    }
    return Math.min(...waits);
  }

  async #read(): Promise<void> {
    const rows = await readToldProblems(this.services.store.db);
    this.#told = new Map();
    for (const told of rows) this.#toldTo(told.channel).set(told.key, told);
  }

  #toldTo(channel: string): Map<string, Told> {
    const known = this.#told.get(channel) ?? new Map<string, Told>();
    this.#told.set(channel, known);
    return known;
  }

  #isSettled(found: Problem): boolean {
    return this.#sightings.msUntilSettled(found) <= 0;
  }

  #isHeld(channel: string, found: Problem): boolean {
    return this.held
      .list()
      .some(
        (held) => held.channel === channel && held.problem.key === found.key && isAsBad(held.problem, found),
      );
  }

  /** Only the tower's own problems go out without the database. */
  #holdBeginnings(health: Health, problems: Problem[], channels: string[]): void {
    for (const channel of channels) {
      for (const problem of problemsFor(channel, problems)) {
        if (problem.node || !this.#isSettled(problem) || this.#isHeld(channel, problem)) continue;
        const told = this.#toldTo(channel).get(problem.key);
        const { type, body } = composeBeginning(
          this.services.network,
          channel,
          problem,
          heightsFor(problem, health),
        );
        // One that is stuck in the queue goes as it is, so that a second copy has the same id.
        const unsent = covers(told, problem) ? told.unsent : body;
        if (unsent !== null) this.held.add({ channel, problem, type, body: unsent, isDelivered: false });
      }
    }
  }

  /** Puts them on record, so that their ends are told too. */
  async #recordHeld(): Promise<void> {
    for (const held of this.held.list()) {
      if (this.held.isBeingSent(held)) continue;
      const { channel, problem, body, isDelivered } = held;
      const told = this.#toldTo(channel).get(problem.key);
      if (!covers(told, problem)) {
        if (!(await this.#tell(told, { ...held, is_open: true, endings: endingsOf(told) }))) continue;
      } else if (isDelivered && told.unsent === body) {
        await markDelivered(this.services.store.db, { key: told.alert_key, channel });
      }
      this.held.remove(held);
    }
  }

  async #follow(channel: string, problems: Problem[], health: Health): Promise<number> {
    const { db } = this.services.store;
    const known = this.#toldTo(channel);
    const recent = [...known.values()].filter(({ problem, age_ms }) => problem.node && age_ms < HOUR_MS);
    let nodeAlertsLeft = NODE_ALERTS_PER_HOUR - recent.length;
    for (const found of problems) {
      const told = known.get(found.key);
      if (covers(told, found) || !this.#isSettled(found) || this.#isHeld(channel, found)) continue;
      if (!found.node || nodeAlertsLeft-- > 0)
        await this.#begin(channel, told, found, health, endingsOf(told));
    }

    const present = new Map(problems.map((found) => [found.key, found]));
    let pauseMs = Infinity;
    for (const told of [...known.values()]) {
      const found = present.get(told.key);
      if (!told.is_open) {
        if (told.age_ms > FLAPS_FORGOTTEN_MS) await forgetProblem(db, told);
      } else if (found && isAsBad(found, told.problem)) {
        this.#doubtsAt.delete(told.alert_key);
        if (told.doubt_ms !== null && this.#isSettled(found)) await setDoubt(db, told, false);
      } else pauseMs = Math.min(pauseMs, await this.#doubt(told, found, health));
    }
    return pauseMs;
  }

  /** For a problem that is gone, or is now only the `milder` one. Returns the time until that may be told. */
  async #doubt(told: Told, milder: Problem | undefined, health: Health): Promise<number> {
    const { network, store } = this.services;
    const { channel, problem, alert_key, doubt_ms } = told;
    const quietMs = Math.min(this.timing.recoveryMs * FLAP_FACTOR ** endingsOf(told), LONGEST_QUIET_MS);
    if (doubt_ms === null) {
      if (performance.now() < (this.#doubtsAt.get(alert_key) ?? 0)) return Infinity;
      await setDoubt(store.db, told, true);
      this.#doubtsAt.set(alert_key, performance.now() + LOOKS_BETWEEN_DOUBTS * this.timing.lookMs);
      return quietMs;
    }
    const waitMs = Math.max(quietMs - doubt_ms, this.#sightings.msUntilGone(problem));
    if (waitMs > 0) return waitMs;
    const endings = endingsOf(told) + 1;
    if (milder) await this.#begin(channel, told, milder, health, endings);
    else {
      const alert = composeEnd(network, channel, problem, heightsFor(problem, health));
      await this.#tell(told, { channel, problem, is_open: false, endings, ...alert });
    }
    return Infinity;
  }

  async #begin(
    channel: string,
    last: Told | undefined,
    problem: Problem,
    health: Health,
    endings: number,
  ): Promise<void> {
    const { network, store } = this.services;
    const facts =
      problem.key === STUCK_SESSIONS ? await reportStuckSessions(store.db) : heightsFor(problem, health);
    const alert = composeBeginning(network, channel, problem, facts);
    await this.#tell(last, { channel, problem, is_open: true, endings, ...alert });
  }

  async #tell(last: Told | undefined, news: Omit<Telling, 'alert_key' | 'subject'>): Promise<boolean> {
    const { channel, problem, is_open, endings, body, isDelivered } = news;
    const alert_key = `problem:${randomUUID()}`;
    if (
      !(await tellProblem(this.services.store.db, last, { ...news, alert_key, subject: subjectOf(problem) }))
    )
      return false;
    if (last) this.#doubtsAt.delete(last.alert_key);
    const row = { channel, key: problem.key, problem, is_open, alert_key, endings };
    this.#toldTo(channel).set(problem.key, {
      ...row,
      age_ms: 0,
      doubt_ms: null,
      unsent: isDelivered ? null : body,
    });
    return true;
  }
}
