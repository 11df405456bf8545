// Who may talk to the admin server: the holder of the token, and no other web page in the operator's browser.
import { getConnInfo } from '@hono/node-server/conninfo';
import type { Context, MiddlewareHandler } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { timingSafeEqual } from 'node:crypto';
import { isIP } from 'node:net';
import { sha256 } from '../../wire/hash.js';
import { isPrivateAddress } from '../common/hosts.js';

const hostnameOf = (host: string): string =>
  host
    .toLowerCase()
    .replace(/:\d+$/, '')
    .replace(/^\[(.*)\]$|\.$/, '$1');

/** A page that rebinds its own name to our address still sends that name. An IP address cannot be rebound. */
function isKnownHost(c: Context, hosts: string[]): boolean {
  const name = hostnameOf(c.req.header('host') ?? '');
  return name === 'localhost' || isIP(name) !== 0 || hosts.includes(name);
}

function isOwnOrigin(origin: string, host: string, hosts: string[]): boolean {
  if (!URL.canParse(origin)) return false;
  const url = new URL(origin);
  // A proxy in front may have rewritten the Host header.
  return url.host === host.toLowerCase() || hosts.includes(url.hostname);
}

/** Why the request counts as a stranger's, or undefined if it does not. */
export function whyStranger(c: Context, hosts: string[]): string | undefined {
  // Listening on every interface suits a container, and must not make the server public elsewhere.
  if (!isPrivateAddress(getConnInfo(c).remote.address ?? ''))
    return 'this server is not for public addresses';
  if (!isKnownHost(c, hosts)) return 'unknown Host: allow this name with --admin-host';
  const origin = c.req.header('origin');
  if (origin === undefined || isOwnOrigin(origin, c.req.header('host') ?? '', hosts)) return undefined;
  return 'requests from another Origin are refused';
}

export function refuseStrangers(hosts: string[]): MiddlewareHandler {
  return async (c, next) => {
    const message = whyStranger(c, hosts);
    if (message !== undefined) throw new HTTPException(403, { message });
    await next();
  };
}

// The second header is where tools made for lnd's REST API put their credential.
export const tokenOf = (c: Context): string | undefined =>
  /^bearer +(\S+)$/i.exec(c.req.header('authorization') ?? '')?.[1] ?? c.req.header('grpc-metadata-macaroon');

export function hasToken(c: Context, expected: string): boolean {
  const given = tokenOf(c);
  return given !== undefined && timingSafeEqual(sha256(Buffer.from(given)), sha256(Buffer.from(expected)));
}

/** The token is read for each request, so that replacing its file locks the old one out at once. */
export function requireToken(readToken: () => Promise<string>): MiddlewareHandler {
  return async (c, next) => {
    if (!hasToken(c, await readToken())) {
      c.header('WWW-Authenticate', 'Bearer');
      throw new HTTPException(401, {
        message: `${tokenOf(c) === undefined ? 'no' : 'wrong'} token: send "Authorization: Bearer TOKEN", from admin.token in the data directory`,
      });
    }
    await next();
  };
}
