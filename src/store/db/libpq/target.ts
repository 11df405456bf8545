// What a Postgres URL means once libpq's defaults are filled in: which servers, as whom, and how well checked.
import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { userInfo } from 'node:os';
import { EMBEDDED_PORT, isEmbeddedUrl } from '../../../common/embedded-url.js';
import { OperatorError } from '../../../common/errors.js';
import { gatherKeywords, isKeyword } from './keywords.js';
import { badUrl, type Keywords } from './url.js';
import { inHome, readUserFile } from './user-files.js';

export interface Endpoint {
  /** What the certificate and the password file know it by: a name, an address or a socket's folder. */
  host: string;
  /** What is dialled, unless there is a `socket`. */
  address: string;
  port: number;
  socket?: string;
  /** We picked it, so its refusal is not the last word. */
  isGuess?: boolean;
}

export interface Target {
  endpoints: Endpoint[];
  user: string;
  dbname: string;
  sslmode: string;
  keywords: Keywords;
  env: NodeJS.ProcessEnv;
}

/** Where Debian and Red Hat, and where Postgres's own builds, put the socket. */
export const SOCKET_FOLDERS = ['/var/run/postgresql', '/tmp'];
const DEFAULT_PORT = '5432';

function onSocket(folder: string, port: number): Endpoint & { socket: string } {
  return { host: folder, address: folder, port, socket: `${folder.replace(/^@/, '\0')}/.s.PGSQL.${port}` };
}

function endpointsAt(host: string, hostaddr: string, portText: string): Endpoint[] {
  const port = Number(portText);
  if (!/^\s*\d+\s*$/.test(portText) || port < 1 || port > 65535)
    throw badUrl('has a port that is not a number from 1 to 65535 (in a password, write / as %2F)');
  if (hostaddr && !isIP(hostaddr)) throw badUrl('has a hostaddr that is not an IP address');
  if (hostaddr) return [{ host: host || hostaddr, address: hostaddr, port }];
  if (/^[/@]/.test(host)) return [onSocket(host, port)];
  if (host) return [{ host, address: host, port }];
  // libpq takes the socket, and earlier releases took localhost.
  const socket = SOCKET_FOLDERS.map((folder) => onSocket(folder, port)).find((each) =>
    existsSync(each.socket),
  );
  return [
    ...(socket ? [{ ...socket, isGuess: true }] : []),
    { host: 'localhost', address: 'localhost', port },
  ];
}

function listEndpoints(keywords: Keywords): Endpoint[] {
  const [hosts = [], addresses = [], ports = []] = ['host', 'hostaddr', 'port'].map((keyword) =>
    keywords.get(keyword)?.split(','),
  );
  const count = Math.max(hosts.length, addresses.length, 1);
  if (
    [hosts, addresses, ports.length === 1 ? [] : ports].some(({ length }) => length > 0 && length !== count)
  )
    throw badUrl('must have one port for all hosts or one for each, and a hostaddr for each if for any');
  return Array.from({ length: count }, (_, at) =>
    endpointsAt(hosts[at] ?? '', addresses[at] ?? '', ports[ports.length === 1 ? 0 : at] || DEFAULT_PORT),
  ).flat();
}

function accountName(env: NodeJS.ProcessEnv): string {
  try {
    return userInfo().username;
  } catch {
    if (env.USER) return env.USER;
    throw badUrl('names no user, and this account has no name to use: write postgres://USER@…');
  }
}

function chooseSslMode(keywords: Keywords): string {
  const isSystem = keywords.get('sslrootcert') === 'system';
  const sslmode = keywords.get('sslmode') ?? (isSystem ? 'verify-full' : 'prefer');
  if (isSystem && sslmode !== 'verify-full')
    throw badUrl(
      `has sslrootcert=system with sslmode=${sslmode}, which any certificate would pass: use verify-full`,
    );
  if (keywords.get('sslnegotiation') !== 'direct') return sslmode;
  if (!keywords.has('sslmode')) return 'verify-full';
  if (['disable', 'allow', 'prefer'].includes(sslmode))
    throw badUrl('has sslnegotiation=direct, which needs sslmode=require or verify-full');
  return sslmode;
}

export function resolveTarget(url: string, variables: NodeJS.ProcessEnv = process.env): Target {
  const isEmbedded = isEmbeddedUrl(url);
  const env = isEmbedded ? {} : variables;
  const keywords = gatherKeywords(url, env);
  const user = keywords.get('user') ?? accountName(env);
  // A comma in the data directory's name makes no list.
  const endpoints = isEmbedded
    ? [onSocket(keywords.get('host') ?? '', EMBEDDED_PORT)]
    : listEndpoints(keywords);
  if (keywords.has('requirepeer') && endpoints.some(({ socket }) => socket !== undefined)) {
    throw new OperatorError(
      "requirepeer cannot be checked: leave it out, and keep the database's socket in a folder that only its server can write to",
    );
  }
  const dbname = keywords.get('dbname') ?? user;
  return { endpoints, user, dbname, sslmode: chooseSslMode(keywords), keywords, env };
}

/** The authorities that the user has named, or has put in the usual place. */
export function readRootFile({ keywords, env }: Target): Buffer | undefined {
  return readUserFile(keywords.get('sslrootcert') ?? inHome(env, '.postgresql/root.crt'), 'sslrootcert');
}

/** Earlier releases checked the certificate in full whenever a URL asked for TLS in any of these ways. */
function describeWeakness(target: Target): string | undefined {
  const { sslmode, keywords, endpoints } = target;
  const asksForTls = ['sslmode', 'sslrootcert', 'sslcert', 'sslkey'].some((keyword) => keywords.has(keyword));
  if (!asksForTls || endpoints.every(({ socket }) => socket !== undefined)) return undefined;
  if (sslmode === 'allow' || sslmode === 'prefer') return 'accepts any server, even without encryption';
  if (sslmode !== 'require' && sslmode !== 'verify-ca') return undefined;
  if (readRootFile(target)) return 'does not check which host the certificate is for';
  return sslmode === 'require' ? "encrypts, but does not check the server's certificate" : undefined;
}

/** What the operator should hear at the start about how the URL is read. */
export function noticesOn(target: Target): string[] {
  const notices: string[] = [];
  const weakness = describeWeakness(target);
  if (weakness !== undefined) {
    notices.push(
      `the database's sslmode=${target.sslmode} means what it does to psql: it ${weakness}. ` +
        'For the full check that earlier releases made, give sslmode=verify-full, with sslrootcert=FILE for a private authority',
    );
  }
  for (const [name, value] of target.keywords) {
    if (isKeyword(name)) continue;
    const shown = /^\w{1,40}$/.test(name) && !value.includes('@') ? `the parameter ${name}` : 'a parameter';
    notices.push(`ignored ${shown} of the database URL, which Postgres does not know`);
  }
  return notices;
}
