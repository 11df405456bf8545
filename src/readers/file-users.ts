// Finds a program that has a file open for writing. Node cannot take file locks, so this asks Linux's /proc.
import { constants, readdirSync, readFileSync, readlinkSync, statSync, type BigIntStats } from 'node:fs';
import { basename } from 'node:path';
import { hasCode } from '../common/errors.js';

/** Other systems have no /proc, processes come and go, and those of other users are closed to us. */
function ifVisible<Result>(look: () => Result): Result | undefined {
  try {
    return look();
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'EACCES', 'EPERM', 'ESRCH', 'EINVAL')) return undefined;
    throw error;
  }
}

const readProc = (path: string): string => ifVisible(() => readFileSync(`/proc/${path}`, 'utf8')) ?? '';

/** bbolt locks its file for as long as it runs, and so does SQLite with a write-ahead log. Every user's locks are listed. */
function lockHolder({ dev, ino }: BigIntStats): string | undefined {
  const device = [(dev >> 8n) & 0xfffn, (dev & 0xffn) | ((dev >> 12n) & 0xfff00n)];
  const file = `${device.map((part) => part.toString(16).padStart(2, '0')).join(':')}:${ino}`;
  return new RegExp(`(?:WRITE|POSIX +ADVISORY +READ) +(-?\\d+) ${file} `).exec(readProc('locks'))?.[1];
}

/** Without such a log SQLite holds no lock between transactions, so only the open file shows it. */
function writer(realPath: string, { dev, ino }: BigIntStats): string | undefined {
  const isWriting = (pid: string, descriptor: string): boolean => {
    const link = `/proc/${pid}/fd/${descriptor}`;
    // A container knows the file by another folder. The name is compared first, as a stat can hang on NFS.
    if (basename(readlinkSync(link)) !== basename(realPath)) return false;
    const target = statSync(link, { bigint: true });
    const flags = parseInt(/^flags:\s*(\d+)/m.exec(readProc(`${pid}/fdinfo/${descriptor}`))?.[1] ?? '0', 8);
    return (
      target.dev === dev && target.ino === ino && (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0
    );
  };
  const list = (folder: string): string[] => ifVisible(() => readdirSync(folder)) ?? [];
  return list('/proc')
    .filter((name) => /^\d+$/.test(name))
    .find((pid) => list(`/proc/${pid}/fd`).some((descriptor) => ifVisible(() => isWriting(pid, descriptor))));
}

/** Such as `lnd (pid 812)`, or undefined if none can be seen. */
export function describeFileUser(realPath: string, stats: BigIntStats): string | undefined {
  const pid = lockHolder(stats) ?? writer(realPath, stats);
  return pid && `${readProc(`${pid}/comm`).trim() || 'a program'} (pid ${pid})`;
}
