// Where a node is, what it is called, and which parts of the way to it are secret.
import { createHash } from 'node:crypto';
import { unescape } from 'node:querystring';
import { dialable, formatAddress, type Address } from '../../common/address.js';
import { isLoopback } from '../../common/hosts.js';
import type { ProxySettings } from '../../common/socks.js';

export interface NodeSettings {
  kind: 'bitcoind' | 'btcd';
  address: Address;
  /** Undefined for a node that wants a token, or nothing. */
  auth: { user: string; password: string } | { cookieFile: string } | undefined;
  /** btcd speaks TLS without being told. */
  isTls?: boolean;
  /** With it, these certificates alone are trusted. */
  certFile?: string;
  /** With its query. It is a secret, as the headers' values are. */
  path?: string;
  /** By lower-case name. */
  headers?: Record<string, string>;
  proxy?: ProxySettings;
}

export const usesTls = ({ kind, isTls, certFile }: NodeSettings): boolean =>
  isTls === true || (kind === 'btcd' && certFile !== undefined);

/** Something other than the node itself answers: a reverse proxy, or a provider. */
export const isFronted = ({ isTls, path, headers }: Partial<NodeSettings>): boolean =>
  isTls === true || path !== undefined || headers !== undefined;

export const isRemote = (node: NodeSettings): boolean =>
  isFronted(node) || !isLoopback(dialable(node.address).host);

/**
 * Names are stored, so they must not depend on the order of the nodes. A path or a header is told by a
 * fingerprint, too short to give a token away.
 */
export function nodeName({ kind, address, path, headers }: NodeSettings): string {
  const name = `${kind} ${formatAddress(address)}`;
  if (path === undefined && headers === undefined) return name;
  const route = JSON.stringify([path, Object.entries(headers ?? {}).sort()]);
  return `${name} #${createHash('sha256').update(route).digest('hex').slice(0, 4)}`;
}

/** Nodes that would share a name are numbered from the second on. */
export function nodeNames(nodes: NodeSettings[]): string[] {
  return nodes.map(nodeName).map((name, index, names) => {
    const earlier = names.slice(0, index).filter((other) => other === name).length;
    return earlier === 0 ? name : `${name} (${earlier + 1})`;
  });
}

// Shorter secrets are hidden only where they stand as words.
const UNMISTAKABLE_LENGTH = 6;

function patternOf(secret: string): string {
  const literal = secret.replace(
    /[^\w]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return secret.length < UNMISTAKABLE_LENGTH ? `(?<![a-z\\d])${literal}(?![a-z\\d])` : literal;
}

/** Providers quote a token that they refuse. `login` is the `USER:PASSWORD` that was sent. */
export function withoutSecrets(text: string, { path = '', headers = {} }: NodeSettings, login = ''): string {
  const [folders = '', ...query] = path.split(/[?&]/);
  const [user = '', ...password] = login.split(':');
  const secrets = [
    ...folders.split('/'),
    ...query.map((pair) => pair.replace(/^[^=]*=(?=[^=])/, '')),
    ...Object.values(headers).flatMap((value) => value.replace(/^(bearer|basic) /i, '').split(/[\s;,]+/)),
    password.join(':') || user,
    Buffer.from(login).toString('base64'),
  ]
    .flatMap((secret) => [secret, secret.replace(/^[^=]*=(?=[^=])/, '')])
    .flatMap((secret) => [secret, unescape(secret), encodeURIComponent(unescape(secret))])
    .filter((secret) => secret !== '')
    .sort((a, b) => b.length - a.length);
  if (secrets.length === 0) return text;
  return text.replace(new RegExp(secrets.map(patternOf).join('|'), 'gi'), '(hidden)');
}
