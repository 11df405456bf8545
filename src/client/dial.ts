// A TCP connection to a tower, direct or through SOCKS5.
import type { Socket } from 'node:net';
import { formatAddress, type Address } from '../common/address.js';
import { messageOf } from '../common/errors.js';
import { connectTo, describeDialError, ProxyError } from '../common/socks.js';
import { TowerError } from './errors.js';

/** How any client connects to its tower. */
export interface DialOptions {
  /** For each step of an exchange; 30 s unless given. */
  timeoutMs?: number;
  /** A SOCKS5 proxy, such as Tor's, for every connection. It resolves the tower's name too. */
  socksProxy?: Address;
  /** Ends whatever is under way. */
  signal?: AbortSignal;
}

export const DEFAULT_TIMEOUT_MS = 30_000;

function explain(cause: unknown, tower: Address, proxy: Address | undefined): TowerError {
  if (!(cause instanceof ProxyError)) {
    return (cause as NodeJS.ErrnoException).syscall === 'getaddrinfo'
      ? new TowerError('dns', `cannot resolve ${tower.host}: ${messageOf(cause)}`, { cause })
      : new TowerError('tcp', `cannot connect to ${formatAddress(tower)}: ${describeDialError(cause)}`, {
          cause,
        });
  }
  if (!proxy)
    return new TowerError('proxy', `${tower.host} is an onion address, which needs Tor's SOCKS5 proxy`);
  const what =
    cause.fault === 'refusing' ? `did not connect to ${formatAddress(tower)}` : 'cannot be reached';
  const message = `the SOCKS5 proxy at ${formatAddress(proxy)} ${what}: ${describeDialError(cause.cause)}`;
  return new TowerError('proxy', message, { cause });
}

export function dial(tower: Address, options: DialOptions): Promise<Socket> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, socksProxy, signal } = options;
  const proxy = socksProxy && { socks: socksProxy, isolatesStreams: false, skipsClearnet: false };
  return connectTo(tower, { proxy, timeoutMs, signal }).catch((cause: unknown) => {
    throw explain(cause, tower, socksProxy);
  });
}
