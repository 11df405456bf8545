// Allow and deny lists of IP addresses and CIDR ranges.
import { BlockList, isIP } from 'node:net';
import { OperatorError } from './errors.js';

export type AddressFilter = (ip: string) => boolean;

const familyOf = (ip: string): 'ipv4' | 'ipv6' => (isIP(ip) === 6 ? 'ipv6' : 'ipv4');

function listOf(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const range of ranges) {
    const [, ip = '', prefix] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
    const bits = isIP(ip) === 6 ? 128 : 32;
    if (isIP(ip) === 0 || Number(prefix ?? bits) > bits) {
      throw new OperatorError(`${JSON.stringify(range)} is not an IP address or a range like 192.0.2.0/24`);
    }
    list.addSubnet(ip, Number(prefix ?? bits), familyOf(ip));
  }
  return list;
}

/** Deny beats allow, and an empty allow list admits everyone. */
export function addressFilter(allow: readonly string[], deny: readonly string[]): AddressFilter {
  if (allow.length === 0 && deny.length === 0) return () => true;
  const [allowed, denied] = [listOf(allow), listOf(deny)];
  return (ip) => !denied.check(ip, familyOf(ip)) && (allow.length === 0 || allowed.check(ip, familyOf(ip)));
}
