// What root makes in another account's data directory goes to that account, or its tower could not read it.
import { lchown, stat } from 'node:fs/promises';
import { dirname, resolve, sep } from 'node:path';
import { NETWORKS } from '../../wire/networks.js';
import { hasCode } from './errors.js';

export interface Owner {
  uid: number;
  gid: number;
}

export const isRoot = (): boolean => process.getuid?.() === 0;

/** Who should own a new `path`, if not we. Only a network's folder and what is in it are given away. */
async function heirOf(path: string): Promise<Owner | undefined> {
  const parts = resolve(path).split(sep);
  if (!isRoot() || !NETWORKS.some((network) => parts.includes(network))) return undefined;
  const { uid, gid } = await stat(dirname(path));
  return uid === 0 ? undefined : { uid, gid };
}

/** `path` is new. `chown` is for an open file, whose name somebody could swap meanwhile. */
export async function handOver(
  path: string,
  chown = (uid: number, gid: number): Promise<void> => lchown(path, uid, gid),
): Promise<void> {
  const heir = await heirOf(path);
  if (!heir) return;
  await chown(heir.uid, heir.gid).catch((error: unknown) => {
    // Some file systems have one owner for everything, and some containers' root may not give.
    if (!hasCode(error, 'EPERM', 'ENOTSUP', 'ENOSYS')) throw error;
  });
}
