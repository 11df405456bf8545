// Flags, variables and the config file, merged into checked settings.
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { NETWORKS, type Network } from '../../wire/networks.js';
import { OperatorError } from '../common/errors.js';
import { readConfigFile } from './config-file.js';
import { addSettingOptions, readFlags } from './flags.js';
import { Given, RANK } from './given.js';
import { nodeSettings } from './nodes.js';
import type { Settings } from './settings.js';
import { readLines, readLinesIfPresent } from './text-file.js';
import { readVariables } from './variables.js';

export { addSettingOptions };

export const ONION_KEY_FILE = 'onion.key';
const LND_ONION_KEY_FILE = 'v3_onion_private_key';

function chooseNetwork(given: Given): Network {
  const switches = NETWORKS.filter((network) => given.get(`bitcoin.${network}`));
  const entries = given.entries('network', ...switches.map((network) => `bitcoin.${network}` as const));
  const named = switches.filter((network) =>
    entries.some(({ spelling }) => spelling.name === `bitcoin.${network}`),
  );
  if (entries.some(({ spelling }) => spelling.name === 'network')) named.push(given.get('network'));
  if (new Set(named).size > 1) {
    throw new OperatorError(
      `choose one network: ${entries.map(({ origin }) => origin).join(' and ')} disagree`,
    );
  }
  return named[0] ?? given.get('network');
}

function torSettings(given: Given, networkDir: string, lndTowerDir: string | undefined): Settings['tor'] {
  const [isActive, isV3] = [given.get('tor.active'), given.get('tor.v3')];
  const control = given.get('tor.control');
  if (isActive !== isV3)
    given.notices.push('no onion service is published: that takes both tor.active and tor.v3');
  if (!isActive || !isV3) return undefined;
  const named = given.optional('tor.watchtowerkeypath');
  // A path from an lnd.conf is lnd's: a file that we made there might be one that lnd cannot read.
  const isLnds = lndTowerDir !== undefined && given.rank('tor.watchtowerkeypath') === RANK.file;
  const towerDir = given.optional('watchtower.towerdir') ?? lndTowerDir;
  return {
    control,
    password: given.optional('tor.password'),
    keyFile: named === undefined || isLnds ? join(networkDir, ONION_KEY_FILE) : named,
    lndKeyFile:
      named === undefined ? towerDir && join(towerDir, LND_ONION_KEY_FILE) : isLnds ? named : undefined,
    targetHost: given.optional('tor.targetipaddress'),
    isOnlyWayIn:
      given.entries('externalip', 'watchtower.externalip').length === 0 &&
      [...given.list('listen', 'watchtower.listen'), ...given.list('teos-listen')].every(({ host }) =>
        /^(127\.[\d.]+|::1|localhost)$/.test(host),
      ),
  };
}

// Whatever forwards a client port, such as a router or Tor, would expose an admin server on that port too.
function checkPorts({ lnd, teos, admin }: Settings): void {
  const port = admin.listen?.port;
  if (port && [...lnd.listen, teos.listen].some((address) => address?.port === port)) {
    throw new OperatorError(`admin-listen: clients connect to port ${port}; the admin server needs its own`);
  }
}

async function assemble(given: Given, lndTowerDir: string | undefined): Promise<Settings> {
  const network = chooseNetwork(given);
  const networkDir = join(given.get('datadir'), network);
  return {
    network,
    networkDir,
    log: { level: given.get('log-level'), format: given.get('log-format') },
    database: { url: given.optional('database-url'), allowFsyncOff: given.get('allow-fsync-off') },
    nodes: await nodeSettings(given, network),
    externalAddresses: given.list('externalip', 'watchtower.externalip'),
    access: {
      allow: given.list('allow'),
      deny: given.list('deny'),
      retire: given.get('retire'),
      maxBytes: given.get('max-bytes'),
    },
    lnd: {
      listen: given.list('listen', 'watchtower.listen'),
      handshakeTimeoutMs: given.get('handshake-timeout'),
      readTimeoutMs: given.get('watchtower.readtimeout'),
      writeTimeoutMs: given.get('watchtower.writetimeout'),
      maxConnections: given.get('max-connections'),
      maxHandshakes: given.get('max-handshakes'),
      maxSessions: given.get('max-sessions'),
      maxUpdates: given.get('max-updates'),
      sessionsPerMinute: given.get('sessions-per-minute'),
      heal: given.get('heal'),
    },
    teos: {
      listen: given.optional('teos-listen'),
      slots: given.get('teos-slots'),
      durationBlocks: given.get('teos-duration'),
      graceBlocks: given.get('teos-grace'),
      allowedUsers: given.list('teos-allow-user'),
      maxUsers: given.get('teos-max-users'),
      registrationsPerMinute: given.get('teos-registrations-per-minute'),
    },
    admin: { listen: given.optional('admin-listen'), hosts: given.list('admin-host') },
    alerts: {
      webhookUrl: given.optional('webhook-url'),
      webhookSecret: given.optional('webhook-secret'),
      heartbeatUrl: given.optional('heartbeat-url'),
      heartbeatIntervalMs: given.get('heartbeat-interval'),
    },
    tor: torSettings(given, networkDir, lndTowerDir),
    notices: given.notices,
  };
}

/** The settings of a parsed command to which `addSettingOptions` was applied. */
export async function loadSettings(
  command: Command,
  env: NodeJS.ProcessEnv = process.env,
): Promise<Settings> {
  const given = new Given(env.HOME || homedir());
  readFlags(given, command);
  readVariables(given, env);
  const named = given.optional('config');
  const path = named ?? join(given.get('datadir'), 'bartizan.conf');
  const lines = await (named ? readLines : readLinesIfPresent)(path);
  if (lines?.every((line) => line.trim() === '')) given.notices.push(`${path} is empty`);
  const lndTowerDir = lines && readConfigFile(given, path, lines, env);
  await given.readSecretFiles();
  const settings = await assemble(given, lndTowerDir);
  checkPorts(settings);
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
