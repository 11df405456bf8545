// python-teos's teos-client, with a home folder of its own.
import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { promisify } from 'node:util';
import { peerDirectory } from './daemon.js';
import { programPath } from './programs.js';

/** For the tower on this loopback port. */
export function pythonTeosClient(port) {
  const path = programPath('teos-client');
  const directory = peerDirectory('teos-client');
  /** Resolves to what it printed. It exits with 0 after a refusal too, so the text is all that tells. */
  async function run(...words) {
    const args = ['--apiconnect=127.0.0.1', `--apiport=${port}`, ...words];
    const env = { PATH: process.env.PATH, HOME: directory };
    return (await promisify(execFile)(path, args, { env })).stderr;
  }
  return {
    run,
    /** The JSON that a query prints. */
    async query(...words) {
      const output = await run(...words);
      const json = /^\{[^]*^\}/m.exec(output);
      if (!json) throw new Error(output);
      return JSON.parse(json[0]);
    },
    close: () => rmSync(directory, { recursive: true, force: true }),
  };
}
