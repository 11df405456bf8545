// The plugin's hold on its folder. While that cannot be opened or written, penalties wait in memory.
import { PenaltyKeeper } from '../client/index.js';
import { messageOf, OperatorError } from '../common/errors.js';
import type { Log } from './plugin-link.js';
import type { Revocation } from './revocation.js';
import type { Settings } from './settings.js';
import { takeOver } from './take-over.js';

/** Some tens of megabytes. */
const MOST_UNSAVED = 20_000;
const MOST_WARNINGS = 20;

/** Without the random names of drafts and locks, so that a fault that lasts is told once. */
const describe = (error: unknown): string => messageOf(error).replace(/\.?[0-9a-f]{10,12}\.(tmp|lock)/g, '');

export class Vault {
  /** The faults on our side since the start, for `towerstatus`. */
  readonly warnings = new Set<string>();
  readonly #unsaved = new Set<Revocation>();
  readonly #writes = new Set<Promise<void>>();
  #opening: Promise<PenaltyKeeper | undefined>;
  #takingOver: Promise<void> = Promise.resolve();
  #keeper: PenaltyKeeper | undefined;
  #fault = '';

  constructor(
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    this.#opening = this.#open();
  }

  readonly warn = (error: unknown): void => {
    if (this.warnings.size < MOST_WARNINGS) this.warnings.add(describe(error));
    this.log('error', describe(error));
  };

  /** Why penalties do not reach the disk, if they do not. */
  get fault(): string | undefined {
    return this.#keeper && this.#unsaved.size === 0 ? undefined : this.#fault;
  }

  /** Rejects while the folder cannot be opened. */
  async keeper(): Promise<PenaltyKeeper> {
    const keeper = await this.#opening;
    if (!keeper) throw new OperatorError(this.#fault);
    await this.#takingOver;
    return keeper;
  }

  /** Resolves when the penalty is flushed, or cannot be. It never rejects. */
  keep(revocation: Revocation): Promise<void> {
    const write = this.#write(revocation).finally(() => this.#writes.delete(write));
    this.#writes.add(write);
    return write;
  }

  /** Resolves when each penalty that has come so far is flushed, or cannot be. */
  async settled(): Promise<void> {
    await Promise.all(this.#writes);
  }

  /** Tries again whatever has failed. */
  async mend(): Promise<void> {
    if (!(await this.#opening)) {
      const keeper = await this.#open();
      this.#opening = Promise.resolve(keeper);
    }
    if (!this.#keeper || this.#unsaved.size === 0) return;
    await Promise.all([...this.#unsaved].map((revocation) => this.keep(revocation)));
    if (this.#unsaved.size === 0) this.log('info', 'the penalties that waited in memory are on disk now');
  }

  async close(): Promise<void> {
    await this.settled();
    if (this.#keeper) await this.mend();
    await this.#keeper?.close();
  }

  async #open(): Promise<PenaltyKeeper | undefined> {
    const { directory, network, retry, proxyFor } = this.settings;
    try {
      const options = { directory, network, retry, proxyFor, onNotice: this.log, onError: this.warn };
      this.#keeper = await PenaltyKeeper.open(options);
      this.#takingOver = this.#takeOver(this.#keeper);
    } catch (error) {
      this.#fail(error);
    }
    return this.#keeper;
  }

  async #takeOver(keeper: PenaltyKeeper): Promise<void> {
    try {
      await takeOver(keeper, this.settings.directory, this.log);
    } catch (error) {
      // No key is made yet, so that the next start can still take the old one.
      return this.warn(
        `watchtower-client's data is not taken over; the next start tries again: ${messageOf(error)}`,
      );
    }
    await keeper.userId().then((id) => this.log('info', `ready. User id = ${id}`), this.warn);
  }

  async #write(revocation: Revocation): Promise<void> {
    const keeper = this.#keeper ?? (await this.#opening);
    try {
      if (keeper) {
        await keeper.keep(revocation.channelId, revocation.state, revocation.appointment);
        return void this.#unsaved.delete(revocation);
      }
    } catch (error) {
      // Trying again mends the system's faults, and no bad input.
      if (error instanceof OperatorError) return this.warn(`a penalty is not kept: ${error.message}`);
      this.#fail(error);
    }
    if (this.#unsaved.size < MOST_UNSAVED) this.#unsaved.add(revocation);
  }

  #fail(error: unknown): void {
    this.#fault = `penalties cannot be stored, and are lost if the plugin stops: ${describe(error)}`;
    this.log('error', this.#fault);
  }
}
