// A node's penalties, kept for as long as their channels are open, and the teos towers that are sent them all.
import { join } from 'node:path';
import { curve } from '../../wire/curve.js';
import { chainHash } from '../../wire/networks.js';
import { LOCATOR_SIZE, type Appointment } from '../../wire/teos.js';
import type { Address } from '../common/address.js';
import { inOrder } from '../common/in-order.js';
import { without, type Ranges } from '../common/ranges.js';
import type { BackupClientOptions } from './backup-client.js';
import { ChannelLog } from './channel-log.js';
import { LONGEST_LINE } from './checked-lines.js';
import { ClientDirectory } from './client-directory.js';
import { ClientError } from './errors.js';
import { toHex, u32 } from './fields.js';
import { JOURNAL_EXTENSION } from './journal.js';
import type { KeptTower } from './kept-tower.js';
import { BusyError, takeLock } from './lock.js';
import { listFolder, makeFolder } from './record-folder.js';
import type { SignedRegistration } from './records.js';
import { Retrier, systemClock } from './retrier.js';
import { completeRetryPolicy } from './retry-policy.js';
import { SuppliedTower, type Surroundings } from './supplied-tower.js';
import type { MisbehaviorProof } from './teos-errors.js';
import { parseTowerUri, TEOS_PORT } from './tower-uri.js';

/** For `PenaltyKeeper.open`. The directory is for one keeper at a time, and for no `BackupClient`. */
export interface PenaltyKeeperOptions extends BackupClientOptions {
  /** The SOCKS5 proxy through which a host is dialled, if any. */
  proxyFor?: (host: string) => Address | undefined;
  /** A tower has failed, recovered, refused or lost something. */
  onNotice?: (level: 'info' | 'warn', message: string) => void;
  /** For a fault on our side, such as a damaged file. The keeper goes on. */
  onError: (error: unknown) => void;
}

/** A tower that another client has registered with. */
export interface AdoptedTower {
  /** `ID@HOST[:PORT]`. */
  uri: string;
  /** Its latest receipt for our user id. Without one, the keeper registers. */
  registration?: SignedRegistration | undefined;
  /** With one, the tower counts as misbehaving. */
  proof?: MisbehaviorProof | undefined;
}

/** Where a channel's states are, by the numbers that `keep` was given. */
export interface ChannelCoverage {
  /** As `keep` was given it. */
  channelId: string;
  /** The states that have an appointment, grouped by its delay. */
  kept: { toSelfDelay: number; states: Ranges }[];
  /** Those that were found unreadable when a tower was to be sent them. */
  damaged: Ranges;
  /** A tower holds a state if it has signed for each of its appointments, and is not known to have lost one. */
  towers: { id: string; held: Ranges; refused: Ranges }[];
}

const CHANNEL_ID = /^[0-9a-z-]{1,100}$/;
const LARGEST_BLOB = LONGEST_LINE / 2;
/** Enough for a keeper that is on its way out. */
const LOCK_WAIT_MS = 3000;

/**
 * Keeps every appointment of each channel in one file, and has every teos tower hold them all: also a tower
 * that is added later, or that has lost its data. It renews subscriptions, and speaks the rust dialect.
 *
 * @example
 * ```ts
 * import { makeAppointment, PenaltyKeeper, type Penalty } from 'bartizan/client';
 *
 * async function guard(towerUri: string, channelId: string, penalties: AsyncIterable<Penalty>): Promise<void> {
 *   const keeper = await PenaltyKeeper.open({ directory: './kept', network: 'mainnet', onError: console.error });
 *   await keeper.register(towerUri);
 *   let state = 0;
 *   for await (const penalty of penalties) await keeper.keep(channelId, state++, makeAppointment(penalty));
 *   await keeper.close(); // What is still pending is sent after the next `open`.
 * }
 * ```
 */
export class PenaltyKeeper {
  readonly #channels = new Map<string, ChannelLog>();
  readonly #towers = new Map<string, SuppliedTower>();
  readonly #changingTowers = inOrder();
  readonly #around: Surroundings;
  readonly #channelFolder: string;
  readonly #unlock: () => Promise<void>;
  #retrier: Retrier | undefined;
  #height: number | undefined;

  private constructor(
    directory: ClientDirectory,
    unlock: () => Promise<void>,
    options: PenaltyKeeperOptions,
  ) {
    this.#channelFolder = join(options.directory, 'channels');
    this.#unlock = unlock;
    this.#around = {
      directory,
      clock: options.clock ?? systemClock,
      policy: completeRetryPolicy(options.retry),
      timeoutMs: options.timeoutMs,
      proxyFor: options.proxyFor ?? (() => undefined),
      channels: () => this.#readableChannels(),
      height: () => this.#height,
      // Whoever waits for `keep` goes first.
      wake: () => void setImmediate(() => this.#retrier?.wake()),
      onNotice: options.onNotice ?? (() => undefined),
      onError: options.onError,
    };
  }

  /** Starts to supply the known towers. Rejects if another keeper has the directory open. */
  static async open(options: PenaltyKeeperOptions): Promise<PenaltyKeeper> {
    chainHash(options.network); // An unknown network is refused before it is stored.
    const directory = await ClientDirectory.open(options.directory, options.network);
    for (const name of ['lock', 'channels']) await makeFolder(join(options.directory, name));
    const unlock = await takeLock(join(options.directory, 'lock'), { waitMs: LOCK_WAIT_MS }).catch(
      (error: unknown) => {
        if (!(error instanceof BusyError)) throw error;
        throw new ClientError(`another process is using ${options.directory}: stop it`);
      },
    );
    try {
      const keeper = new PenaltyKeeper(directory, unlock, options);
      await keeper.#start();
      return keeper;
    } catch (error) {
      await unlock();
      throw error;
    }
  }

  /**
   * Resolves once the appointment is flushed to disk, and waits for no tower. `channelId` is up to 100 small
   * letters, digits and dashes. `state` is the commitment's number; giving one again adds an appointment.
   */
  async keep(channelId: string, state: number, appointment: Appointment): Promise<void> {
    const { locator, encryptedBlob, toSelfDelay } = appointment;
    if (!Number.isSafeInteger(state) || state < 0) throw new ClientError(`${state} is not a state's number`);
    if (locator.length !== LOCATOR_SIZE || !u32.safeParse(toSelfDelay).success)
      throw new ClientError('the appointment is malformed: make it with makeAppointment');
    if (encryptedBlob.length > LARGEST_BLOB) throw new ClientError(`a blob may have ${LARGEST_BLOB} bytes`);
    const channel = this.#channel(channelId);
    await channel.append(state, appointment);
    for (const { ledger } of this.#towers.values()) ledger.waiting.add(channel);
    this.#around.wake();
  }

  /** Deletes a channel's appointments and their receipts. Call it only when it is closed for good. */
  async drop(channelId: string): Promise<void> {
    const channel = this.#channels.get(channelId);
    if (!channel) return;
    channel.isDropped = true;
    this.#channels.delete(channelId);
    for (const { ledger } of this.#towers.values()) await ledger.drop(channel);
    await channel.journal.remove();
  }

  /** For each channel that has a readable file. It dials nothing. */
  async coverage(): Promise<ChannelCoverage[]> {
    const all: ChannelCoverage[] = [];
    for (const channel of await this.#readableChannels()) {
      const [kept, serials] = await Promise.all([channel.statesByDelay(), channel.serials()]);
      const towers: ChannelCoverage['towers'] = [];
      for (const { id, ledger } of this.#towers.values()) {
        const { held, refused } = await ledger.account(channel);
        const lacking = await channel.statesOf(without(serials, held));
        towers.push({
          id,
          held: without(await channel.statesOf(held), lacking),
          refused: await channel.statesOf(refused),
        });
      }
      all.push({ channelId: channel.id, kept, damaged: await channel.statesOf(channel.damaged), towers });
    }
    return all;
  }

  /** The chain's height, by which subscriptions are renewed before they run out. */
  setHeight(height: number): void {
    this.#height = height;
    this.#around.wake();
  }

  /** The public key, in hex, by which towers know this keeper. It is made at first use. */
  async userId(): Promise<string> {
    return toHex(curve.publicKey(await this.#around.directory.teosKey()));
  }

  /** Makes this the user's secret key, unless there is one. Resolves to whether it is the user's now. */
  async adoptKey(secretKey: Uint8Array): Promise<boolean> {
    if (!curve.isSecretKey(secretKey)) throw new ClientError('that is not a secret key');
    return (await this.#around.directory.teosKey(() => secretKey)).equals(secretKey);
  }

  /** Adds a tower without dialling it. A known one stays as it is. */
  adoptTower({ uri, registration, proof }: AdoptedTower): Promise<void> {
    return this.#changingTowers(async () => {
      const tower = new SuppliedTower(parseTowerUri(uri, TEOS_PORT), this.#around);
      if (this.#towers.has(tower.id)) return;
      await tower.save(tower.address, registration, proof);
      this.#towers.set(tower.id, tower);
    });
  }

  /** Adds a tower, or renews with a known one and updates its address. If the exchange fails, nothing changes. */
  async register(uri: string): Promise<SignedRegistration> {
    const address = parseTowerUri(uri, TEOS_PORT);
    const fresh = new SuppliedTower(address, this.#around);
    const registration = await (await fresh.client()).register();
    await this.#changingTowers(async () => {
      const tower = this.#towers.get(fresh.id) ?? fresh;
      await tower.registered(address, registration);
      this.#towers.set(tower.id, tower);
    });
    return registration;
  }

  /** Stops using the tower with this whole id. Its receipts are moved to `abandoned/`. */
  abandon(towerId: string): Promise<void> {
    return this.#changingTowers(async () => {
      const tower = this.#towers.get(towerId);
      if (!tower) throw new ClientError(`no known tower has the id ${JSON.stringify(towerId)}`);
      await this.#around.directory.setAside(tower.folder);
      this.#towers.delete(towerId);
      await tower.stop();
    });
  }

  /** Every tower that is not abandoned. */
  towers(): KeptTower[] {
    return [...this.#towers.values()];
  }

  /** Cuts attempts short, finishes the writes under way, and frees the directory. */
  async close(): Promise<void> {
    await Promise.all([...this.#towers.values()].map((tower) => tower.stop()));
    await this.#retrier?.stop();
    for (const { journal } of this.#channels.values()) await journal.settled();
    await this.#unlock();
  }

  async #start(): Promise<void> {
    const { directory, clock, onError } = this.#around;
    for (const name of await listFolder(this.#channelFolder)) {
      const id = name.slice(0, -JOURNAL_EXTENSION.length);
      if (name.endsWith(JOURNAL_EXTENSION) && CHANNEL_ID.test(id)) this.#channel(id);
    }
    for (const folder of await directory.towers()) {
      // One tower's damaged file must cost neither the others nor the penalties that are to come.
      try {
        const tower = new SuppliedTower(parseTowerUri((await folder.readRecord())?.uri ?? ''), this.#around);
        await tower.load();
        this.#towers.set(tower.id, tower);
      } catch (error) {
        onError(error);
      }
    }
    const towerIds = (): Promise<string[]> => Promise.resolve([...this.#towers.keys()]);
    const attemptIfDue = async (id: string): Promise<void> => this.#towers.get(id)?.attemptIfDue();
    this.#retrier = new Retrier({ towerIds, attemptIfDue, onError }, clock);
  }

  #channel(id: string): ChannelLog {
    if (!CHANNEL_ID.test(id)) throw new ClientError(`${JSON.stringify(id)} is not a channel's id`);
    const channel = this.#channels.get(id) ?? new ChannelLog(this.#channelFolder, id, this.#around.onError);
    this.#channels.set(id, channel);
    return channel;
  }

  async #readableChannels(): Promise<ChannelLog[]> {
    const readable: ChannelLog[] = [];
    for (const channel of [...this.#channels.values()])
      await channel.journal.summary().then(() => readable.push(channel), this.#around.onError);
    return readable;
  }
}
