// PUBKEY@HOST:PORT, the way that towers are named.
import { curve } from '../../wire/curve.js';
import { formatAddress, parseAddress, type Address } from '../common/address.js';
import { messageOf } from '../common/errors.js';
import { ClientError } from './errors.js';

/** Where a tower is, and the key that it must prove to hold. */
export interface TowerAddress extends Address {
  /** 33 bytes, compressed. */
  publicKey: Buffer;
  /** A teos tower behind https. */
  tls?: boolean;
}

const WTWIRE_PORT = 9911;
/** The usual port of a teos tower, for `parseTowerUri`. */
export const TEOS_PORT = 9814;

const HTTPS_PORT = 443;
const MAX_HOST_LENGTH = 253;

/**
 * Reads `PUBKEY@HOST[:PORT]`, or throws a `ClientError`. The port is wtwire's 9911 unless `defaultPort` is
 * given. A teos tower's host may start with `http://`, or with `https://`, whose port is 443.
 */
export function parseTowerUri(uri: string, defaultPort = WTWIRE_PORT): TowerAddress {
  const refuse = (cause: string): never => {
    throw new ClientError(`${JSON.stringify(uri)} is not a tower's URI (PUBKEY@HOST:PORT): ${cause}`);
  };
  const [, key, scheme, place] = /^([^@]*)@(?:(https?):\/\/)?(.+?)\/?$/i.exec(uri.trim()) ?? [];
  if (key === undefined || place === undefined) return refuse('it needs a key, an @ and a host');
  if (!/^[0-9a-f]{66}$/i.test(key)) refuse('the key must be 66 hex digits');
  const publicKey = Buffer.from(key, 'hex');
  if (!curve.isPublicKey(publicKey)) refuse('the key is not a valid public key');

  const tls = scheme?.toLowerCase() === 'https';
  let address: Address;
  try {
    address = parseAddress(place, tls ? HTTPS_PORT : defaultPort);
  } catch (error) {
    return refuse(messageOf(error));
  }
  if (address.host === '') refuse('the host is missing');
  if (address.host.length > MAX_HOST_LENGTH) refuse('the host is too long');
  if (address.port === 0) refuse('the port cannot be 0');
  return { publicKey, ...address, ...(tls && { tls }) };
}

export function formatTowerUri(tower: TowerAddress): string {
  return `${tower.publicKey.toString('hex')}@${tower.tls ? 'https://' : ''}${formatAddress(tower)}`;
}
