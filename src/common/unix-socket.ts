// Unix sockets inside the data directory, however deep that lies.
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { hasCode, OperatorError } from './errors.js';

// A socket's path holds 103 bytes on macOS and 107 on Linux, and our sockets' names take up to 20.
const LONGEST_FOLDER = 82;

/** A path to `folder` that is short enough for sockets in it. It is valid until `release`. */
export function socketFolder(folder: string): { path: string; release(): void } {
  if (Buffer.byteLength(folder) <= LONGEST_FOLDER) return { path: folder, release: () => undefined };
  if (process.platform !== 'linux') {
    throw new OperatorError(`${folder} is too long a path for a socket: choose a shorter --datadir`);
  }
  const descriptor = openSync(folder, 'r');
  return { path: `/proc/${process.pid}/fd/${descriptor}`, release: () => closeSync(descriptor) };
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
