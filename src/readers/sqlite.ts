// Opens a SQLite file so that nothing is written to it or beside it.
import { chmod, copyFile, mkdtemp, open, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Database } from 'node-sqlite3-wasm';
import { hasCode } from '../common/errors.js';
import { removeLater } from '../common/scratch.js';
import type { ByteSource } from './bbolt.js';
import { SourceError } from './source-error.js';
import type { SourceFile } from './source-file.js';

const MAGIC = Buffer.from('SQLite format 3\0');
const HEADER_SIZE = 100;
const WAL_MODE = 2;

export function isSqlite(source: ByteSource): boolean {
  return source.size >= MAGIC.length && source.read(0, MAGIC.length).equals(MAGIC);
}

/** Undefined if the file is absent or empty. */
async function firstByte(path: string): Promise<number | undefined> {
  try {
    const file = await open(path, 'r');
    const { bytesRead, buffer } = await file.read(Buffer.alloc(1)).finally(() => file.close());
    return bytesRead > 0 ? buffer[0] : undefined;
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

function requireWhole(file: SourceFile, header: Buffer): void {
  const pageSize = header.readUInt16BE(16) === 1 ? 65536 : header.readUInt16BE(16);
  const needed = pageSize * header.readUInt32BE(28);
  if (file.size < needed) throw new SourceError('cut-short', `it has ${file.size} of ${needed} bytes`);
}

export async function withSqlite<Result>(
  file: SourceFile,
  work: (db: Database) => Promise<Result>,
): Promise<Result> {
  if (!isSqlite(file)) throw new SourceError('other-kind', 'it is not a SQLite database');
  if (file.size < HEADER_SIZE) throw new SourceError('cut-short', 'it ends within its header');
  if (await firstByte(`${file.realPath}-journal`)) {
    throw new SourceError(
      'damaged',
      'the journal beside it shows a write that was cut off. Start and stop the old tower once, which undoes that',
    );
  }
  const header = file.read(0, HEADER_SIZE);
  const hasLog = (await firstByte(`${file.realPath}-wal`)) !== undefined;
  if (!hasLog) requireWhole(file, header);

  const { default: sqlite } = await import('node-sqlite3-wasm');
  const folder = await mkdtemp(join(tmpdir(), 'bartizan-import-'));
  const removeFolder = removeLater(folder);
  const path = join(folder, 'source');
  let db: Database | undefined;
  try {
    // The library makes its lock beside the name that it is given. A write-ahead log it reads only by writing.
    const isCopy = hasLog || header[18] === WAL_MODE;
    if (!isCopy) await symlink(file.realPath, path);
    for (const suffix of hasLog ? ['', '-wal'] : isCopy ? [''] : []) {
      await copyFile(file.realPath + suffix, path + suffix);
      await chmod(path + suffix, 0o600);
    }
    db = new sqlite.Database(path, { fileMustExist: true, readOnly: !isCopy });
    db.exec('pragma locking_mode = exclusive; pragma trusted_schema = off');
    const { quick_check: verdict } = db.get('pragma quick_check(1)') as { quick_check: string };
    if (verdict !== 'ok') throw new SourceError('damaged', `SQLite finds: ${verdict.split('\n').at(-1)}`);
    return await work(db);
  } catch (error) {
    throw error instanceof sqlite.SQLite3Error
      ? new SourceError('damaged', `SQLite finds: ${error.message}`)
      : error;
  } finally {
    db?.close();
    removeFolder();
  }
}
