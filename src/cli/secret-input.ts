// Secrets come from a hidden prompt or from standard input. An argument would show in `ps` and in history.
import { createInterface } from 'node:readline';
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

export async function withSecretInput<Result>(
  dialogue: (ask: AskSecret) => Promise<Result>,
): Promise<Result> {
  if (!process.stdin.isTTY) {
    const lines = await pipedLines();
    return dialogue(() => Promise.resolve(lines.shift()));
  }
  // One reader with no output for the whole dialogue, so that no line of a paste is lost or echoed.
  const terminal = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  try {
    return await dialogue(async (prompt) => {
      process.stderr.write(`${prompt} `);
      const line = await lines.next();
      process.stderr.write('\n');
      if (line.done) throw new OperatorError('cancelled');
      return line.value;
    });
  } finally {
    terminal.close();
  }
}
