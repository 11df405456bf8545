// The tower's addresses as clients need them.
import { dialable, formatAddress, type Address } from '../common/address.js';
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

/** With nothing advertised, the URIs are those that work from this machine. */
export function describeTower(keyring: Keyring, { listeners, external, onion, teos }: Addresses): TowerInfo {
  const pubkey = keyring.tower.publicKey.toString('hex');
  const advertised = onion === undefined ? external : [...external, { host: onion, port: ONION_PORTS.lnd }];
  const reachable = advertised.length > 0 ? advertised : listeners.map(dialable);
  const show = ({ host, port }: Address): string => formatAddress({ host: host || '::', port });
  return {
    pubkey,
    listeners: listeners.map(show),
    uris: [...new Set(reachable.map((address) => `${pubkey}@${formatAddress(address)}`))],
    ...(teos && { teos_id: keyring.teos[0].publicKey.toString('hex'), teos_listeners: [show(teos)] }),
  };
}
