// Text files as editors on any system save them.
import { readFile } from 'node:fs/promises';
import { decodeText } from '../common/decode-text.js';
import { hasCode, messageOf, OperatorError } from '../common/errors.js';

/** Bytes that are not valid in the file's encoding come out as U+FFFD. */
export async function readLines(path: string): Promise<string[]> {
  let bytes: Buffer;
  try {
    bytes = await readFile(path);
  } catch (error) {
    const reason = hasCode(error, 'ENOENT') ? 'there is no such file' : messageOf(error);
    throw new OperatorError(`cannot read ${path}: ${reason}`, { cause: error });
  }
  return decodeText(bytes).split(/\r*\n|\r/);
}

export async function readLinesIfPresent(path: string): Promise<string[] | undefined> {
  try {
    return await readLines(path);
  } catch (error) {
    if (error instanceof Error && hasCode(error.cause, 'ENOENT', 'ENOTDIR')) return undefined;
    throw error;
  }
}
