// The kinds of value that options take. Each parser throws an `OperatorError` that says what to write.
import { isIP } from 'node:net';
import { addressFilter } from '../common/address-filter.js';
import { parseAddress, type Address } from '../common/address.js';
import { OperatorError } from '../common/errors.js';
import { isOnion, isPrivateAddress } from '../common/hosts.js';
import { parseDuration } from './units.js';

export type Parser<T> = (text: string) => T;

function refuse(text: string, wanted: string): never {
  throw new OperatorError(`${JSON.stringify(text)} is not ${wanted}`);
}

export const verbatim: Parser<string> = (text) => text;

export const boolean: Parser<boolean> = (text) => {
  if (/^(1|t|true|y|yes|on)$/i.test(text)) return true;
  return /^(0|f|false|n|no|off)$/i.test(text) ? false : refuse(text, 'true or false');
};

export function integer(min: number, max = 2 ** 31 - 1): Parser<number> {
  return (text) => {
    const value = /^\+?\d+(_\d+)*$/.test(text) ? Number(text.replaceAll('_', '')) : NaN;
    return value >= min && value <= max ? value : refuse(text, `a whole number from ${min} to ${max}`);
  };
}

export function oneOf<const T extends string>(
  choices: readonly T[],
  synonyms: Record<string, T> = {},
): Parser<T> {
  const known = new Map([...choices.map((choice) => [choice, choice] as const), ...Object.entries(synonyms)]);
  return (text) => known.get(text.toLowerCase()) ?? refuse(text, `one of ${choices.join(', ')}`);
}

// Node fires a timer of more than 2^31 ms at once.
const LONGEST_TIMER_MS = 24 * 86_400_000;

export const timerMs: Parser<number> = (text) => {
  const ms = parseDuration(text);
  return ms >= 1 && ms <= LONGEST_TIMER_MS ? Math.round(ms) : refuse(text, 'between 1ms and 24d');
};

/** lnd reads a timeout of zero as its default. */
export function timerOr(defaultText: string): Parser<number> {
  return (text) => timerMs(parseDuration(text) === 0 ? defaultText : text);
}

export function listenAddress(defaultPort: number): Parser<Address> {
  return (text) => {
    if (/^(true|false|yes|no|on|off)$/i.test(text)) refuse(text, 'an address, and this option is no switch');
    return parseAddress(text.toLowerCase().replace(/^tcp[46]?:\/\//, ''), defaultPort);
  };
}

/** As in lnd, a port alone means this machine only, and `:PORT` every interface. */
export function lndListenAddress(defaultPort: number): Parser<Address> {
  return (text) => listenAddress(defaultPort)(/^\d+$/.test(text) ? `127.0.0.1:${text}` : text);
}

/** An address to dial. A port alone means this machine. */
export function peerAddress(defaultPort: number): Parser<Address> {
  return (text) => {
    const { host, port } = listenAddress(defaultPort)(text.replace(/^https?:\/\/([^/]*)\/?$/i, '$1'));
    return port === 0 ? refuse(text, 'an address that can be dialled') : { host: host || '127.0.0.1', port };
  };
}

/** One of Tor's own ports. */
export function torAddress(defaultPort: number): Parser<Address> {
  return (text) => {
    const address = peerAddress(defaultPort)(text.replace(/^socks5h?:\/\/([^/]*)\/?$/i, '$1'));
    return isOnion(address.host) ? refuse(text, 'an address that can be reached without Tor') : address;
  };
}

// Unspecified, multicast, reserved and broadcast addresses.
const isUndialable = addressFilter(['0.0.0.0/8', '224.0.0.0/3', '::', 'ff00::/8'], []);
// Programs disagree on short, octal and hexadecimal forms of an IP address, so a name cannot end in a number.
const DNS_NAME = /^(?=.{1,254}$)(?!(.*\.)?(\d+|0x[\da-f]*)\.?$)((?!-)[\w-]{1,63}(?<!-)(\.|$))+$/;

export function publicAddress(defaultPort: number): Parser<Address> {
  return (text) => {
    const address = listenAddress(defaultPort)(text);
    const { host, port } = address;
    if (isOnion(host) && !/(^|\.)[a-z2-7]{56}\.onion$/.test(host)) {
      refuse(text, 'a v3 onion address, which has 56 characters before .onion');
    }
    if (host === '' || port === 0 || (isIP(host) !== 0 && isUndialable(host))) {
      refuse(text, 'an address that clients can dial');
    }
    return isIP(host) !== 0 || DNS_NAME.test(host)
      ? address
      : refuse(text, 'a host name, or an IP address of four numbers from 0 to 255');
  };
}

/** Anything wider than loopback must be spelt out. A name is refused, since it may point anywhere. */
export function privateAddress(defaultPort: number): Parser<Address> {
  return (text) => {
    const { host, port } = listenAddress(defaultPort)(text);
    if (host === '' || host === 'localhost') return { host: '127.0.0.1', port };
    if (isIP(host) !== 0 && isPrivateAddress(host)) return { host, port };
    return refuse(text, 'a loopback or private IP address, and the admin server is never public');
  };
}

export const hostName: Parser<string> = (text) =>
  parseAddress(text.toLowerCase(), 0).host || refuse(text, 'a host name or IP address');

export const ipRange: Parser<string> = (text) => {
  addressFilter([text], []);
  return text.toLowerCase();
};

export const publicKey: Parser<string> = (text) =>
  /^0[23][0-9a-f]{64}$/i.test(text) ? text.toLowerCase() : refuse(text, 'a public key of 66 hex digits');

/** The error leaves the text out, since a URL may carry a password or a token. */
export const httpUrl: Parser<string> = (text) => {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return text;
  throw new OperatorError(
    'must be a URL that starts with http:// or https:// (in a password, write # / ? as %23 %2F %3F)',
  );
};

/** ntfy's own rule for the name of a topic. A proxy may put a path before it. */
export const ntfyUrl: Parser<string> = (text) => {
  if (/\/[\w-]{1,64}$/.test(new URL(httpUrl(text)).pathname)) return text;
  throw new OperatorError(
    'must end in a topic of up to 64 letters, digits, - and _, as in https://ntfy.sh/TOPIC',
  );
};

/** libpq's URLs are not the standard's: they may have several hosts, or none. The store reads the rest. */
export const databaseUrl: Parser<string> = (text) => {
  if (/^postgres(ql)?:\/\//i.test(text)) return text;
  throw new OperatorError('must be a URL that starts with postgres:// or postgresql://');
};
