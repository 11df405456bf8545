// Small private files that appear whole or not at all, also across a power cut.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { chmod, link, mkdir, mkdtemp, open, readdir, readFile, rename, rm, rmdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { hasCode } from './errors.js';
import { handOver } from './ownership.js';

/** How file systems say that they lack a feature. */
export const UNSUPPORTED = ['EPERM', 'ENOTSUP', 'ENOSYS', 'EINVAL'];

/** For `catch`: an error with one of these codes gives undefined, and any other goes on. */
export function tolerate(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}

export function readIfPresent(path: string): Promise<string | undefined> {
  return readFile(path, 'utf8').catch(tolerate('ENOENT'));
}

/** Makes a new, renamed or removed entry of the directory durable. */
export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  // Some file systems cannot flush a directory, and Postgres too goes on without.
  await directory
    .sync()
    .catch(tolerate('EINVAL', 'ENOTSUP'))
    .finally(() => directory.close());
}

/** Makes it with mode 0700, and the folders above it, unless it is there. */
export async function makeDirectory(path: string): Promise<void> {
  try {
    await mkdir(path, { mode: 0o700 });
  } catch (error) {
    if (existsSync(path)) return;
    if (!hasCode(error, 'ENOENT') || existsSync(dirname(path))) throw error;
    return makeDirectory(dirname(path)).then(() => makeDirectory(path));
  }
  await handOver(path);
}

/** Also true if there is no such folder, or it is the top of a new file system. */
export async function isEmptyFolder(path: string): Promise<boolean> {
  const names = (await readdir(path).catch(tolerate('ENOENT'))) ?? [];
  return names.every((name) => name === 'lost+found');
}

export async function withTemporaryFolder<Result>(
  mode: number,
  work: (folder: string) => Promise<Result>,
): Promise<Result> {
  const folder = await mkdtemp(join(tmpdir(), 'bartizan-'));
  return chmod(folder, mode)
    .then(() => work(folder))
    .finally(() => rm(folder, { recursive: true, force: true }));
}

/**
 * Gives `draft` the name `path` unless that is taken, with no hard link. Only one draft at a time can be in the
 * turnstile, since a folder is never renamed over one that has files. Anybody may see that draft through, so a
 * process that dies holds nobody up.
 */
async function placeByTurns(draft: string, path: string): Promise<void> {
  const [turnstile, carrier] = [`${path}.turn`, `${draft}.turn`];
  await makeDirectory(carrier);
  try {
    await rename(draft, join(carrier, basename(draft)));
    while (!existsSync(path)) {
      await rename(carrier, turnstile).catch(tolerate('ENOTEMPTY', 'EEXIST', 'ENOENT'));
      // Listed before `path` is looked at: a draft that is still there then has had no rival since.
      for (const name of (await readdir(turnstile).catch(tolerate('ENOENT'))) ?? []) {
        const waiting = join(turnstile, name);
        await (existsSync(path) ? rm(waiting) : rename(waiting, path)).catch(tolerate('ENOENT'));
      }
      await rmdir(turnstile).catch(tolerate('ENOTEMPTY', 'ENOENT'));
    }
  } finally {
    await rm(carrier, { recursive: true, force: true });
  }
}

function placeIfAbsent(draft: string, path: string): Promise<void> {
  return link(draft, path).catch((error: unknown) =>
    hasCode(error, ...UNSUPPORTED) ? placeByTurns(draft, path) : tolerate('EEXIST')(error),
  );
}

async function publish(
  path: string,
  content: string | Uint8Array,
  place: typeof placeIfAbsent,
): Promise<void> {
  const draft = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  const file = await open(draft, 'wx', 0o600);
  try {
    try {
      await handOver(draft, (uid, gid) => file.chown(uid, gid));
      await file.writeFile(content);
      await file.sync();
    } finally {
      // Shares from Windows do not rename an open file.
      await file.close();
    }
    await place(draft, path);
  } finally {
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
  await publish(path, make(), placeIfAbsent);
  return readFile(path, 'utf8');
}
