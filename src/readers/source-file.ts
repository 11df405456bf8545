// Another program's database file, opened for reading only and watched for writers.
import {
  closeSync,
  existsSync,
  fstatSync,
  openSync,
  readSync,
  realpathSync,
  statSync,
  type BigIntStats,
} from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { hasCode, messageOf, OperatorError } from '../common/errors.js';
import type { ByteSource } from './bbolt.js';
import { describeFileUser } from './file-users.js';
import { changed, SourceError } from './source-error.js';
import type { SqliteSource } from './sqlite-pages.js';

export interface SourceFile extends SqliteSource {
  /** Absolute, as it was named. */
  readonly path: string;
  readonly realPath: string;
  /** When it and its log were last written, as it was opened. In milliseconds since 1970; 0 without a log. */
  readonly writtenAt: { own: number; log: number };
  /** Throws unless all that has been read is of one moment. What a write-ahead log gains does not spoil that. */
  requireUnchanged(): void;
  /** Throws if a program has the file open for writing, or has written to it or its log since we opened it. */
  requireStill(): void;
  close(): void;
}

// lnd also takes a list of keywords for a URL.
const MAY_HOLD_PASSWORD = /:\/|:.*@|password\s*=/i;

const stampOf = (stats: BigIntStats | undefined): string =>
  stats?.size ? `${stats.size} ${stats.mtimeNs}` : '';

/** What an error may call a path that leads to no file. */
export const nameWithoutSecrets = (given: string): string => (MAY_HOLD_PASSWORD.test(given) ? 'that' : given);

/** Where a bbolt or SQLite file of lnd's lies, seen from its own folder and from each above it, up to lnd's. */
export function lndPaths(folders: string[], name: string): string[] {
  return Array.from({ length: folders.length + 1 }, (_, skipped) => folders.slice(skipped)).flatMap((above) =>
    [`${name}.db`, `${name}.sqlite`].map((file) => [...above, file].join('/')),
  );
}

/** `given` is the file, or a folder that holds it at one of `usualPaths`. */
export function locate(given: string, usualPaths: string[]): string {
  if (!existsSync(given) && MAY_HOLD_PASSWORD.test(given))
    throw new OperatorError(
      "it is no file, and only lnd's data is read from a URL, which must start with postgres://",
    );
  const isFolder = statSync(given, { throwIfNoEntry: false })?.isDirectory();
  const candidates = isFolder ? usualPaths.map((path) => join(given, path)) : [given];
  const [path, other] = candidates.filter((each) => statSync(each, { throwIfNoEntry: false }));
  if (path === undefined)
    throw new OperatorError(
      `found no ${[...new Set(usualPaths.map((each) => basename(each)))].join(' or ')} there`,
    );
  if (other !== undefined)
    throw new OperatorError(
      `there is both ${path} and ${other}: name the one that lnd's db.backend uses now`,
    );
  return resolve(path);
}

function openBytes(path: string, descriptors: number[]): ByteSource & { stat(): BigIntStats } {
  if (!statSync(path).isFile())
    throw new SourceError('other-kind', `${basename(path)} is not a regular file`);
  const descriptor = openSync(path, 'r');
  descriptors.push(descriptor);
  return {
    size: fstatSync(descriptor).size,
    stat: () => fstatSync(descriptor, { bigint: true }),
    read(offset, length) {
      const bytes = Buffer.allocUnsafe(length);
      for (let filled = 0, count; filled < length; filled += count) {
        count = readSync(descriptor, bytes, filled, length - filled, offset + filled);
        if (count === 0) throw changed();
      }
      return bytes;
    },
  };
}

/** The arguments are those of `locate`. */
export function openSourceFile(given: string, usualPaths: string[]): SourceFile {
  const path = locate(given, usualPaths);
  const realPath = realpathSync(path);
  const descriptors: number[] = [];
  const close = (): void => descriptors.splice(0).forEach((each) => closeSync(each));
  const statAt = (suffix: string): BigIntStats | undefined =>
    statSync(realPath + suffix, { bigint: true, throwIfNoEntry: false });
  const beside = (suffix: string): ByteSource | undefined => {
    try {
      const source = openBytes(realPath + suffix, descriptors);
      return source.size > 0 ? source : undefined;
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return undefined;
      throw error;
    }
  };
  try {
    const [ownStats, logStats] = [statAt(''), statAt('-wal')];
    const [ownStamp, logStamp] = [stampOf(ownStats), stampOf(logStats)];
    const own = openBytes(realPath, descriptors);
    const requireUnchanged = (): void => {
      if (stampOf(own.stat()) !== ownStamp) throw changed();
    };
    const requireStill = (): void => {
      const user = describeFileUser(realPath, own.stat());
      const advice = path.endsWith('.sqlite')
        ? 'lnd first: it opens this file even with its tower off'
        : 'the old tower first';
      if (user) throw new SourceError('in-use', `${user} has it open. Stop ${advice}`);
      requireUnchanged();
      if (stampOf(statAt('-wal')) !== logStamp) throw changed();
    };
    return {
      ...own,
      path,
      realPath,
      writtenAt: { own: Number(ownStats?.mtimeMs ?? 0), log: Number(logStats?.mtimeMs ?? 0) },
      log: beside('-wal'),
      journal: beside('-journal'),
      requireUnchanged,
      requireStill,
      close,
    };
  } catch (error) {
    close();
    throw error;
  }
}

/** For an import, whose source must be at rest. */
export async function withSourceFile<Result>(
  path: string,
  usualPaths: string | string[],
  work: (file: SourceFile) => Promise<Result>,
): Promise<Result> {
  let file: SourceFile | undefined;
  try {
    file = openSourceFile(path, [usualPaths].flat());
    file.requireStill();
    if (file.size === 0) throw new SourceError('cut-short', 'it is empty');
    return await work(file);
  } catch (error) {
    let cause = error;
    try {
      // What looks like damage may be a writer at work.
      if (error instanceof SourceError) file?.requireStill();
    } catch (inUse) {
      cause = inUse;
    }
    if (file && !(cause instanceof SourceError)) throw cause;
    const name = file ? path : nameWithoutSecrets(path);
    throw new OperatorError(`cannot import ${name}: ${messageOf(cause)}. Nothing was imported`, { cause });
  } finally {
    file?.close();
  }
}
