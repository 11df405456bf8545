// Which Bitcoin peers are named, and whether public ones may be used.
import { NETWORK_RULES } from '../../wire/network-rules.js';
import type { Network } from '../../wire/networks.js';
import { SEEDS } from '../chain/p2p/built-in.js';
import { formatAddress, type Address } from '../common/address.js';
import { OperatorError } from '../common/errors.js';
import { isOnion } from '../common/hosts.js';
import type { ProxySettings } from '../common/socks.js';
import { routeTo } from './proxy.js';
import { explained, type Entry, type RawSettings } from './raw-settings.js';
import type { Settings } from './settings.js';
import { peerAddress, publicAddress } from './values.js';

/** lnd ignores its neutrino options beside another `bitcoin.node`. */
function peerEntries(raw: RawSettings): Entry[] {
  const entries = raw.entries('peer', 'neutrino.connect', 'neutrino.addpeer');
  const isNeutrino = raw.optional('bitcoin.node') === 'neutrino';
  return entries.filter(
    ({ spelling, rank }) => spelling.name === 'peer' || isNeutrino || rank > raw.rank('bitcoin.node'),
  );
}

function parsePeer(text: string, port: number): Address {
  if (/[@/]/.test(text.replace(/^tcp[46]?:\/\//i, ''))) {
    throw new OperatorError(
      "write HOST or HOST:PORT, with a Bitcoin node's peer-to-peer port. For an RPC node's URL, use --node",
    );
  }
  return publicAddress(port)(formatAddress(peerAddress(port)(text)));
}

export function namedPeers(raw: RawSettings, network: Network, proxy: ProxySettings | undefined): Address[] {
  const peers = peerEntries(raw).map(({ origin, text }) =>
    explained(origin, () => {
      const address = parsePeer(text, NETWORK_RULES[network].port);
      if (isOnion(address.host)) routeTo(address.host, proxy);
      return address;
    }),
  );
  return [...new Map(peers.map((address) => [formatAddress(address), address])).values()];
}

export function publicPeers(
  raw: RawSettings,
  network: Network,
  { isNodeNamed, hasPeers }: { isNodeNamed: boolean; hasPeers: boolean },
): Omit<Settings['peers'], 'named'> {
  const mode = raw.get('p2p');
  const areAlone = peerEntries(raw).some(({ spelling }) => spelling.name !== 'neutrino.addpeer');
  const obstacles = [
    mode === 'off' && '--p2p is off',
    (areAlone || (mode === 'auto' && hasPeers)) && 'peers are named',
    mode === 'auto' && isNodeNamed && 'a node is named, and --p2p is auto',
    !SEEDS[network] && `${network} has none`,
  ];
  const noPublicBecause = obstacles.find((each) => each !== false);
  if (mode === 'on' && noPublicBecause) raw.notices.push(`p2p is on, but has no effect: ${noPublicBecause}`);
  return { mode, noPublicBecause, isNodeNamed };
}
