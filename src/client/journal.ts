// A file that only grows, and a small summary of it in memory. The summary is saved now and then, so that
// opening reads only the file's end; if that copy is lost or does not fit, the whole file gives it again.
import { closeSync, fdatasync, fstatSync, openSync, writeFileSync } from 'node:fs';
import { rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { hasCode } from '../common/errors.js';
import { readIfPresent, replaceFile, syncDirectory } from '../common/files.js';
import { inOrder } from '../common/in-order.js';
import { decodeLine, encodeLine, readLines } from './checked-lines.js';

export const JOURNAL_EXTENSION = '.log';
const SUMMARY_EXTENSION = '.summary';
const BYTES_BETWEEN_SUMMARIES = 64 * 1024;

const flush = promisify(fdatasync);

export interface JournalKind<Entry, Summary> {
  empty(): Summary;
  add(summary: Summary, entry: Entry): void;
  /** Whether `append` waits for the disk. */
  isFlushed: boolean;
}

async function sizeOfFile(path: string): Promise<number> {
  try {
    return (await stat(path)).size;
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return 0;
    throw error;
  }
}

export class Journal<Entry, Summary> {
  readonly path: string;
  readonly #summaryPath: string;
  readonly #writing = inOrder();
  readonly #saving = inOrder();
  #loading: Promise<Summary> | undefined;
  #batch: { entries: Entry[]; written: Promise<void> } | undefined;
  /** Where our last whole write ended. After anything else, the file may end within a line. */
  #cleanEnd = 0;
  #nextSaveAt = 0;
  #isEntered = false;
  #isRemoved = false;

  constructor(
    stem: string,
    private readonly kind: JournalKind<Entry, Summary>,
    private readonly onError: (error: unknown) => void,
  ) {
    this.path = stem + JOURNAL_EXTENSION;
    this.#summaryPath = stem + SUMMARY_EXTENSION;
  }

  /** Always the same object, which appends change. */
  summary(): Promise<Summary> {
    return (this.#loading ??= this.#load().catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    }));
  }

  size(): Promise<number> {
    return sizeOfFile(this.path);
  }

  read(from?: number, containing?: string): AsyncGenerator<Entry> {
    return readLines(this.path, from, containing);
  }

  /** What arrives during one write shares the next. */
  append(entries: Entry[]): Promise<void> {
    if (!this.#batch) {
      const gathered: Entry[] = [];
      const written = this.#writing(() => {
        this.#batch = undefined;
        return this.#write(gathered);
      });
      this.#batch = { entries: gathered, written };
    }
    this.#batch.entries.push(...entries);
    return this.#batch.written;
  }

  /** Resolves when the writes under way have ended. */
  settled(): Promise<void> {
    return this.#writing(() => this.#saving(() => Promise.resolve()));
  }

  async remove(): Promise<void> {
    this.#isRemoved = true;
    await this.settled();
    await rm(this.#summaryPath, { force: true });
    await rm(this.path, { force: true });
  }

  async #load(): Promise<Summary> {
    const size = await this.size();
    const text = await readIfPresent(this.#summaryPath);
    let saved = decodeLine<{ size: number; summary: Summary }>(Buffer.from(text?.trimEnd() ?? ''));
    if (!saved || saved.size > size) {
      // It would seem to fit once the file has grown again.
      if (text !== undefined) await rm(this.#summaryPath);
      saved = { size: 0, summary: this.kind.empty() };
    }
    for await (const entry of this.read(saved.size)) this.kind.add(saved.summary, entry);
    this.#nextSaveAt = saved.size + BYTES_BETWEEN_SUMMARIES;
    this.#saveIfDue(saved.summary, size);
    return saved.summary;
  }

  async #write(entries: Entry[]): Promise<void> {
    const summary = await this.summary();
    if (this.#isRemoved) throw new Error(`${this.path} has been removed`);
    // These calls reach only the page cache, and cost less than a trip to the thread pool.
    const file = openSync(this.path, 'a', 0o600);
    try {
      const { size } = fstatSync(file);
      const bytes = Buffer.from((size === this.#cleanEnd ? '' : '\n') + entries.map(encodeLine).join(''));
      writeFileSync(file, bytes);
      if (this.kind.isFlushed) {
        await flush(file);
        if (size === 0 || !this.#isEntered) await syncDirectory(dirname(this.path));
        this.#isEntered = true;
      }
      this.#cleanEnd = size + bytes.length;
    } finally {
      closeSync(file);
    }
    for (const entry of entries) this.kind.add(summary, entry);
    this.#saveIfDue(summary, this.#cleanEnd);
  }

  #saveIfDue(summary: Summary, size: number): void {
    if (size < this.#nextSaveAt || this.#isRemoved) return;
    const text = encodeLine({ size, summary });
    // A long summary is saved less often, so that the work stays in proportion to the appends.
    this.#nextSaveAt = size + Math.max(BYTES_BETWEEN_SUMMARIES, 4 * text.length);
    this.#saving(() => replaceFile(this.#summaryPath, text)).catch(this.onError);
  }
}
