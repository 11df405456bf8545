// Small private files that appear whole or not at all, also across a power cut.
import { randomBytes } from 'node:crypto';
import { link, open, readFile, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { hasCode } from './errors.js';

export async function readIfPresent(path: string): Promise<string | undefined> {
  try {
    return await readFile(path, 'utf8');
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

/** Makes a new, renamed or removed entry of the directory durable. */
export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  await directory.sync().finally(() => directory.close());
}

async function publish(path: string, content: string | Uint8Array, place: typeof link): Promise<void> {
  const draft = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  const file = await open(draft, 'wx', 0o600);
  try {
    await file.writeFile(content);
    await file.sync();
    await place(draft, path);
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
  await syncDirectory(dirname(path));
}

/** Writes with mode 0600, replacing what is there. */
export function replaceFile(path: string, content: string | Uint8Array): Promise<void> {
  return publish(path, content, rename);
}

/** Returns the file's text, first making it with mode 0600 if it is absent. Never overwrites. */
export async function readOrCreate(path: string, make: () => string): Promise<string> {
  const existing = await readIfPresent(path);
  if (existing !== undefined) return existing;
  try {
    await publish(path, make(), link);
  } catch (error) {
    if (!hasCode(error, 'EEXIST')) throw error;
  }
  return readFile(path, 'utf8');
}
