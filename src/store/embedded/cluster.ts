// The embedded Postgres's folder: making it, and clearing what a killed run left in it.
import { existsSync } from 'node:fs';
import { mkdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { EMBEDDED_PORT, EMBEDDED_USER } from '../../common/embedded-url.js';
import { hasCode, messageOf, OperatorError } from '../../common/errors.js';
import { describeDeadLink } from '../../common/file-faults.js';
import { isEmptyFolder, readIfPresent, syncDirectory, tolerate } from '../../common/files.js';
import { connectIfListening } from '../../common/unix-socket.js';
import { claimFolder, settleCluster, startOver } from './moved.js';
import { runNamed } from './nameless.js';
import type { Account, Programs } from './programs.js';

export const SUPERUSER = EMBEDDED_USER;
export const PORT = EMBEDDED_PORT;
const SOCKET = `.s.PGSQL.${PORT}`;
/** The default is /dev/shm, from which systemd removes a user's files at logout. */
export const SHARED_MEMORY = { dynamic_shared_memory_type: 'mmap' };
// Written to postgresql.conf, where an operator can change them.
const INITIAL_SETTINGS = { update_process_title: 'off', ...SHARED_MEMORY };
export const NO_ROOM = /No space left on device|Disk quota exceeded/;
const LEFTOVER_PATIENCE_MS = 120_000;

/**
 * How to start a Postgres program on `folder`. Root's data directory usually lies under /root, which the
 * account cannot cross: the child enters the folder before it drops root, and then names it through /proc.
 */
export function inFolder(
  folder: string,
  account: Account,
): Account & { cwd: string; env: NodeJS.ProcessEnv } {
  const PGDATA = account.uid !== undefined && process.platform === 'linux' ? '/proc/self/cwd' : folder;
  return { ...account, cwd: folder, env: { PATH: process.env.PATH, LC_ALL: 'C', TZ: 'UTC', PGDATA } };
}

async function initialise(draft: string, { bin, account }: Programs): Promise<void> {
  await rm(draft, { recursive: true, force: true, maxRetries: 5 });
  await mkdir(draft, { mode: 0o700 });
  const flags = [
    `--username=${SUPERUSER}`,
    '--encoding=UTF8',
    '--locale=C',
    '--data-checksums',
    '--auth-local=trust',
    '--auth-host=reject',
    ...Object.entries(INITIAL_SETTINGS).map(([name, value]) => `--set=${name}=${value}`),
  ];
  try {
    await claimFolder(draft, account);
    await runNamed(join(bin, 'initdb'), flags, inFolder(draft, account));
  } catch (error) {
    await rm(draft, { recursive: true, force: true, maxRetries: 5 });
    if (error instanceof OperatorError) throw error;
    const said = messageOf(error);
    const cause = NO_ROOM.test(said) ? 'the disk is full: free some space on it' : said;
    throw new OperatorError(`cannot create the database in ${dirname(draft)}: ${cause}`, { cause: error });
  }
}

async function create(named: string, programs: Programs): Promise<void> {
  const deadLink = describeDeadLink(named);
  if (deadLink !== undefined) throw new OperatorError(deadLink);
  const cluster = existsSync(named) ? await realpath(named) : named;
  const draft = `${cluster}.new`;
  await initialise(draft, programs);
  await rename(draft, cluster).catch(async (cause: unknown) => {
    await rm(draft, { recursive: true });
    if (!hasCode(cause, 'EBUSY', 'ENOTEMPTY', 'EXDEV')) throw cause;
    throw new OperatorError(
      `${cluster} is the top of an empty disk, where no database can be made. ` +
        'Mount the disk elsewhere, and put a link to a folder on it here',
      { cause },
    );
  });
  await syncDirectory(dirname(cluster));
}

export async function ensureCluster(cluster: string, programs: Programs): Promise<void> {
  const version = (await readIfPresent(join(cluster, 'PG_VERSION')))?.trim();
  if (version === undefined) {
    if (await isEmptyFolder(cluster)) return create(cluster, programs);
    throw new OperatorError(
      `${cluster} is not a Postgres data folder, or is damaged. Copy it again in whole, or ${startOver(cluster)}`,
    );
  }
  if (version !== programs.majorVersion) {
    throw new OperatorError(
      `${cluster} is from Postgres ${version}, and this release has ${programs.majorVersion}: ` +
        'run `bartizan backup` with the release that made it, then `bartizan restore`',
    );
  }
  await settleCluster(cluster, programs.account);
}

const readPid = async (cluster: string): Promise<number> =>
  parseInt((await readIfPresent(join(cluster, 'postmaster.pid'))) ?? '');

const isPostgres = async (pid: number): Promise<boolean> =>
  (await readIfPresent(`/proc/${pid}/comm`).catch(tolerate('ESRCH', 'EACCES', 'EPERM')))?.trim() ===
  'postgres';

/** Its socket may lie elsewhere. The pid in a copy of a running tower's folder is that of the original. */
async function worksIn(cluster: string, pid: number): Promise<boolean> {
  if (!(await isPostgres(pid))) return false;
  const [ours, its] = [
    await stat(cluster),
    await stat(`/proc/${pid}/cwd`).catch(tolerate('ENOENT', 'ESRCH', 'EACCES')),
  ];
  return ours.dev === its?.dev && ours.ino === its.ino;
}

async function isServing(cluster: string, socketDir: string): Promise<boolean> {
  const socket = await connectIfListening(join(socketDir, SOCKET));
  socket?.destroy();
  return socket !== undefined || worksIn(cluster, await readPid(cluster));
}

async function interrupt(pid: number): Promise<void> {
  if (!(pid > 1)) return;
  try {
    // A pid written in another container may name a stranger here.
    if (process.platform !== 'linux' || (await isPostgres(pid))) {
      process.kill(pid, 'SIGINT');
    }
  } catch (error) {
    if (!hasCode(error, 'ESRCH')) throw error;
  }
}

/** Stops a Postgres that outlived its tower. The caller holds the data directory's lock. */
export async function clearLeftovers(cluster: string, socketDir: string): Promise<void> {
  if (await isServing(cluster, socketDir)) await interrupt(await readPid(cluster));
  const deadline = performance.now() + LEFTOVER_PATIENCE_MS;
  while (await isServing(cluster, socketDir)) {
    if (performance.now() > deadline) throw new OperatorError(`another Postgres keeps running on ${cluster}`);
    await sleep(100);
  }
  // Postgres would take a reused or unreaped pid for a live server. Its shared memory check, which
  // needs neither file, still keeps it from starting beside backends of the old one.
  await rm(join(cluster, 'postmaster.pid'), { force: true });
  await rm(join(socketDir, `${SOCKET}.lock`), { force: true });
}
