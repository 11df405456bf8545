// Backups to any number of towers of both protocols, through a queue on disk.
import { curve } from '../../wire/curve.js';
import { chainHash, type Network } from '../../wire/networks.js';
import type { Dialect } from '../../wire/teos.js';
import type { Address } from '../common/address.js';
import { ClientDirectory, type TowerFolder } from './client-directory.js';
import { ClientError } from './errors.js';
import { toHex } from './fields.js';
import { KnownTowers, summarize, type KnownTower, type TowerSummary } from './known-towers.js';
import { BusyError } from './lock.js';
import type { BackupStatus, QueueEntry } from './queue.js';
import { newRecordId } from './record-folder.js';
import type {
  SignedAppointmentReceipt,
  SignedRegistration,
  StoredAppointment,
  StoredUpdate,
  TowerHealth,
  UpdateReceipt,
} from './records.js';
import { Retrier, systemClock, type Clock } from './retrier.js';
import { completeRetryPolicy, isDue, isStopped, REACHABLE, type RetryPolicy } from './retry-policy.js';
import { makeAppointment, type Penalty, type TeosClient } from './teos-client.js';
import type { MisbehaviorProof } from './teos-errors.js';
import { formatTowerUri, parseTowerUri, TEOS_PORT } from './tower-uri.js';
import { completePolicy, type SessionPolicy, type Update } from './wtwire-session.js';
import type { SessionSummary } from './wtwire-tower.js';

/** For `BackupClient.open`. */
export interface BackupClientOptions {
  /** Made if it is absent. Several processes of one machine may share it. */
  directory: string;
  /** A directory that was made for another network is refused. */
  network: Network;
  /** For each step of an exchange with a tower, and for the wait for its lock; 30 s unless given. */
  timeoutMs?: number;
  /** The pauses after a failure. */
  retry?: Partial<RetryPolicy>;
  /** For tests; the system's unless given. */
  clock?: Clock;
}

/** How a tower is reached. */
export interface RouteOptions {
  /** A SOCKS5 proxy, kept for all later connections to this tower; `null` forgets it. */
  socksProxy?: Address | null;
}

/** A backup that is on disk, in one or more queues. */
export interface QueuedBackup {
  /** The same in every queue; see `BackupClient.backup`. */
  id: string;
  /** The public keys, in hex, of the towers that it is queued for. */
  towerIds: string[];
}

/**
 * A backup in one tower's queue: an appointment if `backup` has a `locator`, and an update if it has a
 * `hint`. Bytes are in hex. A wtwire tower signs nothing, so its `receipt` only says where the update went.
 */
export type BackupEntry =
  QueueEntry<StoredAppointment, SignedAppointmentReceipt> | QueueEntry<StoredUpdate, UpdateReceipt>;

/** For `BackupClient.startRetrier`. */
export interface RetrierOptions {
  /** Called after each attempt at a tower's queue. */
  onAttempt?: (tower: TowerSummary) => void;
  /** For a fault on our side, such as a full disk. The retrier goes on. */
  onError: (error: unknown) => void;
}

const proxyOf = ({ socksProxy }: RouteOptions, known?: { socksProxy?: Address }): Address | undefined =>
  socksProxy === undefined ? known?.socksProxy : (socksProxy ?? undefined);

/**
 * Backs up to any number of towers of both protocols, through a queue on disk that outlives a crash. Wherever
 * a method takes a `tower`, that is its id, the start of its id, or its URI.
 *
 * @example
 * ```ts
 * import { BackupClient, type Update } from 'bartizan/client';
 *
 * async function guard(towerUri: string, updates: AsyncIterable<Update>): Promise<void> {
 *   const client = await BackupClient.open({ directory: './towers', network: 'mainnet' });
 *   await client.openSession(towerUri);
 *   const retrier = client.startRetrier({ onError: console.error });
 *   for await (const update of updates) await client.queueUpdate(update);
 *   await retrier.stop(); // What is still pending is sent by the next retrier.
 * }
 * ```
 */
export class BackupClient {
  readonly #towers: KnownTowers;
  readonly #directory: ClientDirectory;
  readonly #clock: Clock;
  readonly #retriers = new Set<Retrier>();

  private constructor(directory: ClientDirectory, options: BackupClientOptions) {
    const { timeoutMs, retry, clock = systemClock } = options;
    this.#directory = directory;
    this.#clock = clock;
    this.#towers = new KnownTowers(directory, { timeoutMs, clock, policy: completeRetryPolicy(retry) });
  }

  /** Opens the directory, and dials nothing. Rejects if it is for another network or in a newer format. */
  static async open(options: BackupClientOptions): Promise<BackupClient> {
    chainHash(options.network); // An unknown network is refused before it is stored.
    return new BackupClient(await ClientDirectory.open(options.directory, options.network), options);
  }

  /** The public key, in hex, by which teos towers know this client. It is made at first use. */
  async userId(): Promise<string> {
    return toHex(curve.publicKey(await this.#directory.teosKey()));
  }

  /**
   * Adds a teos tower, or renews the subscription with a known one and updates its address. The dialect is
   * `rust` unless given, and cannot change later. If the exchange fails, it rejects and the address is not
   * kept.
   */
  async register(
    uri: string,
    options: RouteOptions & { dialect?: Dialect } = {},
  ): Promise<SignedRegistration> {
    const address = parseTowerUri(uri, TEOS_PORT);
    return this.#towers.add(
      'teos',
      address,
      (known) => {
        const dialect = options.dialect ?? known?.dialect ?? 'rust';
        if (known && known.dialect !== dialect) {
          throw new ClientError(`this tower knows us in the ${known.dialect} dialect, which cannot change`);
        }
        return {
          protocol: 'teos',
          uri: formatTowerUri(address),
          socksProxy: proxyOf(options, known),
          dialect,
        };
      },
      (tower) => tower.register(),
    );
  }

  /**
   * Adds a wtwire tower or updates its address, and opens a session. Further ones open as needed. The
   * defaults are as in `WtwireSessionOptions.policy`, but a known tower keeps its `maxUpdates`.
   */
  async openSession(
    uri: string,
    options: RouteOptions & Partial<SessionPolicy> = {},
  ): Promise<SessionSummary> {
    const address = parseTowerUri(uri);
    const policy = completePolicy(options);
    return this.#towers.add(
      'wtwire',
      address,
      (known) => ({
        protocol: 'wtwire',
        uri: formatTowerUri(address),
        socksProxy: proxyOf(options, known),
        maxUpdates: options.maxUpdates ?? known?.maxUpdates ?? policy.maxUpdates,
      }),
      (tower) => tower.openSession(policy),
    );
  }

  /** Queues for the given teos towers, or for all. Resolves once flushed to disk, and sends nothing. */
  async queueAppointment(penalty: Penalty, towers?: string[]): Promise<QueuedBackup> {
    return this.#enqueue(await this.#towers.select('teos', towers), (tower, id) => {
      const { locator, encryptedBlob, toSelfDelay } = makeAppointment(penalty, tower.record.dialect);
      const backup = { locator: toHex(locator), encryptedBlob: toHex(encryptedBlob), toSelfDelay };
      return tower.queue.pending.write(id, backup);
    });
  }

  /** Queues for the given wtwire towers, or for all. Resolves once flushed to disk, and sends nothing. */
  async queueUpdate(update: Update, towers?: string[]): Promise<QueuedBackup> {
    const backup = { ...update, hint: toHex(update.hint), blob: toHex(update.blob) };
    return this.#enqueue(await this.#towers.select('wtwire', towers), (tower, id) =>
      tower.queue.pending.write(id, backup),
    );
  }

  /** One attempt now, unless the tower is `failed` or `misbehaving`. The summary says how it went. */
  async deliver(tower: string): Promise<TowerSummary> {
    const folder = await this.#directory.find(tower);
    await this.#attemptIf(folder, (health) => !isStopped(health));
    return summarize(await this.#towers.load(folder));
  }

  /** Wakes a tower from any state and makes one attempt now. `refused` queues its refused backups again. */
  async retry(tower: string, { refused = false } = {}): Promise<TowerSummary> {
    return this.#towers.locked(await this.#directory.find(tower), async (known) => {
      if (refused) await known.queue.requeueRefused();
      await this.#towers.attempt(known, REACHABLE);
      return summarize(known);
    });
  }

  /**
   * Delivers what is queued, by this process or any other, until it is stopped. `stop` cuts attempts short,
   * and what they had not delivered stays pending.
   */
  startRetrier({ onAttempt, onError }: RetrierOptions): { stop(): Promise<void> } {
    const towerIds = async (): Promise<string[]> => (await this.#directory.towers()).map(({ id }) => id);
    const attemptIfDue = async (id: string, signal: AbortSignal): Promise<void> => {
      const folder = this.#directory.folderOf(id);
      const tried = await this.#attemptIf(folder, (health) => isDue(health, this.#clock.now()), signal);
      if (tried) onAttempt?.(tried);
    };
    const retrier = new Retrier({ towerIds, attemptIfDue, onError }, this.#clock);
    this.#retriers.add(retrier);
    return { stop: () => retrier.stop().finally(() => this.#retriers.delete(retrier)) };
  }

  /** Stops using a tower. Its queue, receipts and session keys are moved to `keptIn`, not deleted. */
  async abandon(tower: string): Promise<TowerSummary & { keptIn: string }> {
    return this.#towers.locked(await this.#directory.find(tower), async (known) => ({
      ...(await summarize(known)),
      keptIn: await this.#directory.setAside(known.folder),
    }));
  }

  /** Every tower that is not abandoned, in the order of their ids. It dials nothing. */
  async towers(): Promise<TowerSummary[]> {
    return Promise.all((await this.#towers.all()).map(summarize));
  }

  /** Rejects unless exactly one known tower has this name. It dials nothing. */
  async tower(tower: string): Promise<TowerSummary> {
    return summarize(await this.#towers.named(tower));
  }

  /** Oldest first, each with its receipt or the reason for its refusal. */
  async backups(tower: string, status?: BackupStatus): Promise<BackupEntry[]> {
    return (await this.#towers.named(tower)).queue.entries(status);
  }

  /** By the id that queueing gave. Undefined if this tower's queue has no such backup. */
  async backup(tower: string, id: string): Promise<BackupEntry | undefined> {
    return (await this.#towers.named(tower)).queue.entry(id);
  }

  /** A teos tower's signed registration receipts, oldest first. */
  async registrations(tower: string): Promise<SignedRegistration[]> {
    const known = await this.#towers.named(tower);
    return known.protocol === 'teos' ? [...(await known.registrations.all()).values()] : [];
  }

  /** The wrongly signed receipts of all towers, oldest first. */
  proofs(): Promise<MisbehaviorProof[]> {
    return this.#directory.proofs();
  }

  /** For asking a teos tower directly. It may go unnamed if it is the only one. */
  async teos(tower?: string): Promise<TeosClient> {
    const [only, other] = await this.#towers.select('teos', tower === undefined ? [] : [tower]);
    if (!only || other) throw new ClientError('several teos towers are known: name one');
    return only.client();
  }

  /** The sessions on all wtwire towers, as this client last knew them. */
  async sessions(): Promise<SessionSummary[]> {
    const towers = (await this.#towers.all()).filter((tower) => tower.protocol === 'wtwire');
    return (await Promise.all(towers.map((tower) => tower.sessions()))).flat();
  }

  /**
   * Takes a whole id. The tower stops watching for the session's updates, and our copies of them go too.
   * Resolves to false if the tower had no such session.
   */
  async deleteSession(sessionId: string): Promise<boolean> {
    const session = (await this.sessions()).find(({ id }) => id === sessionId);
    if (!session) throw new ClientError(`no session has the id ${JSON.stringify(sessionId)}`);
    return this.#towers.locked(
      this.#directory.folderOf(session.towerId),
      async (tower) => tower.protocol === 'wtwire' && (await tower.deleteSession(sessionId)),
    );
  }

  async #enqueue<Tower extends KnownTower>(
    towers: Tower[],
    write: (tower: Tower, id: string) => Promise<void>,
  ): Promise<QueuedBackup> {
    const id = newRecordId();
    await Promise.all(towers.map((tower) => write(tower, id)));
    for (const retrier of this.#retriers) retrier.wake();
    return { id, towerIds: towers.map(({ folder }) => folder.id) };
  }

  /** Undefined when no attempt was made. */
  async #attemptIf(
    folder: TowerFolder,
    isWanted: (health: TowerHealth) => boolean,
    signal?: AbortSignal,
  ): Promise<TowerSummary | undefined> {
    const hasWork = async ({ queue }: KnownTower): Promise<boolean> =>
      isWanted(await folder.readHealth()) && (await queue.pending.ids()).length > 0;
    const attempt = async (tower: KnownTower): Promise<TowerSummary | undefined> => {
      if (!(await hasWork(tower))) return undefined;
      await this.#towers.attempt(tower, await folder.readHealth(), signal);
      return summarize(tower);
    };
    try {
      if (!(await hasWork(await this.#towers.load(folder)))) return undefined;
      return await this.#towers.locked(folder, attempt, signal);
    } catch (error) {
      // Either another process is at work on this queue, or it has just abandoned the tower.
      if (error instanceof BusyError || !(await folder.isKnown())) return undefined;
      throw error;
    }
  }
}
