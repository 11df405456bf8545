// A node's address as a URL, and its headers. No error here quotes the text, which may hold a token.
import { validateHeaderName } from 'node:http';
import type { NodeSettings } from '../chain/rpc/endpoint.js';
import type { Address } from '../common/address.js';
import { OperatorError } from '../common/errors.js';
import { peerAddress, type Parser } from './values.js';

export interface NodeUrl {
  address: Address;
  isTls: true | undefined;
  login: { user: string; password: string } | undefined;
  /** With the part of the query that is the server's. */
  path: string | undefined;
  /** The part of the query that is ours. */
  own: [name: string, value: string][];
}

const URL_PARTS = /^(https?):\/\/(?:([^/?]*)@)?([^/?@]*)([^?]*)(?:\?(.*))?$/is;

export const isUrl = (text: string): boolean => /^https?:\/\//i.test(text);

/** Commas part the hosts of a list. Within a URL's password, path or query, only a whole address ends it. */
export function splitHosts(text: string): string[] {
  return text
    .split(/\s+|,(?=https?:\/\/|[\w.:[\]-]+:\d+(?:,|\s|$))/i)
    .flatMap((part) => (/^[^,]*\/\/[^,]*[/?][^,]|@/.test(part) ? part.replace(/,$/, '') : part.split(',')));
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new OperatorError('in a user, a password, a file or a header, write % as %25');
  }
}

export function nodeAddress(text: string, defaultPort: number): Address {
  try {
    return peerAddress(defaultPort)(text);
  } catch (error) {
    // These are the causes for which the text can only be an address.
    if (!(error instanceof OperatorError) || /^[\d.:[\]]+$/.test(text)) throw error;
    throw new OperatorError(
      'the value is not an address: write HOST:PORT, [IPV6]:PORT, or a URL that starts with http:// or https://',
    );
  }
}

/** A bare `http://HOST` means the node's own port, `nodePort`. Any other URL has its scheme's. */
export function parseNodeUrl(text: string, nodePort: number, ownNames: string[] = []): NodeUrl {
  const [, scheme = '', userInfo, authority = '', folders = '', query = ''] = URL_PARTS.exec(text) ?? [];
  const pairs = query.split('&').filter(Boolean);
  const nameOf = (pair: string): string => pair.replace(/=.*/s, '');
  const theirs = pairs.filter((pair) => !ownNames.includes(nameOf(pair)));
  if (ownNames.length > 0 && theirs.some((pair) => /^(rpc|ca)?(cook|cert|header)\w*=/i.test(pair))) {
    throw new OperatorError(`a name in the query looks like a misspelling of ${ownNames.join(', ')}`);
  }
  const target = `${folders || '/'}${theirs.length > 0 ? `?${theirs.join('&')}` : ''}`;
  // After a stray `/`, a part of the password would pass for the host, and be shown.
  if (text.includes('#') || target.includes('@')) {
    throw new OperatorError('in a password or a token, write # / ? @ as %23 %2F %3F %40');
  }
  if (/[^!-~]/.test(target)) {
    throw new OperatorError('the path has a character that is not ASCII: retype it, or percent-encode it');
  }
  const path = target === '/' ? undefined : target;
  const isTls = scheme.toLowerCase() === 'https' || undefined;
  const [user = '', ...password] = userInfo?.split(':') ?? [];
  return {
    address: nodeAddress(authority, isTls ? 443 : path ? 80 : nodePort),
    isTls,
    login: userInfo ? { user: decoded(user), password: decoded(password.join(':')) } : undefined,
    path,
    own: pairs
      .filter((pair) => !theirs.includes(pair))
      // A + is a space, except in a header, whose token may be in Base64.
      .map((pair) => (nameOf(pair) === 'header' ? pair : pair.replaceAll('+', '%20')))
      .map((pair) => [nameOf(pair), decoded(pair.replace(/^[^=]*=?/, ''))]),
  };
}

const SET_BY_US = ['content-length', 'content-type', 'transfer-encoding', 'connection', 'upgrade', 'expect'];

function isHeaderName(name: string): boolean {
  try {
    validateHeaderName(name);
    return true;
  } catch {
    return false;
  }
}

export const header: Parser<[name: string, value: string]> = (text) => {
  // A line that is copied from a web page may have no-break spaces.
  const spaced = text.replaceAll('\u00a0', ' ');
  const [, typed = '', value = ''] = /^\s*([^:]*?)\s*:\s*(.*?)\s*$/s.exec(spaced) ?? [];
  const name = typed.toLowerCase();
  if (!isHeaderName(name) || !/^[ -~]+$/.test(value)) {
    throw new OperatorError('write NAME: VALUE in ASCII, such as "Authorization: Bearer TOKEN"');
  }
  if (SET_BY_US.includes(name)) throw new OperatorError(`the tower sets ${name} itself`);
  return [name, value];
};

export function headerTable(headers: [string, string][]): NodeSettings['headers'] {
  const table = Object.fromEntries(headers);
  if (Object.keys(table).length < headers.length) {
    throw new OperatorError('a header is given twice. For nodes with different tokens, use --node');
  }
  return headers.length > 0 ? table : undefined;
}
