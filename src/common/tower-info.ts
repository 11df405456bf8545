// How to reach a tower: the JSON of `bartizan info`. The first three fields are those of `lncli tower info`.
import { parseAddress } from './address.js';
import { isLocal, isLoopback } from './hosts.js';

export interface TowerInfo {
  pubkey: string;
  listeners: string[];
  uris: string[];
  /** Present when the teos listener is on. */
  teos_id?: string;
  teos_listeners?: string[];
  teos_uris?: string[];
}

export function inviteUris({ pubkey, uris }: TowerInfo, inviteKey: Buffer): string[] {
  return uris.map((uri) => uri.replace(pubkey, inviteKey.toString('hex')));
}

/** Says so when no node beyond this machine, or beyond its private network, could dial any of the URIs. */
export function doubtReach(uris: string[]): string | undefined {
  const hosts = uris.map((uri) => parseAddress(uri.slice(uri.indexOf('@') + 1), 0).host);
  if (!hosts.every(isLocal)) return undefined;
  const place = hosts.every(isLoopback) ? 'on this machine' : "on this machine's private network";
  return (
    `This address works only ${place}. For a node elsewhere, start the tower with \`--externalip HOST\` ` +
    'or `--tor.active --tor.v3`'
  );
}
