// Opens a SQLite file for queries, so that nothing is written to it or beside it.
import { chmod, copyFile, mkdtemp, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Database } from 'node-sqlite3-wasm';
import { removeLater } from '../common/scratch.js';
import { SourceError } from './source-error.js';
import type { SourceFile } from './source-file.js';
import { readHeader } from './sqlite-pages.js';

const WAL_MODE = 2;

export async function withSqlite<Result>(
  file: SourceFile,
  work: (db: Database) => Promise<Result>,
): Promise<Result> {
  const header = readHeader(file);
  const hasLog = file.log !== undefined;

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
