import { expect, test } from 'vitest';
import { compactSize } from '../../wire/bytes.js';
import { encodeFrame, FrameReader } from '../../wire/peer-frames.js';
import * as messages from '../../wire/peer-messages.js';
import { flipBit } from './properties.js';
import { fromHex } from './vectors.js';

const VERACK = fromHex('f9beb4d9 76657261636b000000000000 00000000 5df6e0e2');
const readAll = (bytes, isWanted = () => true) => [...new FrameReader('mainnet', isWanted).read(bytes)];

test('a frame has the known bytes', () => {
  expect(encodeFrame('mainnet', 'verack')).toEqual(VERACK);
  expect(readAll(VERACK)).toEqual([{ name: 'verack', payload: Buffer.alloc(0) }]);
});

test('a frame is refused for its magic, its checksum, or its size before the payload comes', () => {
  expect(() => readAll(encodeFrame('testnet', 'verack'))).toThrow(/magic/);
  expect(() => readAll(flipBit(encodeFrame('mainnet', 'ping', Buffer.alloc(8)), 200))).toThrow(/checksum/);
  const head = Buffer.from(VERACK);
  head.writeUInt32LE(4_000_001, 16);
  expect(() => readAll(head, expect.unreachable)).toThrow(/limit is 4000000/);
});

test('a frame that is not wanted is stepped over', () => {
  const stream = Buffer.concat([encodeFrame('mainnet', 'other', VERACK), VERACK]);
  expect(readAll(stream, (name) => name === 'verack')).toHaveLength(1);
});

test('a version without its last byte relays, and one with more bytes is read', () => {
  const version = { services: 1033, time: 5n, nonce: 6n, userAgent: '/a/', height: 7, relays: false };
  const bytes = messages.encodeVersion(version);
  expect(messages.decodeVersion(Buffer.concat([bytes, Buffer.of(1)]))).toEqual(version);
  expect(messages.decodeVersion(bytes.subarray(0, -1))).toEqual({ ...version, relays: true });
  const wordy = messages.encodeVersion({ ...version, userAgent: 'a'.repeat(257) });
  expect(() => messages.decodeVersion(wordy)).toThrow(/user agent/);
});

test('addresses of both families are read, with their ports big-endian', () => {
  const entry = (ip) => `00000000 0904000000000000 ${ip} 208d`;
  const payload = fromHex(
    `02 ${entry('00000000000000000000ffffc0000201')} ${entry(`20010db8${'00'.repeat(11)}01`)}`,
  );
  expect(messages.decodeAddresses(payload)).toEqual([
    { services: 1033, host: '192.0.2.1', port: 8333 },
    { services: 1033, host: '2001:db8:0:0:0:0:0:1', port: 8333 },
  ]);
});

test.for([
  ['decodeInventory', 50_000, 36],
  ['decodeHeaders', 2000, 81],
  ['decodeAddresses', 1000, 30],
])('%s takes %i entries and no more', ([decoder, most, size]) => {
  const list = (count) => Buffer.concat([compactSize(count), Buffer.alloc(count * size)]);
  expect(messages[decoder](list(most))).toHaveLength(most);
  expect(() => messages[decoder](list(most + 1))).toThrow(/the limit is/);
  expect(() => messages[decoder](list(2).subarray(0, -1))).toThrow(/truncated/);
});
