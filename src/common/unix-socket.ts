// Unix sockets inside the data directory, however deep that lies.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { chmod, rm } from 'node:fs/promises';
import { connect, createServer, type Socket } from 'node:net';
import { hasCode, OperatorError } from './errors.js';
import { UNSUPPORTED } from './files.js';

// A socket's path holds 103 bytes on macOS and 107 on Linux, and our sockets' names take up to 20.
const LONGEST_FOLDER = 82;

export interface SocketFolder {
  /** Short enough for sockets in it, and valid until `release`. */
  path: string;
  realPath: string;
  release(): void;
}

export function socketFolder(folder: string, { viaProcess = false } = {}): SocketFolder {
  const isLinux = process.platform === 'linux';
  if (Buffer.byteLength(folder) <= LONGEST_FOLDER && !(viaProcess && isLinux))
    return { path: folder, realPath: folder, release: () => undefined };
  if (!isLinux)
    throw new OperatorError(`${folder} is too long a path for a socket: choose a shorter --datadir`);
  const descriptor = openSync(folder, 'r');
  return {
    path: `/proc/${process.pid}/fd/${descriptor}`,
    realPath: folder,
    release: () => closeSync(descriptor),
  };
}

/** For `catch`: an error from a socket in the folder names the folder as the operator knows it. */
export function atRealPath({ realPath }: SocketFolder, name: string): (error: Error) => never {
  return (error) => {
    throw Object.assign(error, { path: `${realPath}/${name}` });
  };
}

/** FAT, exFAT and most shared folders do not. Some make a socket that then takes no mode, or no caller. */
export async function holdsSockets(realPath: string): Promise<boolean> {
  const folder = socketFolder(realPath);
  const name = `${randomBytes(5).toString('hex')}.probe`;
  const path = `${folder.path}/${name}`;
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(path), 'listening');
    await chmod(path, 0o600);
    return (await connectIfListening(path))?.destroy() !== undefined;
  } catch (error) {
    return hasCode(error, ...UNSUPPORTED, 'EIO') ? false : atRealPath(folder, name)(error as Error);
  } finally {
    server.close();
    // Where the folder is closed to us, the error above says so.
    await rm(path, { force: true }).catch(() => undefined);
    folder.release();
  }
}

/** Undefined when no process listens there. */
export async function connectIfListening(path: string): Promise<Socket | undefined> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return socket;
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'ENOTSOCK')) return undefined;
    throw error;
  }
}
