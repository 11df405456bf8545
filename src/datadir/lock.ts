// The data directory's lock, which is also how commands reach the running tower.
//
// Each process that wants the directory puts a claim of its own in run/ and then asks all the others.
// It wins if none answers. A killed holder leaves a dead claim, so the lock needs no pid and is never stale.
import { timingSafeEqual } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../common/address.js';
import { hasCode, messageOf, OperatorError } from '../common/errors.js';
import { makeDirectory, tolerate } from '../common/files.js';
import type { Logger } from '../common/log.js';
import type { TowerInfo } from '../common/tower-info.js';
import { holdsSockets, socketFolder, type SocketFolder } from '../common/unix-socket.js';
import { fileClaim, isClaim, reach, socketClaim, type Claim } from './claims.js';

export type Request = 'info' | 'reload' | 'stop';

export interface RunningTower {
  pid: number;
  info: TowerInfo;
  adminAddress: Address;
  databaseUrl: string;
}

type Reply = { pid: number } & (
  | { role: 'claimant' | 'command' | 'starting' | 'stopping' }
  | { role: 'tower'; tower: RunningTower }
  | { role: 'failed'; error: string }
);

export interface DirectoryLock {
  /** From now on, requests go to `answer`. */
  serve(answer: (request: string) => Promise<RunningTower>): void;
  markStopping(): void;
  release(): Promise<void>;
}

/** The lock is held by a tower, which will not let go by itself. */
export class TowerRunningError extends OperatorError {}

const REPLY_PATIENCE_MS = 20_000;
const POLL_MS = 100;
const LONGEST_REQUEST = 100;

async function ask(folder: SocketFolder, name: string, request: Request): Promise<Reply | undefined> {
  const [socket, secret] = (await reach(folder, name)) ?? [];
  if (!socket) return undefined;
  socket.setTimeout(REPLY_PATIENCE_MS, () =>
    socket.destroy(
      new OperatorError('another Bartizan process holds this data directory and does not answer'),
    ),
  );
  socket.end(`${secret}${request}`);
  const reply = await text(socket).catch((error: unknown) => {
    if (hasCode(error, 'ECONNRESET', 'EPIPE')) return '';
    throw error;
  });
  // No reply means that it ended meanwhile.
  return reply === '' ? undefined : (JSON.parse(reply) as Reply);
}

async function askAll(networkDir: string, request: Request, except?: string): Promise<Reply[]> {
  const run = join(networkDir, 'run');
  const names = (await readdir(run).catch(tolerate('ENOENT', 'ENOTDIR'))) ?? [];
  const others = names.filter((name) => isClaim(name) && name !== except);
  if (others.length === 0) return [];
  const folder = socketFolder(run);
  try {
    const replies = await Promise.all(others.map((name) => ask(folder, name, request)));
    return replies.filter((reply) => reply !== undefined);
  } finally {
    folder.release();
  }
}

/** Undefined when no tower runs on the directory. A tower that is starting or stopping is waited for. */
export async function askTower(networkDir: string, request: Request): Promise<RunningTower | undefined> {
  for (;;) {
    const replies = await askAll(networkDir, request);
    for (const reply of replies) {
      if (reply.role === 'tower') return reply.tower;
      if (reply.role === 'failed') throw new OperatorError(`the tower could not ${request}: ${reply.error}`);
    }
    if (!replies.some(({ role }) => role === 'starting' || role === 'stopping')) return undefined;
    await sleep(POLL_MS);
  }
}

/** Takes the lock, or says who has it. */
async function claim(
  networkDir: string,
  role: 'command' | 'starting',
  makeClaim: (folder: SocketFolder) => Claim,
  log: Logger,
): Promise<DirectoryLock | Reply[]> {
  const { pid } = process;
  let reply: (request: string) => Reply | Promise<Reply> = () => ({ role: 'claimant', pid });
  const folder = socketFolder(join(networkDir, 'run'));
  const own = makeClaim(folder);
  const secret = Buffer.from(own.secret);
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let said = Buffer.alloc(0);
    socket.setTimeout(REPLY_PATIENCE_MS, () => socket.destroy()).unref();
    socket.on('error', (error) => log.debug(`control socket: ${messageOf(error)}`));
    socket.on('data', (chunk) => (said = Buffer.concat([said, chunk]).subarray(0, LONGEST_REQUEST)));
    socket.on('end', () => {
      const given = said.subarray(0, secret.length);
      if (given.length < secret.length || !timingSafeEqual(given, secret)) return void socket.destroy();
      const request = said.subarray(secret.length).toString();
      void Promise.resolve(reply(request)).then((each) => socket.end(JSON.stringify(each)));
    });
  });
  const release = (): Promise<void> =>
    own.withdraw().finally(() => {
      server.close();
      folder.release();
    });
  let others: Reply[];
  try {
    await own.publish(server);
    others = await askAll(networkDir, 'info', own.name);
  } catch (error) {
    await release();
    throw error;
  }
  if (others.length > 0) return release().then(() => others);
  reply = () => ({ role, pid });
  return {
    serve(answer) {
      reply = (request) =>
        answer(request).then(
          (tower): Reply => ({ role: 'tower', pid, tower }),
          (error: unknown): Reply => ({ role: 'failed', pid, error: messageOf(error) }),
        );
    },
    markStopping() {
      reply = () => ({ role: 'stopping', pid });
    },
    release,
  };
}

/** Waits for a command or a stopping tower to let go. Throws `TowerRunningError` if a tower has it. */
export async function lockDirectory(
  networkDir: string,
  holder: 'command' | 'tower',
  log: Logger,
): Promise<DirectoryLock> {
  await makeDirectory(join(networkDir, 'run'));
  const makeClaim = (await holdsSockets(join(networkDir, 'run'))) ? socketClaim : fileClaim;
  let announceAt = performance.now() + 2000;
  for (;;) {
    const outcome = await claim(networkDir, holder === 'tower' ? 'starting' : 'command', makeClaim, log);
    if (!Array.isArray(outcome)) return outcome;
    const tower = outcome.find(({ role }) => role === 'tower' || role === 'starting');
    if (tower) {
      throw new TowerRunningError(
        `another tower (pid ${tower.pid}) is already running on the data directory ${networkDir}`,
      );
    }
    if (performance.now() > announceAt) {
      log.warn(`waiting for another Bartizan process (pid ${outcome[0]?.pid}) to finish with ${networkDir}`);
      announceAt += 60_000;
    }
    await sleep(POLL_MS * (0.5 + Math.random()));
  }
}
