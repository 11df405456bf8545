// Where the embedded Postgres listens: in its own folder, or else in a private temporary one.
import { chown, mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { OperatorError } from '../../common/errors.js';
import { removeLater } from '../../common/scratch.js';
import { holdsSockets, socketFolder } from '../../common/unix-socket.js';
import type { Account } from './programs.js';

export interface Sockets {
  /** The folder as Postgres is told it. */
  setting: string;
  /** The folder as our processes reach it. */
  path: string;
  release(): void;
}

export async function placeSockets(cluster: string, { uid, gid }: Account): Promise<Sockets> {
  if (await holdsSockets(cluster)) return { setting: '.', ...socketFolder(cluster) };
  const folder = await mkdtemp(join(tmpdir(), 'bartizan-'));
  const remove = removeLater(folder);
  if (!(await holdsSockets(folder))) {
    remove();
    throw new OperatorError(
      `neither ${cluster} nor ${tmpdir()} can hold the socket of Postgres: set TMPDIR to a folder that can`,
    );
  }
  if (uid !== undefined && gid !== undefined) await chown(folder, uid, gid);
  // By way of this process, since a service's /tmp is often not the one that commands see.
  const short = socketFolder(folder, { viaProcess: true });
  const release = (): void => {
    short.release();
    remove();
  };
  return { setting: `"${folder}"`, path: short.path, release };
}
