// Looks over the small files of a data directory, which a copy or a chmod -R may have left open or closed.
import { constants } from 'node:fs';
import { chmod, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../common/errors.js';
import { describeDenial, mayAccess } from '../common/file-faults.js';
import { isEmptyFolder } from '../common/files.js';
import type { Logger } from '../common/log.js';
import { IMPORTED_KEYS_FOLDER } from './keys.js';

const OURS = /\.(key|token|secret|json)$/;
// Reading by the group may be meant, for a backup program or a dashboard.
const TOO_OPEN = 0o027;

async function tighten(path: string): Promise<void> {
  if ((await stat(path)).mode & TOO_OPEN) await chmod(path, 0o600);
  if ((await stat(path)).mode & TOO_OPEN)
    throw new Error('its file system keeps no modes: mount it with umask=077');
}

/** Only warns. A file that the start needs stops it when it is read. */
export async function tendModes(networkDir: string, log: Logger): Promise<void> {
  const complaints: string[] = [];
  for (const folder of [networkDir, join(networkDir, IMPORTED_KEYS_FOLDER)]) {
    if (await isEmptyFolder(folder)) continue;
    for (const entry of await readdir(folder, { withFileTypes: true })) {
      if (!entry.isFile() || !OURS.test(entry.name)) continue;
      const path = join(folder, entry.name);
      if (!mayAccess(path, constants.R_OK)) complaints.unshift(describeDenial(path));
      else
        await tighten(path).catch((error) => complaints.push(`others may use ${path}: ${messageOf(error)}`));
    }
  }
  if (complaints[0] !== undefined) log.warn(complaints[0]);
}
