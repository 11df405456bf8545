// Another tower's database file, opened for reading only and watched for writers.
import { closeSync, fstatSync, openSync, readSync, realpathSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { hasCode, messageOf, OperatorError } from '../common/errors.js';
import type { ByteSource } from './bbolt.js';
import { describeFileUser } from './file-users.js';
import { SourceError } from './source-error.js';

export interface SourceFile extends ByteSource {
  /** Absolute, as it was named. */
  readonly path: string;
  readonly realPath: string;
  /** Throws if a program has the file open for writing, or has written to it since we opened it. */
  requireStill(): void;
}

const changed = (): SourceError =>
  new SourceError('in-use', 'it changed while it was read. Stop the old tower first');

function open(given: string, usualName: string): SourceFile & { close(): void } {
  const path = resolve(statSync(given).isDirectory() ? join(given, usualName) : given);
  if (!statSync(path).isFile()) throw new SourceError('other-kind', 'it is not a regular file');
  const realPath = realpathSync(path);
  const descriptor = openSync(realPath, 'r');
  const opened = fstatSync(descriptor, { bigint: true });
  return {
    path,
    realPath,
    size: Number(opened.size),
    read(offset, length) {
      const bytes = Buffer.allocUnsafe(length);
      for (let filled = 0, count; filled < length; filled += count) {
        count = readSync(descriptor, bytes, filled, length - filled, offset + filled);
        if (count === 0) throw changed();
      }
      return bytes;
    },
    requireStill() {
      const now = fstatSync(descriptor, { bigint: true });
      const user = describeFileUser(realPath, now);
      if (user) throw new SourceError('in-use', `${user} has it open. Stop the old tower first`);
      if (now.mtimeNs !== opened.mtimeNs || now.size !== opened.size) throw changed();
    },
    close: () => closeSync(descriptor),
  };
}

/** `path` is the file, or the folder that holds it under `usualName`. */
export async function withSourceFile<Result>(
  path: string,
  usualName: string,
  work: (file: SourceFile) => Promise<Result>,
): Promise<Result> {
  let file: ReturnType<typeof open> | undefined;
  try {
    file = open(path, usualName);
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
    const reason = hasCode(cause, 'ENOENT') ? `found no ${usualName} there` : messageOf(cause);
    throw new OperatorError(`cannot import ${path}: ${reason}. Nothing was imported`, { cause });
  } finally {
    file?.close();
  }
}
