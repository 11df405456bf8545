// Secrets come from a hidden prompt or from standard input. An argument would show in `ps` and in history.
import { read } from 'read';
import { OperatorError } from '../common/errors.js';

const MAX_INPUT_BYTES = 64 * 1024;

/** Gives one line at each call, and undefined when piped input has run out. */
export type AskSecret = (prompt: string) => Promise<string | undefined>;

async function pipedLines(): Promise<string[]> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_INPUT_BYTES) throw new OperatorError('standard input is too long to be a secret');
  }
  return bytes.toString().split(/\r?\n/);
}

export function secretInput(): AskSecret {
  let lines: string[] | undefined;
  return async (prompt) => {
    if (!process.stdin.isTTY) return (lines ??= await pipedLines()).shift();
    try {
      return await read<string>({ prompt, silent: true, terminal: true, output: process.stderr });
    } catch (cause) {
      throw new OperatorError('cancelled', { cause });
    } finally {
      process.stderr.write('\n');
    }
  };
}
