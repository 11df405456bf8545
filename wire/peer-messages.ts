// The payloads of the peer-to-peer messages that a tower sends or reads.
import { BLOCK_HEADER_SIZE } from './block.js';
import { ByteReader } from './byte-reader.js';
import { compactSize, sized, u64LE, uintLE, varBytes } from './bytes.js';
import { WireError } from './errors.js';
import { HASH_SIZE } from './hash.js';

export const Service = { archival: 1, witness: 8, limited: 1024 } as const;
export const Inventory = { transaction: 1, block: 2 } as const;
/** Added to a type in `getdata`, it asks for the witnesses too. */
export const WITH_WITNESS = 0x40000000;
export const MOST_HEADERS = 2000;

const PROTOCOL = 70016;
const MOST_ITEMS = 50_000;
const MOST_ADDRESSES = 1000;
const LONGEST_USER_AGENT = 256;
const TWO_ADDRESSES_SIZE = 52;
const IPV4_PREFIX = Buffer.from('00000000000000000000ffff', 'hex');

export interface Version {
  /** The lower 32 bits, which hold all that are in use. */
  services: number;
  /** Seconds since 1970. */
  time: bigint;
  nonce: bigint;
  userAgent: string;
  height: number;
  /** It wants to hear of transactions. */
  relays: boolean;
}

export interface InventoryItem {
  type: number;
  hash: Buffer;
}

export interface PeerAddress {
  services: number;
  /** An IPv6 address has all eight of its groups. */
  host: string;
  port: number;
}

function readServices(reader: ByteReader): number {
  return reader.source.readUInt32LE(reader.skip(8));
}

/** A payload that is one list. */
function readList<Item>(
  payload: Buffer,
  name: string,
  most: number,
  readItem: (reader: ByteReader) => Item,
): Item[] {
  const reader = new ByteReader(payload, `the ${name} message`);
  const length = reader.compactSize();
  if (length > most)
    throw new WireError(`the ${name} message has ${length} entries, and the limit is ${most}`);
  const items = Array.from({ length }, () => readItem(reader));
  reader.expectEnd();
  return items;
}

/** It tells neither side's address. */
export function encodeVersion({ services, time, nonce, userAgent, height, relays }: Version): Buffer {
  return Buffer.concat([
    uintLE(PROTOCOL, 4, 'the protocol'),
    u64LE(BigInt(services), 'the services'),
    u64LE(time, 'the time'),
    Buffer.alloc(TWO_ADDRESSES_SIZE),
    u64LE(nonce, 'the nonce'),
    varBytes(Buffer.from(userAgent, 'latin1')),
    uintLE(height, 4, 'the height'),
    Buffer.of(Number(relays)),
  ]);
}

/** Later releases may add fields, so trailing bytes are allowed. */
export function decodeVersion(payload: Buffer): Version {
  const reader = new ByteReader(payload, 'the version message');
  reader.skip(4);
  const [services, time] = [readServices(reader), reader.u64LE()];
  reader.skip(TWO_ADDRESSES_SIZE);
  const [nonce, userAgent, height] = [reader.u64LE(), reader.varBytes(), reader.u32LE()];
  if (userAgent.length > LONGEST_USER_AGENT)
    throw new WireError(`a user agent has more than ${LONGEST_USER_AGENT} bytes`);
  const relays = payload[reader.offset] !== 0;
  return { services, time, nonce, userAgent: userAgent.toString('latin1'), height, relays };
}

/** For `inv`, `getdata` and `notfound`. */
export function encodeInventory(items: readonly InventoryItem[]): Buffer {
  return Buffer.concat([
    compactSize(items.length),
    ...items.flatMap(({ type, hash }) => [uintLE(type, 4, 'a type'), sized(hash, HASH_SIZE, 'a hash')]),
  ]);
}

export function decodeInventory(payload: Buffer): InventoryItem[] {
  return readList(payload, 'inventory', MOST_ITEMS, (reader) => ({
    type: reader.u32LE(),
    hash: reader.bytes(HASH_SIZE),
  }));
}

/** Asks for the headers after the first of these hashes that is on the peer's chain. */
export function encodeGetHeaders(locator: readonly Buffer[]): Buffer {
  const noStop = Buffer.alloc(HASH_SIZE);
  return Buffer.concat([
    uintLE(PROTOCOL, 4, 'the protocol'),
    compactSize(locator.length),
    ...locator,
    noStop,
  ]);
}

/** Views of 80 bytes each. */
export function decodeHeaders(payload: Buffer): Buffer[] {
  return readList(payload, 'headers', MOST_HEADERS, (reader) => {
    const header = reader.bytes(BLOCK_HEADER_SIZE);
    if (reader.u8() !== 0) throw new WireError('a header comes with transactions');
    return header;
  });
}

function formatIp(ip: Buffer): string {
  if (IPV4_PREFIX.compare(ip, 0, IPV4_PREFIX.length) === 0) return ip.subarray(IPV4_PREFIX.length).join('.');
  return Array.from({ length: 8 }, (_, group) => ip.readUInt16BE(2 * group).toString(16)).join(':');
}

export function decodeAddresses(payload: Buffer): PeerAddress[] {
  return readList(payload, 'addr', MOST_ADDRESSES, (reader) => {
    reader.skip(4);
    return { services: readServices(reader), host: formatIp(reader.bytes(16)), port: reader.u16BE() };
  });
}

/** For `ping`, `pong` and `feefilter`. */
export function decodeNumber(payload: Buffer): bigint {
  return sized(payload, 8, "a message's number").readBigUInt64LE();
}
