// The plugin once `init` has come: its hook, its commands and its background work.
import { setTimeout as sleep } from 'node:timers/promises';
import type { PenaltyKeeper } from '../client/index.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import { ChannelWatch } from './channel-watch.js';
import type { Log } from './plugin-link.js';
import { readRevocation } from './revocation.js';
import type { Settings } from './settings.js';
import { nameParams, type Command } from './tower-commands.js';
import { towerStatus } from './tower-status.js';
import { Vault } from './vault.js';

const SURVEY_INTERVAL_MS = 60_000;
/** Between two surveys that events call for. */
const LEAST_PAUSE_MS = 250;
const MEND_INTERVAL_MS = 2000;

export class Plugin {
  readonly #vault: Vault;
  readonly #watch: ChannelWatch;
  readonly #mending: Stoppable;
  #nextSurvey: NodeJS.Timeout | undefined;
  #isSurveyWanted = false;
  #isSurveying = false;
  #hasWarnedOfNoTower = false;

  constructor(
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    this.#vault = new Vault(settings, log);
    this.#watch = new ChannelWatch(settings, this.#vault, log);
    this.#mending = repeat(MEND_INTERVAL_MS, () => this.#mend(), this.#vault.warn);
    this.lookAtChannels();
  }

  /** Resolves when the penalty is flushed, or cannot be. */
  async revoke(params: unknown): Promise<void> {
    const revocation = readRevocation(params);
    const isNews = this.#watch.sawHook(revocation);
    await this.#vault.keep(revocation);
    if (isNews) this.lookAtChannels();
  }

  async run(command: Command, params: unknown): Promise<unknown> {
    return command.run(await this.#vault.keeper(), nameParams(command, params), this.settings.towerPort);
  }

  async status(): Promise<object> {
    const keeper = await this.#keeperIfOpen();
    return towerStatus(await this.#watch.survey(keeper), this.#vault, keeper, this.settings.isProxyForAll);
  }

  /** Soon, and once for any number of calls that come during a survey. */
  lookAtChannels(): void {
    this.#isSurveyWanted = true;
    if (!this.#isSurveying) void this.#survey();
  }

  async close(): Promise<void> {
    clearTimeout(this.#nextSurvey);
    await this.#mending.stop();
    await this.#vault.close();
  }

  /** The vault has logged why it is not open, and `towerstatus` says so. */
  #keeperIfOpen(): Promise<PenaltyKeeper | undefined> {
    return this.#vault.keeper().catch(() => undefined);
  }

  async #mend(): Promise<void> {
    if (this.#vault.fault === undefined) return;
    await this.#vault.mend();
    if (this.#vault.fault === undefined) this.lookAtChannels();
  }

  async #survey(): Promise<void> {
    clearTimeout(this.#nextSurvey);
    this.#isSurveying = true;
    while (this.#isSurveyWanted) {
      this.#isSurveyWanted = false;
      const keeper = await this.#keeperIfOpen();
      await this.#watch.survey(keeper).catch(this.#vault.warn);
      if (keeper?.towers().length === 0) this.#warnOfNoTower();
      await sleep(LEAST_PAUSE_MS);
    }
    this.#isSurveying = false;
    this.#nextSurvey = setTimeout(() => this.lookAtChannels(), SURVEY_INTERVAL_MS);
  }

  #warnOfNoTower(): void {
    if (!this.#hasWarnedOfNoTower)
      this.log('warn', 'no tower is registered, so nothing is protected: run registertower');
    this.#hasWarnedOfNoTower = true;
  }
}
