// A lock between processes that the kernel frees when its holder dies: a listening Unix socket.
// Each contender first puts its own socket in the folder and then looks for others, so no two can both be alone.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdir, rename, rm } from 'node:fs/promises';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../common/errors.js';
import { connectIfListening, socketFolder } from '../common/unix-socket.js';
import { ClientError } from './errors.js';

export class BusyError extends ClientError {
  override name = 'BusyError';
}

const SUFFIX = '.lock';
const MAX_PAUSE_MS = 50;

/** Resolves to a function that withdraws the claim. */
async function claim(folder: string, name: string): Promise<() => Promise<void>> {
  const server = createServer((prober: Socket) => prober.destroy());
  const draft = join(folder, `${name}.new`);
  await once(server.listen(draft), 'listening');
  // Between bind and listen a socket looks dead, so it gets its real name only now.
  await rename(draft, join(folder, name)).catch((error: unknown) => {
    server.close();
    throw error;
  });
  return async () => {
    server.close();
    await rm(join(folder, name), { force: true });
  };
}

async function isAlive(path: string): Promise<boolean> {
  try {
    return (await connectIfListening(path))?.destroy() !== undefined;
  } catch (error) {
    // A suspended holder's backlog fills up.
    if (hasCode(error, 'EAGAIN')) return true;
    throw error;
  }
}

async function isAlone(folder: string, ownName: string): Promise<boolean> {
  for (const name of await readdir(folder)) {
    if (name === ownName || !name.endsWith(SUFFIX)) continue;
    if (await isAlive(join(folder, name))) return false;
    await rm(join(folder, name), { force: true });
  }
  return true;
}

interface Patience {
  waitMs: number;
  signal?: AbortSignal;
}

/** Resolves to the function that frees the lock. */
export async function takeLock(folder: string, { waitMs, signal }: Patience): Promise<() => Promise<void>> {
  const deadline = performance.now() + waitMs;
  const short = socketFolder(folder);
  try {
    do {
      const name = `${randomBytes(5).toString('hex')}${SUFFIX}`;
      const withdraw = await claim(short.path, name);
      let isOurs = false;
      try {
        isOurs = await isAlone(short.path, name);
      } finally {
        if (!isOurs) await withdraw();
      }
      if (isOurs) return () => withdraw().finally(() => short.release());
      await sleep(Math.random() * MAX_PAUSE_MS, undefined, { signal });
    } while (performance.now() < deadline);
    throw new BusyError('another command is busy with this tower: try again');
  } catch (error) {
    short.release();
    throw error;
  }
}

export async function withLock<Result>(
  folder: string,
  patience: Patience,
  task: () => Promise<Result>,
): Promise<Result> {
  const free = await takeLock(folder, patience);
  try {
    return await task();
  } finally {
    await free();
  }
}
