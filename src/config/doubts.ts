// Values that are allowed, but seldom what was meant.
import { formatBytes } from '../common/format.js';
import { isLocal, isOnion } from '../common/hosts.js';
import { nodeName, usesTls } from '../chain/rpc/endpoint.js';
import { isOnionWellSpelt } from '../tor/onion-address.js';
import type { RawSettings } from './raw-settings.js';
import type { Settings } from './settings.js';

const SMALL_BYTES = 1_000_000;

/** `option` is the limit's name. */
export function doubtSize(option: string, bytes: number): string | undefined {
  if (bytes >= SMALL_BYTES) return undefined;
  return (
    `${option} allows only ${bytes < 1000 ? `${bytes} bytes` : formatBytes(bytes)}, so backups will soon be ` +
    'refused. A plain number counts bytes: write a unit, such as 500MB or 200GB'
  );
}

export function* doubts(raw: RawSettings, settings: Settings): Generator<string> {
  const { access, lnd, teos, externalAddresses, nodes } = settings;
  for (const name of ['listen', 'teos-listen', 'admin-listen'] as const) {
    for (const { origin } of raw.entries(name).filter(({ text }) => text.trim() === '1')) {
      yield `${origin} is no switch, so 1 means port 1. Write HOST:PORT`;
    }
  }
  const size = doubtSize('max-bytes', access.maxBytes);
  if (size) yield size;
  if (lnd.maxSessions === 0) yield 'max-sessions 0 admits no session; it does not lift the limit';
  if (teos.maxUsers === 0) yield 'teos-max-users 0 admits no user; it does not lift the limit';
  for (const { host } of externalAddresses) {
    if (isOnion(host) && !isOnionWellSpelt(host)) {
      yield `externalip ${host} fails its checksum, so no client can dial it: copy it anew from Tor`;
    }
  }
  for (const { host } of settings.peers.named) {
    if (settings.proxy?.skipsClearnet === false && isLocal(host)) {
      yield `the peer ${host} is dialled through Tor, which cannot reach a private address: give --tor.skip-proxy-for-clearnet-targets`;
    }
  }
  for (const node of nodes) {
    const { host } = node.address;
    if (usesTls(node) || isLocal(host) || isOnion(host)) continue;
    yield (
      `${nodeName(node)} is called without TLS, so anyone on the way can read its password or token. ` +
      'Unless the way is private, use https://, an onion address or a tunnel'
    );
  }
}
