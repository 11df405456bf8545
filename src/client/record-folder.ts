// A folder of small JSON files. Each is private, appears whole, and is flushed before a write resolves.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type * as z from 'zod';
import { hasCode } from '../common/errors.js';
import { makeDirectory, readIfPresent, replaceFile, syncDirectory } from '../common/files.js';
import { ClientError } from './errors.js';
import { checked, parseJson } from './fields.js';

export class DamagedFileError extends ClientError {
  override name = 'DamagedFileError';

  constructor(path: string, fault: string) {
    super(`${path} is damaged (${fault}): restore it from a backup, or move it away`);
  }
}

const EXTENSION = '.json';

let lastIdTime = 0;

/** Ids sort by age, and those of one process in the order that they were made. */
export function newRecordId(): string {
  lastIdTime = Math.max(lastIdTime + 1, Date.now() * 1000);
  return `${lastIdTime}-${randomBytes(4).toString('hex')}`;
}

/** Flushes the entry of every folder that it had to make. */
export async function makeFolder(path: string): Promise<void> {
  if (existsSync(path)) return;
  await makeFolder(dirname(path));
  await makeDirectory(path);
  await syncDirectory(dirname(path));
}

/** Sorted; empty if there is no such folder. */
export async function listFolder(path: string): Promise<string[]> {
  try {
    return (await readdir(path)).sort();
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return [];
    throw error;
  }
}

export class RecordFolder<Value> {
  constructor(
    readonly path: string,
    private readonly schema: z.ZodType<Value>,
  ) {}

  async ids(): Promise<string[]> {
    const names = await listFolder(this.path);
    return names
      .filter((name) => name.endsWith(EXTENSION) && !name.startsWith('.'))
      .map((name) => name.slice(0, -EXTENSION.length));
  }

  async read(id: string): Promise<Value | undefined> {
    const path = this.#fileOf(id);
    const text = await readIfPresent(path);
    if (text === undefined) return undefined;
    const json = parseJson(text);
    if (json === undefined) throw new DamagedFileError(path, 'it is not JSON');
    return checked(this.schema, json, (fault) => new DamagedFileError(path, fault));
  }

  /** In the order of their ids. With `onDamage`, a damaged file is reported there and left out. */
  async all(onDamage?: (error: DamagedFileError) => void): Promise<Map<string, Value>> {
    const records = new Map<string, Value>();
    for (const id of await this.ids()) {
      try {
        const value = await this.read(id);
        if (value !== undefined) records.set(id, value);
      } catch (error) {
        if (!onDamage || !(error instanceof DamagedFileError)) throw error;
        onDamage(error);
      }
    }
    return records;
  }

  /** The folder must exist, so that a write to an abandoned tower fails. */
  write(id: string, value: Value): Promise<void> {
    return replaceFile(this.#fileOf(id), `${JSON.stringify(checked(this.schema, value))}\n`);
  }

  async remove(...ids: string[]): Promise<void> {
    for (const id of ids) await rm(this.#fileOf(id), { force: true });
    await syncDirectory(this.path);
  }

  #fileOf(id: string): string {
    if (/[/\0]/.test(id)) throw new ClientError(`${JSON.stringify(id)} is not an id`);
    return join(this.path, `${id}${EXTENSION}`);
  }
}
