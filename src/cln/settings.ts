// The plugin's options, which are those of rust-teos's plugin, and what `init` says of the node.
import { resolve } from 'node:path';
import * as z from 'zod';
import { NETWORKS, type Network } from '../../wire/networks.js';
import type { RetryPolicy } from '../client/index.js';
import type { Address } from '../common/address.js';
import { OperatorError } from '../common/errors.js';
import { isOnion } from '../common/hosts.js';
import type { Log } from './plugin-link.js';
import { shaped } from './shapes.js';

const LONGEST_SECONDS = 0xffffffff;

const OPTIONS = {
  'watchtower-port': {
    default: 9814,
    least: 1,
    most: 0xffff,
    description: 'The port of a tower that is registered without one',
  },
  'watchtower-max-retry-time': {
    default: 3600,
    least: 0,
    most: LONGEST_SECONDS,
    description: 'Seconds of failures after which a tower is left to rest',
  },
  'watchtower-auto-retry-delay': {
    default: 28_800,
    least: 0,
    most: LONGEST_SECONDS,
    description: 'Seconds that such a tower rests',
  },
  'dev-watchtower-max-retry-interval': {
    default: 900,
    least: 0,
    most: LONGEST_SECONDS,
    description: 'The longest pause between two tries, in seconds',
  },
};

export const optionManifest = Object.entries(OPTIONS).map(([name, option]) => ({
  name,
  type: 'int',
  default: option.default,
  description: option.description,
}));

export interface Settings {
  network: Network;
  directory: string;
  rpcPath: string;
  towerPort: number;
  retry: Partial<RetryPolicy>;
  isProxyForAll: boolean;
  proxyFor: (host: string) => Address | undefined;
}

const init = z.object({
  options: z.record(z.string(), z.unknown()).default({}),
  configuration: z.object({
    'lightning-dir': z.string(),
    'rpc-file': z.string(),
    network: z.string(),
    proxy: z.object({ address: z.string(), port: z.int() }).optional(),
    always_use_proxy: z.boolean().default(false),
  }),
});

export function readSettings(params: unknown, log: Log): Settings {
  const { options, configuration } = shaped(init, params, 'init is malformed');
  const { 'lightning-dir': nodeDirectory, proxy, always_use_proxy: isProxyForAll } = configuration;
  const network = NETWORKS.find((name) => name === configuration.network.replace(/^bitcoin$/, 'mainnet'));
  if (!network) throw new OperatorError(`no tower watches the network ${configuration.network}`);

  // A mistyped pause is no reason to stop keeping penalties.
  const valueOf = (name: keyof typeof OPTIONS): number => {
    const { default: usual, least, most } = OPTIONS[name];
    const value = Number(options[name] ?? usual);
    if (Number.isInteger(value) && value >= least && value <= most) return value;
    log('warn', `${name} must be from ${least} to ${most}, so ${usual} is used`);
    return usual;
  };
  const milliseconds = (name: keyof typeof OPTIONS): number => 1000 * Math.max(1, valueOf(name));

  return {
    network,
    directory: resolve(nodeDirectory, 'bartizan'),
    rpcPath: resolve(nodeDirectory, configuration['rpc-file']),
    towerPort: valueOf('watchtower-port'),
    retry: {
      maxRetryTimeMs: milliseconds('watchtower-max-retry-time'),
      idleDelayMs: milliseconds('watchtower-auto-retry-delay'),
      maxIntervalMs: milliseconds('dev-watchtower-max-retry-interval'),
    },
    isProxyForAll,
    proxyFor(host) {
      if (!isProxyForAll && !isOnion(host)) return undefined;
      if (!proxy && isProxyForAll)
        throw new OperatorError('always-use-proxy is set, but the node has no proxy');
      if (!proxy)
        throw new OperatorError(`${host} is an onion address: give the node Tor's proxy, with proxy=`);
      return { host: proxy.address, port: proxy.port };
    },
  };
}
