// Reads a file that lnd may be writing. No lock is taken: a short read is checked afterwards, and tried again.
import { setTimeout as sleep } from 'node:timers/promises';
import { commitStamp } from './bbolt.js';
import { changed, SourceError } from './source-error.js';
import { openSourceFile, type SourceFile } from './source-file.js';
import { isSqlite } from './sqlite-pages.js';

export interface Live<View> {
  /**
   * Gives `work` a view of one moment. It may run more than once, so it must be short and change nothing.
   * `failures` counts the earlier runs, after which it had better ask for less.
   */
  read<Result>(work: (view: View, failures: number) => Promise<Result>): Promise<Result>;
}

interface Snapshot<View> {
  file: SourceFile;
  view?: View;
  requireTrue(): void;
}

const PATIENCE_MS = 15_000;
// File times move in ticks of up to 10 ms, so a write right after another may leave the time as it is.
const TICK_MS = 15;
// A header that is read while it is written looks damaged. Damage that is still there this often is real.
const SIGHTINGS_OF_DAMAGE = 3;
const TRIES_WITHOUT_PAUSE = 4;

function openSnapshot<View>(path: string): Snapshot<View> {
  const file = openSourceFile(path, []);
  try {
    if (isSqlite(file)) {
      // Commits go to the log, which is read up to one of them. Only a checkpoint writes to the file itself.
      if (Math.abs(Date.now() - file.writtenAt.own) < TICK_MS) throw changed();
      return { file, requireTrue: () => file.requireUnchanged() };
    }
    const stamp = commitStamp(file);
    const requireTrue = (): void => {
      if (commitStamp(file) !== stamp) throw changed();
    };
    return { file, requireTrue };
  } catch (error) {
    file.close();
    throw error;
  }
}

/** For one read at a time. */
export class LiveFile<View> implements Live<View> {
  #snapshot: Snapshot<View> | undefined;

  constructor(
    private readonly path: string,
    private readonly viewOf: (file: SourceFile) => View,
    private readonly patienceMs = PATIENCE_MS,
  ) {}

  async read<Result>(work: (view: View, failures: number) => Promise<Result>): Promise<Result> {
    const giveUpAt = performance.now() + this.patienceMs;
    for (let failures = 0, sightings = 0; ; failures++) {
      try {
        return await this.#attempt((view) => work(view, failures));
      } catch (error) {
        this.close();
        if (!(error instanceof SourceError)) throw error;
        if (error.fault !== 'in-use') {
          if (++sightings === SIGHTINGS_OF_DAMAGE) throw error;
          await sleep(TICK_MS);
        } else if (performance.now() > giveUpAt) {
          throw new SourceError(
            'in-use',
            `it kept changing for ${this.patienceMs / 1000} s, faster than it could be read. Try again when lnd is less busy`,
          );
        } else if (failures >= TRIES_WITHOUT_PAUSE) await sleep(1);
      }
    }
  }

  async #attempt<Result>(work: (view: View) => Promise<Result>): Promise<Result> {
    const snapshot = (this.#snapshot ??= openSnapshot(this.path));
    snapshot.requireTrue();
    try {
      if (snapshot.file.size === 0) throw new SourceError('cut-short', 'it is empty');
      return await work((snapshot.view ??= this.viewOf(snapshot.file)));
    } finally {
      // After a change, neither a result nor a fault means anything.
      snapshot.requireTrue();
    }
  }

  close(): void {
    this.#snapshot?.file.close();
    this.#snapshot = undefined;
  }
}
