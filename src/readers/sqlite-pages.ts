// A SQLite file's pages as of its last commit, from the file itself or its write-ahead log. The library can read a
// log only by locking and writing, so lnd's files are read by the format: https://www.sqlite.org/fileformat2.html
import type { ByteSource } from './bbolt.js';
import { changed, damaged, SourceError } from './source-error.js';

export interface SqliteSource extends ByteSource {
  /** The files `-wal` and `-journal` beside it, unless they are absent or empty. */
  readonly log?: ByteSource | undefined;
  readonly journal?: ByteSource | undefined;
}

export interface SqlitePages {
  /** Of the file and its log. */
  bytes: number;
  /** The first is 1. It comes without its reserved end. */
  read(page: number): Buffer;
}

interface Log {
  pageSize: number;
  /** Of the database, after the last commit. */
  pageCount: number;
  read(page: number): Buffer | undefined;
}

const MAGIC = Buffer.from('SQLite format 3\0');
export const HEADER_SIZE = 100;
const PAGE_SIZES = Array.from({ length: 8 }, (_, doublings) => 512 << doublings);
const LEAST_USABLE = 480;
const UTF8 = 1;
// Its lowest bit tells the byte order of the checksums.
const LOG_MAGIC = 0x377f0682;
const LOG_HEADER_SIZE = 32;
const FRAME_HEADER_SIZE = 24;

export function isSqlite(source: ByteSource): boolean {
  return source.size >= MAGIC.length && source.read(0, MAGIC.length).equals(MAGIC);
}

const pageSizeOf = (header: Buffer): number =>
  header.readUInt16BE(16) === 1 ? 65536 : header.readUInt16BE(16);

/** Refuses a file that is not all there. */
export function readHeader(file: SqliteSource): Buffer {
  if (!isSqlite(file)) throw new SourceError('other-kind', 'it is not a SQLite database');
  if (file.size < HEADER_SIZE) throw new SourceError('cut-short', 'it ends within its header');
  if (file.journal?.read(0, 1)[0]) {
    throw damaged(
      'the journal beside it shows a write that was cut off. Start and stop the old tower once, which undoes that',
    );
  }
  const header = file.read(0, HEADER_SIZE);
  const needed = pageSizeOf(header) * header.readUInt32BE(28);
  if (!file.log && file.size < needed)
    throw new SourceError('cut-short', `it has ${file.size} of ${needed} bytes`);
  return header;
}

type Sum = [number, number];

function addToSum([first, second]: Sum, bytes: Buffer, isLittleEndian: boolean): Sum {
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = 0; at < bytes.length; at += 8) {
    first = (first + words.getInt32(at, isLittleEndian) + second) | 0;
    second = (second + words.getInt32(at + 4, isLittleEndian) + first) | 0;
  }
  return [first, second];
}

const storedSum = (bytes: Buffer, at: number): Sum => [bytes.readInt32BE(at), bytes.readInt32BE(at + 4)];
const isStored = (sum: Sum, bytes: Buffer, at: number): boolean =>
  sum[0] === bytes.readInt32BE(at) && sum[1] === bytes.readInt32BE(at + 4);

/** Undefined if it holds no commit. */
function readLog(log: ByteSource): Log | undefined {
  if (log.size <= LOG_HEADER_SIZE) return undefined;
  const header = log.read(0, LOG_HEADER_SIZE);
  const [magic, pageSize, salt] = [header.readUInt32BE(0), header.readUInt32BE(8), header.subarray(16, 24)];
  const isLittleEndian = magic === LOG_MAGIC;
  const isSound = isStored(addToSum([0, 0], header.subarray(0, 24), isLittleEndian), header, 24);
  // SQLite would drop the log, and so silently lose acknowledged updates.
  if (!isSound || (magic & ~1) !== LOG_MAGIC || !PAGE_SIZES.includes(pageSize))
    throw damaged('the header of its write-ahead log is bad');

  const frameSize = FRAME_HEADER_SIZE + pageSize;
  const [committed, pending] = [new Map<number, number>(), new Map<number, number>()];
  let [sum, pageCount, lostCommits] = [storedSum(header, 24), 0, 0];
  let broken: { at: number; frame: Buffer } | undefined;
  for (let at = LOG_HEADER_SIZE; at + frameSize <= log.size; at += frameSize) {
    const frame = log.read(at, frameSize);
    // A log that starts again keeps its old frames, under another salt.
    const isCurrent = frame.subarray(8, 16).equals(salt);
    const sizeAfter = frame.readUInt32BE(4);
    if (!broken) {
      sum = addToSum(sum, frame.subarray(0, 8), isLittleEndian);
      sum = addToSum(sum, frame.subarray(FRAME_HEADER_SIZE), isLittleEndian);
      if (!isCurrent || !isStored(sum, frame, 16)) broken = { at, frame };
    }
    if (broken) {
      if (isCurrent && sizeAfter > 0) lostCommits++;
      continue;
    }
    pending.set(frame.readUInt32BE(0), at + FRAME_HEADER_SIZE);
    if (sizeAfter === 0) continue;
    for (const [page, offset] of pending) committed.set(page, offset);
    pending.clear();
    pageCount = sizeAfter;
  }
  const requireSameLog = (): void => {
    if (!log.read(16, 8).equals(salt)) throw changed();
  };
  requireSameLog();
  // A power cut can tear the last commit, and a writer may be at work on this very frame.
  if (broken && lostCommits > 1 && log.read(broken.at, frameSize).equals(broken.frame))
    throw damaged(
      `its write-ahead log fails its checksum at byte ${broken.at}, before ${lostCommits} commits`,
    );

  const read = (page: number): Buffer | undefined => {
    const offset = committed.get(page);
    if (offset === undefined) return undefined;
    const bytes = log.read(offset, pageSize);
    // A new salt is written before any frame is overwritten.
    requireSameLog();
    return bytes;
  };
  return pageCount > 0 ? { pageSize, pageCount, read } : undefined;
}

export function openSqlitePages(file: SqliteSource): SqlitePages {
  const ownHeader = readHeader(file);
  const log = file.log && readLog(file.log);
  const header = log?.read(1) ?? ownHeader;
  const pageSize = pageSizeOf(header);
  const usable = pageSize - header.readUInt8(20);
  if (!PAGE_SIZES.includes(pageSize) || usable < LEAST_USABLE)
    throw damaged(`it claims pages of ${usable} bytes`);
  if (log && log.pageSize !== pageSize)
    throw damaged('the write-ahead log beside it is that of another file');
  if (header.readUInt32BE(56) > UTF8)
    throw new SourceError('other-kind', 'it is in UTF-16, which lnd never writes');
  const pageCount = log?.pageCount ?? header.readUInt32BE(28);
  return {
    bytes: file.size + (file.log?.size ?? 0),
    read(page) {
      if (page < 1 || page > pageCount)
        throw damaged(`it points to page ${page}, and has ${pageCount} pages`);
      const logged = log?.read(page);
      if (!logged && page * pageSize > file.size)
        throw new SourceError('cut-short', `it ends before page ${page}`);
      return (logged ?? file.read((page - 1) * pageSize, pageSize)).subarray(0, usable);
    },
  };
}
