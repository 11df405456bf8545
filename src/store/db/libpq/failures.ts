// Why no server could be used, in words that name the remedy.
import pg from 'pg';
import { formatAddress } from '../../../common/address.js';
import { hasCode, messageOf, OperatorError } from '../../../common/errors.js';
import type { Endpoint, Target } from './target.js';

export interface Failure {
  endpoint: Endpoint;
  error: unknown;
}

export class ConnectError extends OperatorError {}

/** A name as it is typed in SQL. */
export const sqlName = (name: string): string =>
  /^[a-z][a-z0-9_]*$/.test(name) && !RESERVED.test(name) ? name : pg.escapeIdentifier(name);
const RESERVED = /^(user|group|default|all|table|order|check|end|grant|only|to)$/;

function remedyFor(error: unknown, { user, dbname }: Target): string | undefined {
  const [role, database] = [sqlName(user), sqlName(dbname)];
  const remedies: [codes: string[], remedy: string][] = [
    [['28P01'], 'check the user and the password'],
    [['28000'], "check the user, sslmode and sslcert against the server's roles and pg_hba.conf"],
    [['3D000'], `check its name, or have an administrator run: CREATE DATABASE ${database} OWNER ${role};`],
    [['42501'], `have an administrator run: GRANT CONNECT ON DATABASE ${database} TO ${role};`],
    [['53300'], "raise the server's or the role's limit on connections"],
    [['ECONNREFUSED', 'ENOENT'], 'check that Postgres runs, and the host and the port'],
    [['ENOTFOUND', 'EAI_AGAIN'], "check the host's name"],
    [['EHOSTUNREACH', 'ENETUNREACH', 'ETIMEDOUT'], 'check the route and the firewall'],
    [['EACCES'], 'let this user into the folder of its socket'],
  ];
  return remedies.find(([codes]) => hasCode(error, ...codes))?.[1];
}

function describe({ endpoint, error }: Failure, target: Target): string {
  const { host, address, port, socket } = endpoint;
  const place = socket === undefined ? formatAddress({ host: address, port }) : host;
  const cause = hasCode(error, 'ECONNREFUSED', 'ENOENT') ? 'nothing listens there' : messageOf(error).trim();
  const remedy = remedyFor(error, target);
  return `${place}: ${cause}${remedy === undefined ? '' : `: ${remedy}`}`;
}

export function connectError(failures: Failure[], target: Target): ConnectError {
  const causes = new Set(failures.map((failure) => describe(failure, target)));
  return new ConnectError([...causes].join('. Also '), { cause: failures.at(-1)?.error });
}
