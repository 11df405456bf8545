// Flags, variables and the config file, merged into checked settings.
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { NETWORKS, type Network } from '../../wire/networks.js';
import { OperatorError } from '../common/errors.js';
import { hostOfUrl, isLoopback } from '../common/hosts.js';
import { readConfigFile } from './config-file.js';
import { doubts } from './doubts.js';
import { addSettingOptions, readFlags } from './flags.js';
import { proxySettings, routeTo, type Proxies } from './proxy.js';
import { explained, RawSettings, RANK } from './raw-settings.js';
import { nodeSettings } from './nodes.js';
import { namedPeers, publicPeers } from './peers.js';
import type { Settings } from './settings.js';
import { readLines, readLinesIfPresent } from './text-file.js';
import { readVariables } from './variables.js';

export { addSettingOptions };

export const ONION_KEY_FILE = 'onion.key';
const LND_ONION_KEY_FILE = 'v3_onion_private_key';

function chooseNetwork(raw: RawSettings): Network {
  const switches = NETWORKS.filter((network) => raw.get(`bitcoin.${network}`));
  const entries = raw.entries('network', ...switches.map((network) => `bitcoin.${network}` as const));
  const named = switches.filter((network) =>
    entries.some(({ spelling }) => spelling.name === `bitcoin.${network}`),
  );
  if (entries.some(({ spelling }) => spelling.name === 'network')) named.push(raw.get('network'));
  if (new Set(named).size > 1) {
    throw new OperatorError(
      `choose one network: ${entries.map(({ origin }) => origin).join(' and ')} disagree`,
    );
  }
  return named[0] ?? raw.get('network');
}

function torSettings(raw: RawSettings, networkDir: string, lndTowerDir: string | undefined): Settings['tor'] {
  const [isActive, isV3] = [raw.get('tor.active'), raw.get('tor.v3')];
  const control = raw.get('tor.control');
  // With a proxy named, tor.active alone is plainly meant.
  if (isActive !== isV3 && (isV3 || raw.rank('tor.socks') === RANK.default))
    raw.notices.push('no onion service is published: that takes both tor.active and tor.v3');
  if (!isActive || !isV3) return undefined;
  const named = raw.optional('tor.watchtowerkeypath');
  // A path from an lnd.conf is lnd's: a file that we made there might be one that lnd cannot read.
  const isLnds = lndTowerDir !== undefined && raw.rank('tor.watchtowerkeypath') === RANK.file;
  const towerDir = raw.optional('watchtower.towerdir') ?? lndTowerDir;
  return {
    control,
    password: raw.optional('tor.password'),
    keyFile: named === undefined || isLnds ? join(networkDir, ONION_KEY_FILE) : named,
    lndKeyFile:
      named === undefined ? towerDir && join(towerDir, LND_ONION_KEY_FILE) : isLnds ? named : undefined,
    targetHost: raw.optional('tor.targetipaddress'),
    isOnlyWayIn:
      raw.entries('externalip', 'watchtower.externalip').length === 0 &&
      [...raw.list('listen', 'watchtower.listen'), ...raw.list('teos-listen')].every(({ host }) =>
        isLoopback(host),
      ),
  };
}

function alertSettings(raw: RawSettings, proxy: Proxies['calls']): Settings['alerts'] {
  const [ntfyUrl, webhookUrl, heartbeatUrl] = (['ntfy-url', 'webhook-url', 'heartbeat-url'] as const).map(
    (name) => {
      const url = raw.optional(name);
      if (url !== undefined) explained(name, () => routeTo(hostOfUrl(url), proxy));
      return url;
    },
  );
  return {
    ntfyUrl,
    webhookUrl,
    webhookSecret: raw.optional('webhook-secret'),
    heartbeatUrl,
    heartbeatIntervalMs: raw.get('heartbeat-interval'),
    proxy,
  };
}

// Whatever forwards a client port, such as a router or Tor, would expose an admin server on that port too.
function checkPorts({ lnd, teos, admin }: Settings): void {
  const port = admin.listen?.port;
  if (port && [...lnd.listen, teos.listen].some((address) => address?.port === port)) {
    throw new OperatorError(`admin-listen: clients connect to port ${port}; the admin server needs its own`);
  }
}

async function assemble(raw: RawSettings, lndTowerDir: string | undefined): Promise<Settings> {
  const network = chooseNetwork(raw);
  const networkDir = join(raw.get('datadir'), network);
  const proxies = proxySettings(raw, lndTowerDir !== undefined);
  const named = namedPeers(raw, network, proxies.peers);
  const { nodes, isNamed } = await nodeSettings(raw, network, proxies.calls, named.length > 0);
  return {
    network,
    networkDir,
    expectedKey: raw.optional('expect-pubkey'),
    log: { level: raw.get('log-level'), format: raw.get('log-format') },
    database: { url: raw.optional('database-url'), allowFsyncOff: raw.get('allow-fsync-off') },
    nodes,
    peers: { named, ...publicPeers(raw, network, { isNodeNamed: isNamed, hasPeers: named.length > 0 }) },
    externalAddresses: raw.list('externalip', 'watchtower.externalip'),
    access: {
      allow: raw.list('allow'),
      deny: raw.list('deny'),
      retire: raw.get('retire'),
      maxBytes: raw.get('max-bytes'),
    },
    lnd: {
      listen: raw.list('listen', 'watchtower.listen'),
      handshakeTimeoutMs: raw.get('handshake-timeout'),
      readTimeoutMs: raw.get('watchtower.readtimeout'),
      writeTimeoutMs: raw.get('watchtower.writetimeout'),
      maxConnections: raw.get('max-connections'),
      maxHandshakes: raw.get('max-handshakes'),
      maxSessions: raw.get('max-sessions'),
      maxUpdates: raw.get('max-updates'),
      sessionsPerMinute: raw.get('sessions-per-minute'),
      heal: raw.get('heal'),
    },
    teos: {
      listen: raw.optional('teos-listen'),
      slots: raw.get('teos-slots'),
      durationBlocks: raw.get('teos-duration'),
      graceBlocks: raw.get('teos-grace'),
      allowedUsers: raw.list('teos-allow-user'),
      maxUsers: raw.get('teos-max-users'),
      registrationsPerMinute: raw.get('teos-registrations-per-minute'),
    },
    admin: { listen: raw.optional('admin-listen'), hosts: raw.list('admin-host') },
    alerts: alertSettings(raw, proxies.calls),
    proxy: proxies.peers,
    tor: torSettings(raw, networkDir, lndTowerDir),
    notices: raw.notices,
  };
}

/** The settings of a parsed command to which `addSettingOptions` was applied. */
export async function loadSettings(
  command: Command,
  env: NodeJS.ProcessEnv = process.env,
): Promise<Settings> {
  const raw = new RawSettings(env.HOME || homedir());
  readFlags(raw, command);
  readVariables(raw, env);
  const named = raw.optional('config');
  const path = named ?? join(raw.get('datadir'), 'bartizan.conf');
  const lines = await (named ? readLines : readLinesIfPresent)(path);
  if (lines?.every((line) => line.trim() === '')) raw.notices.push(`${path} is empty`);
  const lndTowerDir = lines && (await readConfigFile(raw, path, lines, env));
  await raw.readSecretFiles();
  const settings = await assemble(raw, lndTowerDir);
  checkPorts(settings);
  settings.notices.push(...doubts(raw, settings));
  return settings;
}

/** The settings that `bartizan serve FLAGS` would have under `env` alone. */
export async function settingsFrom(flags: string[], env: NodeJS.ProcessEnv = {}): Promise<Settings> {
  const command = new Command().configureOutput({
    outputError: (message) => {
      throw new OperatorError(message.replace(/^error: /, '').trim());
    },
  });
  return loadSettings(addSettingOptions(command, 'serve').parse(flags, { from: 'user' }), env);
}
