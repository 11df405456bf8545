// The towers in a client's folder: loading, locking and adding them, and one attempt at a queue.
import type { ClientDirectory, TowerFolder } from './client-directory.js';
import { DEFAULT_TIMEOUT_MS } from './dial.js';
import { ClientError } from './errors.js';
import { checked, toHex } from './fields.js';
import { withLock } from './lock.js';
import { towerRecord, type TowerHealth, type TowerRecord } from './records.js';
import type { Clock } from './retrier.js';
import { afterFailure, REACHABLE, type RetryPolicy } from './retry-policy.js';
import { TeosTower } from './teos-tower.js';
import type { TowerAddress } from './tower-uri.js';
import { WtwireTower } from './wtwire-tower.js';

export type KnownTower = TeosTower | WtwireTower;
type Protocol = KnownTower['protocol'];
type TowerOf<Name extends Protocol> = Extract<KnownTower, { protocol: Name }>;
type RecordOf<Name extends Protocol> = Extract<TowerRecord, { protocol: Name }>;

/**
 * A known tower: its settings, how the last attempt went, and its backups counted by status. `id` is its
 * public key in hex. A teos tower has a `dialect`, and a wtwire one the `maxUpdates` of its new sessions.
 */
export type TowerSummary = { id: string } & TowerRecord &
  TowerHealth & { pending: number; delivered: number; refused: number };

export async function summarize({ folder, record, queue }: KnownTower): Promise<TowerSummary> {
  const counts = { pending: 0, delivered: 0, refused: 0 };
  for (const status of (await queue.statuses()).values()) counts[status] += 1;
  return { id: folder.id, ...record, ...(await folder.readHealth()), ...counts };
}

function expectProtocol(id: string, actual: Protocol, wanted: Protocol): void {
  if (actual !== wanted) throw new ClientError(`${id} is a ${actual} tower, not a ${wanted} one`);
}

export class KnownTowers {
  constructor(
    private readonly directory: ClientDirectory,
    private readonly options: { timeoutMs: number | undefined; clock: Clock; policy: RetryPolicy },
  ) {}

  async load(folder: TowerFolder, signal?: AbortSignal): Promise<KnownTower> {
    const record = await folder.readRecord();
    if (!record) throw new ClientError(`the tower ${folder.id} has been abandoned`);
    return this.#make(folder, record, signal);
  }

  async named(name: string): Promise<KnownTower> {
    return this.load(await this.directory.find(name));
  }

  async all(): Promise<KnownTower[]> {
    return Promise.all((await this.directory.towers()).map((folder) => this.load(folder)));
  }

  /** The named towers, or else all that speak the protocol. Never empty. */
  async select<Name extends Protocol>(protocol: Name, names: string[] = []): Promise<TowerOf<Name>[]> {
    const named = await Promise.all(names.map((name) => this.named(name)));
    for (const tower of named) expectProtocol(tower.folder.id, tower.protocol, protocol);
    const unique = new Map(named.map((tower) => [tower.folder.id, tower]));
    const towers = (names.length > 0 ? [...unique.values()] : await this.all()).filter(
      (tower): tower is TowerOf<Name> => tower.protocol === protocol,
    );
    if (towers.length > 0) return towers;
    const remedy = protocol === 'teos' ? 'register with one' : 'open a session on one';
    throw new ClientError(`no ${protocol} tower is known: ${remedy} first`);
  }

  /** The tower is read after the wait, since the last holder may have changed it. */
  locked<Result>(
    folder: TowerFolder,
    task: (tower: KnownTower) => Promise<Result>,
    signal?: AbortSignal,
  ): Promise<Result> {
    return this.#withLock(folder, async () => task(await this.load(folder, signal)), signal);
  }

  /** Stores a new or changed tower, but only after `contact` has shown that the settings work. */
  async add<Name extends Protocol, Result>(
    protocol: Name,
    address: TowerAddress,
    describe: (known: RecordOf<Name> | undefined) => RecordOf<Name>,
    contact: (tower: TowerOf<Name>) => Promise<Result>,
  ): Promise<Result> {
    const folder = this.directory.folderOf(toHex(address.publicKey));
    await folder.prepare();
    return this.#withLock(folder, async () => {
      const known = await folder.readRecord();
      if (known) expectProtocol(folder.id, known.protocol, protocol);
      const record = checked(towerRecord, describe(known as RecordOf<Name> | undefined));
      const result = await contact(this.#make(folder, record) as TowerOf<Name>);
      await folder.writeRecord(record);
      await folder.writeHealth(REACHABLE);
      return result;
    });
  }

  /** Needs the tower's lock. A failure is not thrown, but stored with the time of the next attempt. */
  async attempt(tower: KnownTower, before: TowerHealth, signal?: AbortSignal): Promise<void> {
    const { clock, policy } = this.options;
    let health = REACHABLE;
    try {
      await tower.deliver();
    } catch (error) {
      signal?.throwIfAborted();
      health = afterFailure(before, error, { now: clock.now(), dice: Math.random(), policy });
    }
    await tower.folder.writeHealth(health);
  }

  #withLock<Result>(folder: TowerFolder, task: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    return withLock(folder.lockPath, { waitMs: this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS, signal }, task);
  }

  #make(folder: TowerFolder, record: TowerRecord, signal?: AbortSignal): KnownTower {
    const dialing = { timeoutMs: this.options.timeoutMs, signal };
    return record.protocol === 'teos'
      ? new TeosTower(this.directory, folder, record, dialing)
      : new WtwireTower(this.directory, folder, record, dialing);
  }
}
