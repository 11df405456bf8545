// The real resolver and diallers, direct or through Tor. Tests hand in their own.
import { Resolver as DnsResolver } from 'node:dns/promises';
import type { Network } from '../../../wire/networks.js';
import { isOnion } from '../../common/hosts.js';
import { connectTo, type ProxySettings } from '../../common/socks.js';
import { SEEDS } from './built-in.js';
import type { Dialler, Resolver } from './context.js';
import type { Discovery } from './seeds.js';

export interface Internet {
  dialNamed: Dialler;
  dialPublic: Dialler;
  discovery: Discovery;
}

const DIAL_MS = { direct: 5000, proxied: 30_000 };

/** Not the system's resolver, whose few threads the disk needs too, and which cannot be stopped. */
const resolve: Resolver = async (name, signal) => {
  const resolver = new DnsResolver({ timeout: 5000, tries: 2 });
  const cancel = (): void => resolver.cancel();
  signal.addEventListener('abort', cancel);
  const answers = await Promise.allSettled([resolver.resolve4(name), resolver.resolve6(name)]);
  signal.removeEventListener('abort', cancel);
  const hosts = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  if (hosts.length === 0 && answers[0].status === 'rejected') throw answers[0].reason;
  return hosts;
};

function dialler(proxyFor: (host: string) => ProxySettings | undefined): Dialler {
  return (address, signal) => {
    const proxy = proxyFor(address.host);
    return connectTo(address, { proxy, signal, timeoutMs: proxy ? DIAL_MS.proxied : DIAL_MS.direct });
  };
}

/** With a proxy nothing goes around it, but for a named peer when the operator has asked for that. */
export function internetOf(network: Network, proxy: ProxySettings | undefined): Internet {
  return {
    dialNamed: dialler((host) => (proxy?.skipsClearnet && !isOnion(host) ? undefined : proxy)),
    // One exit relay must not carry all eight.
    dialPublic: dialler(() => proxy && { ...proxy, isolatesStreams: true }),
    discovery: { seeds: SEEDS[network] ?? [], resolve: proxy ? undefined : resolve },
  };
}
