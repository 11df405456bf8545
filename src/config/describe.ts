// The settings by option name, fit to show: no secret is in them.
import { dirname } from 'node:path';
import { formatAddress } from '../common/address.js';
import type { OptionName } from './options.js';
import type { Settings } from './settings.js';
import type { NodeSettings } from '../chain/rpc/endpoint.js';

type Shown = string | number | boolean | string[] | null;

const HIDDEN = '(hidden)';

const hidden = (secret: string | undefined): Shown => (secret === undefined ? null : HIDDEN);
const seconds = (ms: number): string => `${ms / 1000}s`;

const HOST = String.raw`(?:\[[\da-f:.]+\]|[\w.%-]*)(?::\d*)?`;
// An `@` out of place means that a part of the password may look like the host, so such a URL does not match.
const URL_HOSTS = new RegExp(String.raw`^(\w+://)(?:[^@/?#]*@)?(${HOST}(?:,${HOST})*)(?:[/?#][^@]*)?$`, 'i');

/** Tokens travel in the path and the query as well as before the `@`, so only the hosts are shown. */
function hostOnly(url: string | undefined): Shown {
  if (url === undefined) return null;
  const [, scheme, hosts] = URL_HOSTS.exec(url) ?? [];
  return scheme === undefined ? HIDDEN : `${scheme}${hosts}/${HIDDEN}`;
}

function describeLogin({ auth, isTls }: NodeSettings): string {
  if (!auth) return 'no login';
  if ('cookieFile' in auth) return `cookie ${auth.cookieFile}`;
  // Some providers take the token as the user.
  return `user ${auth.password === '' || isTls ? HIDDEN : auth.user}, password ${HIDDEN}`;
}

function describeNode(node: NodeSettings): string {
  const { kind, address, isTls, certFile, path, headers = {}, proxy } = node;
  return [
    `${kind} at ${formatAddress(address)}`,
    isTls && 'TLS',
    path !== undefined && `path ${HIDDEN}`,
    // A name is hidden too: a token with a colon in it, given alone, would be taken for one.
    ...Object.keys(headers).map(() => `header ${HIDDEN}`),
    describeLogin(node),
    certFile !== undefined && `certificate ${certFile}`,
    proxy && 'through Tor',
  ]
    .filter(Boolean)
    .join(', ');
}

export function describeSettings(settings: Settings): Partial<Record<OptionName, Shown>> {
  const { database, access, lnd, teos, admin, alerts, tor, proxy } = settings;
  return {
    network: settings.network,
    datadir: dirname(settings.networkDir),
    'expect-pubkey': hidden(settings.expectedKey),
    'database-url': hostOnly(database.url),
    'allow-fsync-off': database.allowFsyncOff,
    'log-level': settings.log.level,
    'log-format': settings.log.format,
    node: settings.nodes.map(describeNode),
    peer: settings.peers.named.map(formatAddress),
    p2p: settings.peers.mode,
    listen: lnd.listen.map(formatAddress),
    externalip: settings.externalAddresses.map(formatAddress),
    'handshake-timeout': seconds(lnd.handshakeTimeoutMs),
    'watchtower.readtimeout': seconds(lnd.readTimeoutMs),
    'watchtower.writetimeout': seconds(lnd.writeTimeoutMs),
    'max-connections': lnd.maxConnections,
    'max-handshakes': lnd.maxHandshakes,
    'max-sessions': lnd.maxSessions,
    'max-updates': lnd.maxUpdates,
    'sessions-per-minute': lnd.sessionsPerMinute,
    heal: lnd.heal,
    'teos-listen': teos.listen ? formatAddress(teos.listen) : null,
    'teos-slots': teos.slots,
    'teos-duration': teos.durationBlocks,
    'teos-grace': teos.graceBlocks,
    'teos-allow-user': teos.allowedUsers,
    'teos-max-users': teos.maxUsers,
    'teos-registrations-per-minute': teos.registrationsPerMinute,
    allow: access.allow,
    deny: access.deny,
    'max-bytes': access.maxBytes,
    retire: access.retire,
    'admin-listen': admin.listen ? formatAddress(admin.listen) : null,
    'admin-host': admin.hosts,
    'ntfy-url': hostOnly(alerts.ntfyUrl),
    'webhook-url': hostOnly(alerts.webhookUrl),
    'webhook-secret': hidden(alerts.webhookSecret),
    'heartbeat-url': hostOnly(alerts.heartbeatUrl),
    'heartbeat-interval': seconds(alerts.heartbeatIntervalMs),
    'tor.active': tor !== undefined,
    'tor.v3': tor !== undefined,
    'tor.socks': proxy ? formatAddress(proxy.socks) : null,
    'tor.skip-proxy-for-clearnet-targets': alerts.proxy?.skipsClearnet ?? false,
    'tor.streamisolation': proxy?.isolatesStreams ?? false,
    'tor.control': tor ? formatAddress(tor.control) : null,
    'tor.password': hidden(tor?.password),
    'tor.targetipaddress': tor?.targetHost ?? null,
    'tor.watchtowerkeypath': tor?.keyFile ?? null,
  };
}
