// Finding and running the programs of other projects. Like the launchers beside it, this works outside vitest.
import { execFile } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';

/** `bitcoin-cli` is named by TEST_BITCOIN_CLI. */
const variableFor = (name) => `TEST_${name.toUpperCase().replaceAll('-', '_')}`;

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The path in the program's variable, or else its place on PATH, or else undefined. */
export function findProgram(name) {
  const given = process.env[variableFor(name)];
  if (given) {
    if (!isExecutable(given)) throw new Error(`${variableFor(name)} is ${given}, which is not a program`);
    return resolve(given);
  }
  const folders = (process.env.PATH ?? '').split(delimiter);
  return folders.map((folder) => resolve(join(folder, name))).find(isExecutable);
}

/** What to tell somebody who lacks some of these programs, or undefined if all are there. */
export function describeMissing(...names) {
  const missing = names.filter((name) => !findProgram(name));
  if (missing.length === 0) return undefined;
  return `needs ${missing.join(', ')}: not on PATH, nor named by ${missing.map(variableFor).join(', ')}`;
}

export function programPath(name) {
  const path = findProgram(name);
  if (!path) throw new Error(describeMissing(name));
  return path;
}

/** Resolves to the standard output. A failure carries all that the program printed. */
export function runProgram(path, args, { input = '', ...options } = {}) {
  return new Promise<string>((succeed, fail) => {
    const child = execFile(path, args, { maxBuffer: 2 ** 28, ...options }, (error, stdout) =>
      error ? fail(new Error(`${error.message}${stdout}`, { cause: error })) : succeed(String(stdout)),
    );
    // A program may end without reading its input; its exit code tells whether that matters.
    child.stdin.on('error', () => child.stdin.destroy());
    child.stdin.end(input);
  });
}
