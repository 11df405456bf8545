// TCP connections, direct or through Tor's SOCKS5 proxy, and which hosts take which way.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type * as Socks from 'socks';
import { formatAddress, type Address } from './address.js';
import { hasCode, messageOf } from './errors.js';
import { isLocal, isOnion } from './hosts.js';

export interface ProxySettings {
  socks: Address;
  /** Each connection gets a circuit of its own. */
  isolatesStreams: boolean;
  /** Only onion names go through it. */
  skipsClearnet: boolean;
}

export interface ConnectOptions {
  /** From `proxyFor`. Without one the connection is direct. */
  proxy: ProxySettings | undefined;
  timeoutMs: number;
  /** Ends the attempt, and later the connection. */
  signal?: AbortSignal;
}

/** Its message never names the target, which may be part of a secret URL. */
export class ProxyError extends Error {
  constructor(
    /** For a caller whose users know the proxy by another option than the tower's. */
    readonly fault: 'missing' | 'unreachable' | 'refusing',
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Why a connection could not be made. */
export const describeDialError = (error: unknown): string =>
  hasCode(error, 'ECONNREFUSED') ? 'nothing listens there' : messageOf(error);

/** Destroys the socket with a reason when the time is up, unless the returned function is called first. */
export function limitTime(socket: Socket, timeoutMs: number): () => void {
  const timer = setTimeout(() => socket.destroy(new Error(`no answer in ${timeoutMs / 1000} s`)), timeoutMs);
  return () => clearTimeout(timer);
}

/** The proxy, if `host` is reached through it. A local host never is, since Tor cannot reach it. */
export function proxyFor(host: string, proxy: ProxySettings | undefined): ProxySettings | undefined {
  return isOnion(host) || (!proxy?.skipsClearnet && !isLocal(host)) ? proxy : undefined;
}

async function connectDirectly({ host, port }: Address, options: ConnectOptions): Promise<Socket> {
  const { timeoutMs, signal } = options;
  // Asking DNS would tell the resolver whom we talk to.
  if (isOnion(host)) throw new ProxyError('missing', "an onion address needs Tor's proxy: give --tor.socks");
  signal?.throwIfAborted();
  const socket = connect({ host, port, noDelay: true, autoSelectFamily: true });
  // A socket's own `signal` option would leave its listener behind.
  const abort = (): void => void socket.destroy(new Error('stopped'));
  signal?.addEventListener('abort', abort);
  socket.once('close', () => signal?.removeEventListener('abort', abort));
  await once(socket, 'connect').finally(limitTime(socket, timeoutMs));
  return socket;
}

function explainRefusal(error: unknown, { host }: Address): string {
  const text = messageOf(error);
  if (/initial handshake|authentication/i.test(text)) return 'does not speak SOCKS5, or wants a password';
  const advice = isOnion(host)
    ? ''
    : '. For a host that Tor cannot reach, give --tor.skip-proxy-for-clearnet-targets';
  return `did not connect (${text}): the host is down, or Tor has no circuits${advice}`;
}

/** It takes a megabyte, which only a tower with a proxy need spend. */
export const loadSocks = (): Promise<typeof Socks> => import('socks');

/** The proxy resolves the target's name, and one that fails is never gone around. */
export async function connectTo(target: Address, options: ConnectOptions): Promise<Socket> {
  const { proxy, timeoutMs } = options;
  if (!proxy) return connectDirectly(target, options);
  const fail = (fault: ProxyError['fault'], what: string, cause: unknown): never => {
    throw new ProxyError(fault, `the proxy (--tor.socks ${formatAddress(proxy.socks)}) ${what}`, { cause });
  };
  const { SocksClient } = await loadSocks();
  const socket = await connectDirectly(proxy.socks, options).catch((error: unknown) => {
    const cause = describeDialError(error);
    return fail(
      'unreachable',
      `cannot be reached: ${cause}. Is Tor running, with its network and that SocksPort on?`,
      error,
    );
  });
  // Tor keeps streams with different credentials apart.
  const nonce = proxy.isolatesStreams ? randomBytes(8).toString('hex') : undefined;
  await SocksClient.createConnection({
    command: 'connect',
    proxy: { ...proxy.socks, type: 5, userId: nonce, password: nonce },
    destination: { host: target.host, port: target.port },
    existing_socket: socket,
    timeout: timeoutMs,
  }).catch((error: unknown) => fail('refusing', explainRefusal(error, target), error));
  return socket;
}
