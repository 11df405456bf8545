// Whether this tower has ever reached a node on its own machine. One that has must not turn to strangers.
import { dirname } from 'node:path';
import { messageOf } from '../common/errors.js';
import { makeDirectory, readIfPresent, replaceFile } from '../common/files.js';
import type { Services } from '../store/services.js';
import { readPosition } from '../store/watch/scanned-blocks.js';

/** `presumed`: it has read blocks, and nothing says from where. Earlier releases could only read a node. */
export type Past = 'reached' | 'presumed' | 'never';

export class OwnNodeNote {
  constructor(
    private readonly services: Services,
    private readonly path: string,
  ) {}

  /** `mayReadOwnNode`: blocks that are read from now on may come from such a node. */
  async read(mayReadOwnNode: boolean): Promise<{ past: Past; hasRead: boolean }> {
    const noted = (await readIfPresent(this.path))?.trim();
    const hasRead = (await readPosition(this.services.store.db)) !== undefined;
    if (noted === 'reached' || noted === 'never') return { past: noted, hasRead };
    if (!hasRead && !mayReadOwnNode) await this.write('never');
    return { past: hasRead ? 'presumed' : 'never', hasRead };
  }

  /** A full disk must not keep the tower from watching. */
  async write(past: Exclude<Past, 'presumed'>): Promise<void> {
    try {
      await makeDirectory(dirname(this.path));
      await replaceFile(this.path, `${past}\n`);
    } catch (error) {
      this.services.log.warn(`could not note whether the tower has a node of its own: ${messageOf(error)}`);
    }
  }
}
