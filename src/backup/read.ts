// Reads a backup from end to end, once to verify it and again to load it.
import { open } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { hasCode, OperatorError } from '../common/errors.js';
import type { Progress } from '../common/progress.js';
import type { DumpedTable } from '../store/db/dump.js';
import { damagedBackup, FRAME, frameReader, type Frame, type FrameReader } from './frames.js';
import { parseManifest, type Contents, type Manifest } from './manifest.js';

/** Takes all of a table's COPY data, and says how many rows it was. */
export type LoadTable = (table: DumpedTable, data: AsyncIterable<Buffer>) => Promise<number>;

export interface VerifiedBackup extends Contents {
  isEncrypted: boolean;
  /** Checks every frame once more on the way. */
  load(loadTable: LoadTable): Promise<void>;
}

async function readThrough(
  reader: FrameReader,
  progress: Progress,
  loading?: { manifest: Manifest; loadTable: LoadTable },
): Promise<Contents> {
  const frames = reader.frames((count) => progress.advance(count));
  async function expectFrame(...kinds: number[]): Promise<Frame> {
    const { value: frame } = await frames.next();
    if (!frame || !kinds.includes(frame.kind)) throw damagedBackup('its frames are out of order');
    return frame;
  }

  const manifest = parseManifest((await expectFrame(FRAME.manifest)).data);
  if (loading && !isDeepStrictEqual(manifest, loading.manifest))
    throw damagedBackup('it changed while it was read');
  const rows: Contents['rows'] = {};
  for (const table of manifest.tables) {
    const nextData = async (): Promise<Buffer | undefined> => {
      const { kind, data } = await expectFrame(FRAME.rows, FRAME.tableEnd);
      if (kind === FRAME.rows) return data;
      rows[table.name] = Number(data.toString());
      return undefined;
    };
    const allData = async function* (): AsyncGenerator<Buffer> {
      for (let data = await nextData(); data; data = await nextData()) yield data;
    };
    if (!loading) while (await nextData());
    else if ((await loading.loadTable(table, allData())) !== rows[table.name]) {
      throw damagedBackup(`table ${table.name} does not have the ${rows[table.name]} rows that it should`);
    }
  }
  await expectFrame(FRAME.end);
  return { manifest, rows };
}

export async function withVerifiedBackup<Result>(
  path: string,
  { askPassphrase, progress }: { askPassphrase: () => Promise<string>; progress: Progress },
  work: (backup: VerifiedBackup) => Promise<Result>,
): Promise<Result> {
  const file = await open(path, 'r').catch((error: unknown) => {
    throw hasCode(error, 'ENOENT') ? new OperatorError(`there is no file ${path}`) : error;
  });
  try {
    const stats = await file.stat();
    if (!stats.isFile()) throw new OperatorError(`${path} is not a regular file`);
    const reader = await frameReader(file, askPassphrase);
    progress.stage('Verifying bytes', stats.size);
    const contents = await readThrough(reader, progress);
    return await work({
      ...contents,
      isEncrypted: reader.isEncrypted,
      async load(loadTable) {
        progress.stage('Loading bytes', stats.size);
        await readThrough(reader, progress, { manifest: contents.manifest, loadTable });
      },
    });
  } finally {
    await file.close();
  }
}
