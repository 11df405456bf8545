import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  Code,
  decodeMessage,
  describeCode,
  encodeMessage,
  Feature,
  unknownRequiredFeatures,
  WireError,
} from '../../wire/index.js';
import { bytes, check, u16, u32, u64 } from './properties.js';
import { SAMPLE_MESSAGES } from './samples.js';
import { fromHex } from './vectors.js';

const sample = (type) => SAMPLE_MESSAGES.find(({ message }) => message.type === type).message;

describe.for(SAMPLE_MESSAGES)('$message.type', ({ message, hex }) => {
  const encoded = fromHex(hex);

  test('has the bytes of the protocol', () => {
    expect(encodeMessage(message)).toEqual(encoded);
    expect(decodeMessage(new Uint8Array(encoded))).toEqual(message);
  });

  test('ignores trailing bytes', () => {
    expect(decodeMessage(Buffer.from([...encoded, 1, 2, 3]))).toEqual(message);
  });

  test('is refused when cut short anywhere', () => {
    for (let size = 0; size < encoded.length; size++) {
      expect(() => decodeMessage(encoded.subarray(0, size))).toThrow(/the message is truncated/);
    }
  });
});

test('any message survives a round trip', () => {
  const of = (type, fields = {}) => fc.record({ type: fc.constant(type), ...fields });
  const features = fc.uniqueArray(fc.nat(3000)).map((bits) => bits.sort((a, b) => a - b));
  const messages = fc.oneof(
    of('init', { features, chainHash: bytes(32) }),
    of('error', { code: u16, data: bytes(0, 600) }),
    of('createSession', {
      blobType: u16,
      maxUpdates: u16,
      rewardBase: u32,
      rewardRate: u32,
      sweepFeeRate: u64,
    }),
    of('createSessionReply', { code: u16, lastApplied: u16, data: bytes(0, 1024) }),
    of('stateUpdate', {
      seq: u16,
      lastApplied: u16,
      isComplete: fc.boolean(),
      hint: bytes(16),
      blob: bytes(0, 600),
    }),
    of('stateUpdateReply', { code: u16, lastApplied: u16 }),
    of('deleteSession'),
    of('deleteSessionReply', { code: u16 }),
  );
  check(
    fc.property(messages, (message) => void expect(decodeMessage(encodeMessage(message))).toEqual(message)),
    400,
  );
});

test.for([
  ['an unknown type', '0260', /unknown message type 608/],
  ['a type below the first', '0010', /unknown message type 16/],
  ['a length in a longer form than it needs', '0259 0000 fd0100 aa', /shortest form/],
  ['a length of 4 GB', '0259 0000 feffffffff', /truncated/],
  ['a 64-bit length', '0259 0000 ffffffffffffffffff', /more than 32 bits/],
  ['reply data over 1,024 bytes', `025b 0000 0000 fd0104 ${'00'.repeat(1025)}`, /1024 bytes at most/],
])('decoding refuses %s', ([, hex, cause]) => {
  expect(() => decodeMessage(fromHex(hex))).toThrow(cause);
});

test('only a 1 means complete, as in lnd', () => {
  const encoded = encodeMessage(sample('stateUpdate'));
  encoded[6] = 2;
  expect(decodeMessage(encoded).isComplete).toBe(false);
});

test.for([
  ['stateUpdate', { seq: 65_536 }, /seq must be a whole number from 0 to 65535/],
  ['stateUpdate', { lastApplied: 1.5 }, /lastApplied must be/],
  ['stateUpdate', { hint: Buffer.alloc(32) }, /hint must be 16 bytes, not 32/],
  ['stateUpdate', { blob: Buffer.alloc(65_535) }, /65535 bytes at most/],
  ['createSession', { sweepFeeRate: -1n }, /sweepFeeRate must be/],
  ['createSession', { sweepFeeRate: 2500 }, /sweepFeeRate must be a bigint/],
  ['createSessionReply', { data: Buffer.alloc(1025) }, /1024 bytes at most/],
  ['init', { features: [-1] }, /a feature bit must be/],
  ['init', { type: 'hello' }, /type must be one of/],
])('encoding refuses a bad field: %s, case %#', ([type, change, cause]) => {
  const encode = () => encodeMessage({ ...sample(type), ...change });
  expect(encode).toThrow(WireError);
  expect(encode).toThrow(cause);
});

test('an init with every feature bit set gives them all', () => {
  const size = 65_499;
  const init = Buffer.concat([Buffer.from([0x02, 0x58, size >> 8, size]), Buffer.alloc(size + 32, 0xff)]);
  const { features } = decodeMessage(init);
  expect([features.length, features.findIndex((bit, place) => bit !== place)]).toEqual([8 * size, -1]);
});

test('only unknown even feature bits are an obstacle', () => {
  expect(unknownRequiredFeatures([...Object.values(Feature), 6, 7, 100, 101])).toEqual([6, 100]);
});

test('every code has words of its own', () => {
  expect(new Set(Object.values(Code).map(describeCode)).size).toBe(12);
  expect(describeCode(72)).toBe('sequence number out of order');
  expect(describeCode(99)).toBe('unknown code 99');
});
