// The embedded Postgres's folder: making it, and clearing what a killed run left in it.
import { existsSync } from 'node:fs';
import { chown, mkdir, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, messageOf, OperatorError } from '../../common/errors.js';
import { readIfPresent, syncDirectory } from '../../common/files.js';
import { connectIfListening } from '../../common/unix-socket.js';
import { run, type Account, type Programs } from './programs.js';

export const SUPERUSER = 'bartizan';
export const PORT = 5432;
const SOCKET = `.s.PGSQL.${PORT}`;
// Written to postgresql.conf, where an operator can change them.
const TUNING = ['update_process_title=off'];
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

async function create(cluster: string, { bin, account }: Programs): Promise<void> {
  const draft = `${cluster}.new`;
  await rm(draft, { recursive: true, force: true, maxRetries: 5 });
  await mkdir(draft, { mode: 0o700 });
  if (account.uid !== undefined && account.gid !== undefined) await chown(draft, account.uid, account.gid);
  const flags = [
    '--encoding=UTF8',
    '--locale=C',
    '--data-checksums',
    '--auth-local=trust',
    '--auth-host=reject',
  ];
  try {
    await run(
      join(bin, 'initdb'),
      [`--username=${SUPERUSER}`, ...flags, ...TUNING.map((each) => `--set=${each}`)],
      inFolder(draft, account),
    );
  } catch (error) {
    throw new OperatorError(`cannot create the database in ${cluster}: ${messageOf(error)}`, {
      cause: error,
    });
  }
  await rename(draft, cluster);
  await syncDirectory(dirname(cluster));
}

export async function ensureCluster(cluster: string, programs: Programs): Promise<void> {
  if (!existsSync(cluster) || (await readdir(cluster)).length === 0) return create(cluster, programs);
  const version = (await readIfPresent(join(cluster, 'PG_VERSION')))?.trim();
  if (version === undefined)
    throw new OperatorError(`${cluster} is not a Postgres data folder, or is damaged`);
  if (version !== programs.majorVersion) {
    throw new OperatorError(
      `${cluster} is from Postgres ${version}, and this release has ${programs.majorVersion}: ` +
        'run `bartizan backup` with the release that made it, then `bartizan restore`',
    );
  }
}

async function isServing(socketDir: string): Promise<boolean> {
  const socket = await connectIfListening(join(socketDir, SOCKET));
  socket?.destroy();
  return socket !== undefined;
}

async function interrupt(pidFile: string): Promise<void> {
  const pid = parseInt((await readIfPresent(pidFile)) ?? '');
  if (!(pid > 1)) return;
  try {
    // A pid written in another container may name a stranger here.
    if (process.platform !== 'linux' || (await readIfPresent(`/proc/${pid}/comm`))?.trim() === 'postgres') {
      process.kill(pid, 'SIGINT');
    }
  } catch (error) {
    if (!hasCode(error, 'ESRCH')) throw error;
  }
}

/** Stops a Postgres that outlived its tower. The caller holds the data directory's lock. */
export async function clearLeftovers(cluster: string, socketDir: string): Promise<void> {
  const pidFile = join(cluster, 'postmaster.pid');
  if (await isServing(socketDir)) await interrupt(pidFile);
  const deadline = performance.now() + LEFTOVER_PATIENCE_MS;
  while (await isServing(socketDir)) {
    if (performance.now() > deadline) throw new OperatorError(`another Postgres keeps running on ${cluster}`);
    await sleep(100);
  }
  // Postgres would take a reused or unreaped pid for a live server. Its shared memory check, which
  // needs neither file, still keeps it from starting beside backends of the old one.
  await rm(pidFile, { force: true });
  await rm(join(cluster, `${SOCKET}.lock`), { force: true });
}
