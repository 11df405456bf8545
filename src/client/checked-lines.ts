// Files of JSON lines, each behind its CRC-32. Damage costs the lines that it touches, and no others.
import { open, type FileHandle } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { hasCode } from '../common/errors.js';

const NEWLINE = 0x0a;
const SUM_LENGTH = 8;
const FIRST_READ = 4096;
const LARGEST_READ = 256 * 1024;
/** Anything longer is damage, and is not gathered in memory. */
export const LONGEST_LINE = 1024 * 1024;

const sumOf = (json: string | Buffer): string => crc32(json).toString(16).padStart(SUM_LENGTH, '0');

export function encodeLine(value: unknown): string {
  const json = JSON.stringify(value);
  return `${sumOf(json)} ${json}\n`;
}

/** Takes a line without its newline. Undefined if it is damaged. */
export function decodeLine<Value>(line: Buffer): Value | undefined {
  const json = line.subarray(SUM_LENGTH + 1);
  const isWhole = json.length > 0 && line.toString('latin1', 0, SUM_LENGTH) === sumOf(json);
  return isWhole ? (JSON.parse(json.toString()) as Value) : undefined;
}

/** The whole lines from byte `from` on, which may lie within one. None if there is no such file. */
export async function* readLines<Value>(path: string, from = 0, containing = ''): AsyncGenerator<Value> {
  let file: FileHandle;
  try {
    file = await open(path, 'r');
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return;
    throw error;
  }
  try {
    let rest = Buffer.alloc(0);
    for (let position = from, size = FIRST_READ; ; size = Math.min(4 * size, LARGEST_READ)) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(size), 0, size, position);
      position += bytesRead;
      // A last line that lacks only its newline counts now, since the next append would make it count.
      rest = Buffer.concat([rest, bytesRead > 0 ? buffer.subarray(0, bytesRead) : Buffer.of(NEWLINE)]);
      for (let end; (end = rest.indexOf(NEWLINE)) >= 0; rest = rest.subarray(end + 1)) {
        const line = rest.subarray(0, end);
        const value = line.includes(containing) ? decodeLine<Value>(line) : undefined;
        if (value !== undefined) yield value;
      }
      if (bytesRead === 0) return;
      if (rest.length > LONGEST_LINE) rest = Buffer.alloc(0);
    }
  } finally {
    await file.close();
  }
}
