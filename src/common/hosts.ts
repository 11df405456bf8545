// Where a host lies, as far as its name or number tells. Nothing here asks DNS.
import { isIP } from 'node:net';
import { addressFilter } from './address-filter.js';

/** Loopback, private, link-local and shared (as VPNs use) addresses, and "every interface". */
export const isPrivateAddress = addressFilter(
  [
    '0.0.0.0',
    '127.0.0.0/8',
    '10.0.0.0/8',
    '172.16.0.0/12',
    '192.168.0.0/16',
    '100.64.0.0/10',
    '169.254.0.0/16',
    '::/127',
    'fc00::/7',
    'fe80::/10',
  ],
  [],
);

// The last two are StartOS's.
const LOCAL_DOMAIN = /\.(localhost|local|localdomain|internal|lan|home|home\.arpa|svc|embassy|startos)\.?$/i;

export const isOnion = (host: string): boolean => /\.onion\.*$/i.test(host);

export const isLoopback = (host: string): boolean => /^(127\.[\d.]+|::1|localhost)$/.test(host);

/** On this machine or its private network. */
export function isLocal(host: string): boolean {
  return isIP(host) === 0 ? !host.includes('.') || LOCAL_DOMAIN.test(host) : isPrivateAddress(host);
}

/** Without the brackets of an IPv6 address. */
export const hostOfUrl = (url: string): string => URL.parse(url)?.hostname.replace(/^\[|\]$/g, '') ?? '';
