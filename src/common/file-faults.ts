// The file system's errors as a cause and a remedy.
import { accessSync, constants, existsSync, lstatSync, readlinkSync, type Stats } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { NETWORKS } from '../../wire/networks.js';
import { hasCode, OperatorError } from './errors.js';

const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;

/** The path, and then each folder above it. */
function lineage(path: string): string[] {
  return dirname(path) === path ? [path] : [path, ...lineage(dirname(path))];
}

function look(path: string): Stats | undefined {
  try {
    return lstatSync(path);
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'EACCES')) return undefined;
    throw error;
  }
}

export function mayAccess(path: string, mode = constants.R_OK | constants.W_OK): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch (error) {
    if (hasCode(error, 'EACCES')) return false;
    throw error;
  }
}

/** `path` is closed to this account, or is not its own where it must be. */
export function describeDenial(path: string): string {
  const [uid, gid] = [process.getuid?.(), process.getgid?.()];
  const owner = look(path)?.uid;
  const networkDir = lineage(path).find((each) => NETWORKS.some((network) => network === basename(each)));
  const whole = shellWord(networkDir ?? path);
  if (owner === uid) return `the mode of ${path} shuts out its owner. Run: chmod -R u+rwX ${whole}`;
  const cause = `${path} belongs to ${owner === 0 ? 'root' : `uid ${owner}`}, and this process runs as uid ${uid}`;
  return (
    `${cause}. Use the account that it belongs to, or another place. If ${whole} is this tower's data, ` +
    `left so by sudo or a copy by root, run: sudo chown -R ${uid}:${gid} ${whole}`
  );
}

/** A link whose target is gone is what a disk that is not mounted often looks like. */
export function describeDeadLink(path: string): string | undefined {
  const link = lineage(resolve(path)).find((each) => look(each));
  if (link === undefined || !look(link)?.isSymbolicLink() || existsSync(link)) return undefined;
  return `${link} is a link to ${readlinkSync(link)}, which is not there: mount its disk, or correct the link`;
}

function describeAt(path: string, error: Error): string | undefined {
  const nearest = lineage(path).find((each) => look(each)) ?? path;
  if (hasCode(error, 'EACCES')) return describeDenial(nearest);
  if (hasCode(error, 'EROFS'))
    return `${nearest} is on a read-only file system: mount it for writing, and look for disk errors in dmesg`;
  if (hasCode(error, 'ENOSPC', 'EDQUOT')) return `there is no room for ${path}: free some space on its disk`;
  if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'EEXIST')) return undefined;
  const isFile = !hasCode(error, 'ENOENT') && nearest !== path && look(nearest)?.isFile();
  return isFile ? `${nearest} is a file, where a folder is needed: check --datadir` : describeDeadLink(path);
}

function describeFault(error: Error): string | undefined {
  const { path, address, syscall = '' } = error as NodeJS.ErrnoException & { address?: string };
  const place = path ?? (address?.startsWith('/') ? address : undefined);
  if (place !== undefined && !syscall.startsWith('spawn')) return describeAt(resolve(place), error);
  if (hasCode(error, 'ENOSPC', 'EDQUOT')) return 'the disk is full: free some space on it';
  return undefined;
}

/** The error itself, unless it is one of those that moving, copying and mounting bring. */
export function explained(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  // An error of ours that only repeats the system's words, as that of a config file does.
  const { cause } = error;
  const isEcho =
    error instanceof OperatorError && cause instanceof Error && error.message.endsWith(cause.message);
  const words = describeFault(isEcho ? cause : error);
  return words === undefined ? error : new OperatorError(words, { cause: error });
}
