// The tower's addresses as clients need them.
import { dialable, formatAddress, type Address } from '../common/address.js';
import { isLoopback, isOnion } from '../common/hosts.js';
import type { TowerInfo } from '../common/tower-info.js';
import type { Keyring } from '../datadir/keys.js';

/** The onion service's ports are the protocols' usual ones, whatever the listeners use. */
export const ONION_PORTS = { lnd: 9911, teos: 9814 };

export interface Addresses {
  listeners: Address[];
  external: Address[];
  onion: string | undefined;
  teos: Address | undefined;
}

/** The names that the tower advertises lead to the teos listener only if that is on every interface, or by Tor. */
function teosAddresses(bound: Address, { external, onion }: Addresses): Address[] {
  const local = dialable(bound);
  const isEverywhere = local.host !== bound.host;
  const advertised = [
    ...(isLoopback(local.host) ? [] : [local]),
    ...external
      .filter(({ host }) => isEverywhere || isOnion(host))
      .map(({ host }) => ({ host, port: bound.port })),
    ...(onion === undefined ? [] : [{ host: onion, port: ONION_PORTS.teos }]),
  ];
  return advertised.length > 0 ? advertised : [local];
}

const urisOf = (key: string, addresses: Address[]): string[] => [
  ...new Set(addresses.map((address) => `${key}@${formatAddress(address)}`)),
];

/** With nothing advertised, the URIs are those that work from this machine. */
export function describeTower(keyring: Keyring, addresses: Addresses): TowerInfo {
  const { listeners, external, onion, teos } = addresses;
  const teosId = keyring.teos[0].publicKey.toString('hex');
  const pubkey = keyring.tower.publicKey.toString('hex');
  const advertised = onion === undefined ? external : [...external, { host: onion, port: ONION_PORTS.lnd }];
  const reachable = advertised.length > 0 ? advertised : listeners.map(dialable);
  const show = ({ host, port }: Address): string => formatAddress({ host: host || '::', port });
  return {
    pubkey,
    listeners: listeners.map(show),
    uris: urisOf(pubkey, reachable),
    ...(teos && {
      teos_id: teosId,
      teos_listeners: [show(teos)],
      teos_uris: urisOf(teosId, teosAddresses(teos, addresses)),
    }),
  };
}
