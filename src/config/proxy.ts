// Tor's SOCKS5 proxy, and which of the tower's own calls go through it.
import { formatAddress } from '../common/address.js';
import { OperatorError } from '../common/errors.js';
import { isOnion } from '../common/hosts.js';
import { proxyFor, type ProxySettings } from '../common/socks.js';
import { RANK, type RawSettings } from './raw-settings.js';

export interface Proxies {
  /** As lnd would use it, for peers. */
  peers: ProxySettings | undefined;
  /** For URLs that the operator gave. `tor.active` alone keeps them direct: that Tor may have no SocksPort. */
  calls: ProxySettings | undefined;
}

/** `isLndsFile`: to lnd, `tor.socks` means nothing without `tor.active`. */
export function proxySettings(raw: RawSettings, isLndsFile: boolean): Proxies {
  const socks = raw.get('tor.socks');
  const isActive = raw.get('tor.active');
  const isNamed = raw.rank('tor.socks') > (isLndsFile && !isActive ? RANK.file : RANK.default);
  if (!isActive && !isNamed) return { peers: undefined, calls: undefined };
  if (formatAddress(socks) === formatAddress(raw.get('tor.control')) && isActive) {
    throw new OperatorError(
      "tor.socks and tor.control are the same: give Tor's SocksPort and its ControlPort",
    );
  }
  const skipsClearnet = raw.get('tor.skip-proxy-for-clearnet-targets');
  const peers = { socks, isolatesStreams: raw.get('tor.streamisolation'), skipsClearnet };
  return { peers, calls: { ...peers, skipsClearnet: skipsClearnet || !isNamed } };
}

/** The proxy, if `host` is reached through it. An onion without one is refused: its name would go to DNS. */
export function routeTo(host: string, proxy: ProxySettings | undefined): ProxySettings | undefined {
  if (isOnion(host) && !proxy) {
    throw new OperatorError("an onion address needs Tor's proxy: give --tor.socks, usually 127.0.0.1:9050");
  }
  return proxyFor(host, proxy);
}
