// How a process shows in run/ that it is there, in a way that ends with it however it dies, and can be asked.
//
// Its claim is a socket. Where the file system has none, it is a file that the kernel keeps locked, and beside
// it the name of a socket that lies in no file system, with the secret that admits a caller.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { open, rename, rm, type FileHandle } from 'node:fs/promises';
import type { Server, Socket } from 'node:net';
import { dirname } from 'node:path';
import { OperatorError } from '../common/errors.js';
import { readIfPresent, replaceFile, tolerate } from '../common/files.js';
import { handOver } from '../common/ownership.js';
import { atRealPath, connectIfListening, type SocketFolder } from '../common/unix-socket.js';

export interface Claim {
  /** Its file in run/. */
  name: string;
  /** What every request must start with. */
  secret: string;
  publish(server: Server): Promise<void>;
  withdraw(): Promise<void>;
}

const [SOCKET, ADDRESS, HELD] = ['.sock', '.address', '.held'];

export const isClaim = (name: string): boolean => name.endsWith(SOCKET) || name.endsWith(ADDRESS);

const newName = (suffix: string): string => randomBytes(5).toString('hex') + suffix;
const heldFileOf = (path: string): string => path.slice(0, -ADDRESS.length) + HELD;

/** Earlier releases know this kind only, and run only where it can be made. */
export function socketClaim(folder: SocketFolder): Claim {
  const name = newName(SOCKET);
  const [short, path] = [`${folder.path}/${name}`, `${folder.realPath}/${name}`];
  return {
    name,
    secret: '',
    async publish(server) {
      // It takes its name once it listens, or a rival could sweep it away as dead.
      await once(server.listen(`${short}.new`), 'listening');
      await handOver(`${path}.new`);
      await rename(`${path}.new`, path);
    },
    withdraw: () => rm(path, { force: true }),
  };
}

/** Node has no flock. The program's lock stays with the open file that we lend it, until we close that. */
async function tryFlock(file: FileHandle, mode: '-s' | '-x', folder: string): Promise<boolean> {
  const child = spawn('flock', ['-n', mode, '3'], { stdio: ['ignore', 'ignore', 'ignore', file.fd] });
  const code: unknown = (await once(child, 'exit').catch(tolerate('ENOENT')))?.[0];
  if (code === 0 || code === 1) return code === 0;
  throw cannotLock(folder);
}

const cannotLock = (folder: string): OperatorError =>
  new OperatorError(
    `${folder} cannot be locked: its file system has no sockets, and without them it takes Linux, file locks ` +
      'and the program flock. Install util-linux, or choose a --datadir on another file system',
  );

export function fileClaim({ realPath: folder }: SocketFolder): Claim {
  const name = newName(ADDRESS);
  const path = `${folder}/${name}`;
  const [address, secret] = [`bartizan-${randomBytes(16).toString('hex')}`, randomBytes(32).toString('hex')];
  let held: FileHandle | undefined;
  return {
    name,
    secret,
    async publish(server) {
      held = await open(heldFileOf(path), 'wx', 0o600);
      await handOver(heldFileOf(path));
      if (process.platform !== 'linux' || !(await tryFlock(held, '-x', folder))) throw cannotLock(folder);
      await once(server.listen(`\0${address}`), 'listening');
      await replaceFile(path, `${address} ${secret}`);
    },
    async withdraw() {
      await rm(path, { force: true });
      await held?.close();
      await rm(heldFileOf(path), { force: true });
    },
  };
}

async function isHeld(path: string): Promise<boolean> {
  const file = await open(heldFileOf(path), 'r').catch(tolerate('ENOENT'));
  return file !== undefined && !(await tryFlock(file, '-s', dirname(path)).finally(() => file.close()));
}

async function reachFileClaim(path: string): Promise<[Socket, string] | undefined> {
  if (!(await isHeld(path))) return rm(heldFileOf(path), { force: true }).then(() => undefined);
  const [address, secret = ''] = (await readIfPresent(path))?.split(' ') ?? [];
  const socket = address === undefined ? undefined : await connectIfListening(`\0${address}`);
  if (socket) return [socket, secret];
  // It may have withdrawn or died just now.
  if ((await readIfPresent(path)) === undefined || !(await isHeld(path))) return undefined;
  throw new OperatorError(
    `a Bartizan process in another container or on another machine holds ${dirname(dirname(path))}: ` +
      'stop it, or run the command there',
  );
}

/** A connection to the claim's process, and its secret. A claim whose process has gone is removed. */
export async function reach(folder: SocketFolder, name: string): Promise<[Socket, string] | undefined> {
  const path = `${folder.realPath}/${name}`;
  const socket = name.endsWith(SOCKET)
    ? await connectIfListening(`${folder.path}/${name}`).catch(atRealPath(folder, name))
    : undefined;
  if (socket) return [socket, ''];
  const reached = name.endsWith(ADDRESS) ? await reachFileClaim(path) : undefined;
  if (!reached) await rm(path, { force: true });
  return reached;
}
