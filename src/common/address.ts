// HOST:PORT as operators type it and as sockets want it.
import { isIPv6, type AddressInfo, type Server } from 'node:net';
import { once } from 'node:events';
import { hasCode, messageOf, OperatorError } from './errors.js';

export interface Address {
  /** A name or an IP address without brackets. Empty means every interface. */
  host: string;
  port: number;
}

/** Takes `host`, `host:port`, `:port`, `port`, `[v6]`, `[v6]:port` and a bare IPv6 address. */
export function parseAddress(text: string, defaultPort: number): Address {
  if (isIPv6(text)) return { host: text, port: defaultPort };
  const match = /^(?:\[(.+)\]|([\w.-]*))(?::(\d+))?$/.exec(/^\d+$/.test(text) ? `:${text}` : text);
  const [, bracketed, plain, digits] = match ?? [];
  if (text === '' || !match || (bracketed !== undefined && !isIPv6(bracketed))) {
    throw new OperatorError(`${JSON.stringify(text)} is not an address: write HOST:PORT, or [IPV6]:PORT`);
  }
  // Such a text is no name either, and would be asked of DNS for ever.
  if (plain && /(^|\.)\d+\.?$/.test(plain) && !URL.canParse(`http://${plain}`)) {
    throw new OperatorError(
      `${JSON.stringify(text)} is not an IP address: that has four numbers from 0 to 255`,
    );
  }
  const port = digits === undefined ? defaultPort : Number(digits);
  if (port > 65535) throw new OperatorError(`${JSON.stringify(text)} has a port above 65535`);
  return { host: bracketed ?? plain ?? '', port };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Where a program on this machine dials to reach a listener. */
export function dialable({ host, port }: Address): Address {
  return { host: ['', '::', '0.0.0.0'].includes(host) ? '127.0.0.1' : host, port };
}

/** Resolves to the bound address. `flag` is the option that an operator changes when binding fails. */
export async function listen(
  server: Server,
  address: Address,
  flag: string,
  ipv6Only = false,
): Promise<Address> {
  try {
    server.listen({ host: address.host || undefined, port: address.port, ipv6Only, backlog: 4096 });
    await once(server, 'listening');
  } catch (error) {
    const cause = hasCode(error, 'EADDRINUSE') ? 'another program is using it' : messageOf(error);
    throw new OperatorError(`cannot listen on ${formatAddress(address)} (${flag}): ${cause}`, {
      cause: error,
    });
  }
  const bound = server.address() as AddressInfo;
  return { host: bound.address, port: bound.port };
}
