// The files that libpq reads beside the URL: the service file and the password file.
import { readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { hasCode, messageOf, OperatorError } from '../../../common/errors.js';
import type { Keywords } from './url.js';

const DEBIAN_CONFIG = '/etc/postgresql-common';

export const inHome = (env: NodeJS.ProcessEnv, name: string): string => join(env.HOME || homedir(), name);

/** As for libpq, a file in a folder that is closed to us is not there. */
function modeOf(path: string): number | undefined {
  try {
    return statSync(path).mode;
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'EACCES')) return undefined;
    throw error;
  }
}

/** `keyword` is the setting that names the file. */
export function readUserFile(path: string, keyword: string): Buffer | undefined {
  try {
    return modeOf(path) === undefined ? undefined : readFileSync(path);
  } catch (error) {
    throw new OperatorError(`cannot read the file of ${keyword}: ${messageOf(error)}`, { cause: error });
  }
}

const linesOf = (path: string, keyword: string): string[] =>
  (readUserFile(path, keyword)?.toString() ?? '').split(/\r?\n/).filter((line) => !/^\s*(#|$)/.test(line));

export function readService(name: string, env: NodeJS.ProcessEnv): Keywords {
  const paths = [
    env.PGSERVICEFILE || inHome(env, '.pg_service.conf'),
    join(env.PGSYSCONFDIR || DEBIAN_CONFIG, 'pg_service.conf'),
  ];
  for (const path of paths) {
    const lines = linesOf(path, 'service').map((line) => line.trim());
    const heading = lines.findIndex((line) => line.startsWith(`[${name}]`));
    if (heading === -1) continue;
    const keywords: Keywords = new Map();
    for (const line of lines.slice(heading + 1)) {
      if (line.startsWith('[')) break;
      const [, keyword, value = ''] = /^(\w+)=(.*)$/.exec(line) ?? [];
      if (keyword === undefined)
        throw new OperatorError(`${path}: each line of [${name}] must be NAME=VALUE, with no space at the =`);
      if (!keywords.has(keyword)) keywords.set(keyword, value);
    }
    return keywords;
  }
  throw new OperatorError(`the database service "${name}" is not defined in ${paths.join(' or ')}`);
}

const FIELD = String.raw`((?:\\.|[^:\\])*)`;
const ENTRY = new RegExp(String.raw`^${FIELD}:${FIELD}:${FIELD}:${FIELD}:((?:\\.|[^:])*)`);
const unescape = (field: string): string => field.replace(/\\(.)/g, '$1');

/** `wanted` has the names that may stand for the host, the port, the database and the user. */
export function findPassword(path: string, wanted: string[][]): string {
  if ((modeOf(path) ?? 0) & 0o077) {
    throw new OperatorError(
      `it wants a password, and ${path} is ignored since others may read it: chmod 600 it`,
    );
  }
  for (const line of linesOf(path, 'passfile')) {
    const fields = ENTRY.exec(line)?.slice(1) ?? [];
    const password = fields.pop();
    const fits = fields.every((field, at) => field === '*' || wanted[at]?.includes(unescape(field)));
    if (password && fits) return unescape(password);
  }
  throw new OperatorError(`it wants a password: give one in the URL, in PGPASSWORD or in ${path}`);
}
