// The client's folder on disk: its format marker, its key, its towers and its proofs.
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { curve, randomSecretKey, SECRET_KEY_SIZE } from '../../wire/curve.js';
import type { Network } from '../../wire/networks.js';
import { readIfPresent, readOrCreate, syncDirectory } from '../common/files.js';
import { ClientError } from './errors.js';
import { checked, fromHex, hex, parseJson, toHex } from './fields.js';
import { QUEUE_FOLDERS } from './queue.js';
import { DamagedFileError, listFolder, makeFolder, newRecordId, RecordFolder } from './record-folder.js';
import {
  FORMAT_VERSION,
  healthRecord,
  proofRecord,
  towerRecord,
  type TowerHealth,
  type TowerRecord,
} from './records.js';
import { REACHABLE } from './retry-policy.js';
import type { MisbehaviorProof } from './teos-errors.js';

const TOWER_ID = /^[0-9a-f]{66}$/;

/** Anyone may add to `pending`. All else in the folder is changed only under its lock. */
export class TowerFolder {
  readonly lockPath: string;

  constructor(
    readonly id: string,
    readonly path: string,
  ) {
    this.lockPath = join(path, 'lock');
  }

  /** The tower counts as known only once its record is written. */
  async prepare(): Promise<void> {
    for (const name of [...QUEUE_FOLDERS, 'lock', 'sessions', 'registrations']) {
      await makeFolder(join(this.path, name));
    }
  }

  async isKnown(): Promise<boolean> {
    return (await readIfPresent(join(this.path, 'tower.json'))) !== undefined;
  }

  readRecord(): Promise<TowerRecord | undefined> {
    return new RecordFolder(this.path, towerRecord).read('tower');
  }

  writeRecord(record: TowerRecord): Promise<void> {
    return new RecordFolder(this.path, towerRecord).write('tower', record);
  }

  async readHealth(): Promise<TowerHealth> {
    return (await new RecordFolder(this.path, healthRecord).read('health')) ?? REACHABLE;
  }

  writeHealth(health: TowerHealth): Promise<void> {
    return new RecordFolder(this.path, healthRecord).write('health', health);
  }
}

export class ClientDirectory {
  readonly #proofs: RecordFolder<MisbehaviorProof>;

  private constructor(
    private readonly path: string,
    readonly network: Network,
  ) {
    this.#proofs = new RecordFolder(join(path, 'proofs'), proofRecord);
  }

  static async open(path: string, network: Network): Promise<ClientDirectory> {
    await makeFolder(path);
    const file = join(path, 'client.json');
    const text = await readOrCreate(file, () => `${JSON.stringify({ version: FORMAT_VERSION, network })}\n`);
    const marker = checked(
      z.object({ version: z.int(), network: z.string().optional() }),
      parseJson(text) ?? {},
      (fault) => new DamagedFileError(file, fault),
    );
    if (marker.version !== FORMAT_VERSION) {
      throw new ClientError(`${path} is in format ${marker.version}, which needs a newer Bartizan`);
    }
    if (marker.network !== network) throw new ClientError(`${path} is for ${marker.network}, not ${network}`);
    return new ClientDirectory(path, network);
  }

  /** One key serves all teos towers. `first` gives it if there is none yet. */
  async teosKey(first: () => Uint8Array = randomSecretKey): Promise<Buffer> {
    const file = join(this.path, 'teos-user.key');
    const text = await readOrCreate(file, () => `${toHex(first())}\n`);
    const key = hex(SECRET_KEY_SIZE).refine((digits) => curve.isSecretKey(fromHex(digits)), 'it is no key');
    return fromHex(checked(key, text, (fault) => new DamagedFileError(file, fault)));
  }

  folderOf(id: string): TowerFolder {
    return new TowerFolder(id, join(this.path, 'towers', id));
  }

  async towers(): Promise<TowerFolder[]> {
    const names = await listFolder(join(this.path, 'towers'));
    const known: TowerFolder[] = [];
    for (const folder of names.filter((name) => TOWER_ID.test(name)).map((id) => this.folderOf(id))) {
      if (await folder.isKnown()) known.push(folder);
    }
    return known;
  }

  /** `name` is a tower's id, the start of one, or its URI. */
  async find(name: string): Promise<TowerFolder> {
    const prefix = name.trim().toLowerCase().replace(/@.*/s, '');
    const [match, other] = (await this.towers()).filter(({ id }) => prefix !== '' && id.startsWith(prefix));
    if (!match) throw new ClientError(`no known tower has the id ${JSON.stringify(name)}`);
    if (other) throw new ClientError(`several towers' ids start with ${prefix}: give more of it`);
    return match;
  }

  /** Moves the folder out of use, and resolves to its new path. */
  async setAside(tower: TowerFolder): Promise<string> {
    const abandoned = join(this.path, 'abandoned');
    const path = join(abandoned, `${tower.id}-${newRecordId()}`);
    await makeFolder(abandoned);
    await rename(tower.path, path);
    await syncDirectory(abandoned);
    await syncDirectory(join(this.path, 'towers'));
    return path;
  }

  async keepProof(proof: MisbehaviorProof): Promise<void> {
    await makeFolder(this.#proofs.path);
    await this.#proofs.write(newRecordId(), proof);
  }

  async proofs(): Promise<MisbehaviorProof[]> {
    return [...(await this.#proofs.all()).values()];
  }
}
