// A TCP connection to a tower, direct or through SOCKS5.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { SocksClient } from 'socks';
import { formatAddress, type Address } from '../common/address.js';
import { hasCode, messageOf } from '../common/errors.js';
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

/** Destroys the socket with a reason when the time is up, unless the returned function is called first. */
export function limitTime(socket: Socket, timeoutMs: number): () => void {
  const timer = setTimeout(() => socket.destroy(new Error(`no answer in ${timeoutMs / 1000} s`)), timeoutMs);
  return () => clearTimeout(timer);
}

async function connectTo(address: Address, timeoutMs: number, signal?: AbortSignal): Promise<Socket> {
  signal?.throwIfAborted();
  const socket = connect({ host: address.host, port: address.port, noDelay: true, autoSelectFamily: true });
  // A socket's own `signal` option would leave its listener behind, and a retrier's signal lives long.
  const abort = (): void => void socket.destroy(new Error('stopped'));
  signal?.addEventListener('abort', abort);
  socket.once('close', () => signal?.removeEventListener('abort', abort));
  await once(socket, 'connect').finally(limitTime(socket, timeoutMs));
  return socket;
}

const describe = (error: unknown): string =>
  hasCode(error, 'ECONNREFUSED') ? 'nothing listens there' : messageOf(error);

export async function dial(tower: Address, options: DialOptions): Promise<Socket> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, socksProxy, signal } = options;
  if (socksProxy) return dialThrough(socksProxy, tower, timeoutMs, signal);
  // Asking DNS for an onion name would tell the resolver which tower we use.
  if (/\.onion\.*$/i.test(tower.host)) {
    throw new TowerError('proxy', `${tower.host} is an onion address, which needs Tor's SOCKS5 proxy`);
  }
  return connectTo(tower, timeoutMs, signal).catch((cause: unknown) => {
    throw (cause as NodeJS.ErrnoException).syscall === 'getaddrinfo'
      ? new TowerError('dns', `cannot resolve ${tower.host}: ${messageOf(cause)}`, { cause })
      : new TowerError('tcp', `cannot connect to ${formatAddress(tower)}: ${describe(cause)}`, { cause });
  });
}

async function dialThrough(
  proxy: Address,
  tower: Address,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<Socket> {
  const fail = (what: string) => (cause: unknown) => {
    const message = `the SOCKS5 proxy at ${formatAddress(proxy)} ${what}: ${describe(cause)}`;
    throw new TowerError('proxy', message, { cause });
  };
  const socket = await connectTo(proxy, timeoutMs, signal).catch(fail('cannot be reached'));
  await SocksClient.createConnection({
    command: 'connect',
    proxy: { ...proxy, type: 5 },
    destination: { host: tower.host, port: tower.port },
    existing_socket: socket,
    timeout: timeoutMs,
  }).catch(fail(`did not connect to ${formatAddress(tower)}`));
  return socket;
}
