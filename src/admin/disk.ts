// The room that is left under the data directory.
import { statfs } from 'node:fs/promises';
import { formatBytes } from '../common/format.js';

export interface DiskSpace {
  free_bytes: number;
  total_bytes: number;
  /** False with an outside database, whose disk the tower cannot see. */
  holds_database: boolean;
}

/** Null where the file system does not say, which must not cost the rest of the status. */
export function readDiskSpace(folder: string, holdsDatabase: boolean): Promise<DiskSpace | null> {
  return statfs(folder).then(
    ({ bavail, blocks, bsize }) => ({
      free_bytes: bavail * bsize,
      total_bytes: blocks * bsize,
      holds_database: holdsDatabase,
    }),
    () => null,
  );
}

/** To follow the amount that is free. */
export function describeDisk({ total_bytes, holds_database }: DiskSpace): string {
  return `of ${formatBytes(total_bytes)}${holds_database ? '' : "; the database's own disk is not seen"}`;
}
