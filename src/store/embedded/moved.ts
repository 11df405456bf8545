// A Postgres folder that has been copied, moved or mounted: mends what is safe to mend, and names the rest.
import { existsSync } from 'node:fs';
import { chmod, lstat, mkdir, mkdtemp, readdir, rmdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { hasCode, messageOf, OperatorError } from '../../common/errors.js';
import { describeDeadLink, describeDenial, mayAccess } from '../../common/file-faults.js';
import { isEmptyFolder, tolerate, UNSUPPORTED } from '../../common/files.js';
import { run, type Account } from './programs.js';

// Postgres wants these even when they are empty, and some ways of copying leave empty folders out.
const OFTEN_EMPTY = `pg_commit_ts pg_dynshmem pg_logical/mappings pg_logical/snapshots pg_notify pg_replslot
  pg_serial pg_snapshots pg_stat pg_stat_tmp pg_tblspc pg_twophase`.split(/\s+/);
const WAL_SEGMENT = /^[0-9A-F]{24}$/;
const OPEN_TO_OTHERS = 0o027;

export const startOver = (cluster: string): string =>
  `move ${cluster} away, keep it, and run \`bartizan restore\` with the latest backup`;

export const describeLostLog = (cluster: string): string =>
  `the write-ahead log in ${join(cluster, 'pg_wal')} is gone or damaged. It is no log file but part of the ` +
  `database, and may hold acknowledged backups. Put its files back, or mount its disk. If they are lost, ${startOver(cluster)}. ` +
  "With no backup, run Postgres's pg_resetwal on a copy, then `bartizan scrub`";

const remount = (folder: string, fault: string): OperatorError =>
  new OperatorError(
    `${folder} ${fault}, as Postgres needs. Mount its file system for an ordinary account alone ` +
      '(uid=…,gid=…,umask=077), or choose another --datadir, or give --database-url',
  );

/** A Postgres that outlived its tower may still be removing files. */
async function findEntry(
  path: string,
  isAmiss: (path: string, uid: number) => boolean,
): Promise<string | undefined> {
  try {
    const entry = await lstat(path);
    if (entry.isSymbolicLink()) return undefined;
    if (isAmiss(path, entry.uid)) return path;
    for (const name of entry.isDirectory() ? await readdir(path) : []) {
      if (name === 'lost+found') continue;
      const found = await findEntry(join(path, name), isAmiss);
      if (found !== undefined) return found;
    }
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
  }
  return undefined;
}

async function requireOwn(folder: string): Promise<void> {
  const isOurs = async (path: string): Promise<boolean> => (await stat(path)).uid === process.getuid?.();
  if (await isOurs(folder)) return;
  // Where even a new folder is not ours, the mount decides, and chown is no remedy.
  const probe = await mkdtemp(`${folder}.`);
  const keepsOwners = await isOurs(probe).finally(() => rmdir(probe));
  throw keepsOwners
    ? new OperatorError(describeDenial(folder))
    : remount(folder, 'cannot belong to this account');
}

/** Root gives the folder to the account that will run Postgres. Anybody else can only check. */
export async function claimFolder(folder: string, { uid, gid }: Account): Promise<void> {
  // The dot follows `folder` if it is a link.
  const top = `${folder}/.`;
  if (uid === undefined) {
    await requireOwn(folder);
    const closed = await findEntry(top, (path) => !mayAccess(path));
    if (closed !== undefined) throw new OperatorError(describeDenial(closed));
  } else if ((await findEntry(top, (_, owner) => owner !== uid)) !== undefined) {
    // Unlike a walk by names, the program cannot be led out of the folder by a link that is swapped in.
    const fault = await run('chown', ['-RhP', `${uid}:${gid}`, top]).then(() => '', messageOf);
    if (fault || (await stat(folder)).uid !== uid) throw remount(folder, `cannot be given to uid ${uid}`);
  }
  const isOpen = async (): Promise<boolean> => ((await stat(folder)).mode & OPEN_TO_OTHERS) !== 0;
  if (!(await isOpen())) return;
  await chmod(folder, 0o700).catch(tolerate(...UNSUPPORTED));
  if (await isOpen()) throw remount(folder, 'cannot be closed to other users');
}

export async function settleCluster(cluster: string, account: Account): Promise<void> {
  const log = join(cluster, 'pg_wal');
  const deadLink = describeDeadLink(log);
  if (deadLink !== undefined) throw new OperatorError(`the write-ahead log is gone: ${deadLink}`);
  if ((await isEmptyFolder(log)) || !(await readdir(log)).some((name) => WAL_SEGMENT.test(name)))
    throw new OperatorError(describeLostLog(cluster));
  for (const folder of OFTEN_EMPTY.map((name) => join(cluster, name)))
    if (!existsSync(folder)) await mkdir(folder, { recursive: true, mode: 0o700 });
  await claimFolder(cluster, account);
}
