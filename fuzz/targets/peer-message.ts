// Any bytes as the payload of each message that a tower reads. What decodes must encode to the same.
import assert from 'node:assert/strict';
import { isIP } from 'node:net';
import * as messages from '../../wire/peer-messages.js';
import { addressesPayload, headersPayload } from '../../test/support/scripted-peer.js';
import { times } from '../large-transactions.js';
import { type Target, unlessRefused } from '../target.js';

const KINDS = [
  [messages.decodeVersion, messages.encodeVersion],
  [messages.decodeInventory, messages.encodeInventory],
  [messages.decodeHeaders, headersPayload],
  [messages.decodeAddresses, addressesPayload],
  [messages.decodeNumber, (number: bigint) => Buffer.from(BigUint64Array.of(number).buffer)],
];

const samples = (share: number) =>
  [
    { services: 9, time: 1n, nonce: 2n, userAgent: '/a/', height: 3, relays: true },
    times(Math.ceil(50_000 * share), () => ({ type: 2, hash: Buffer.alloc(32, 1) })),
    times(Math.ceil(2000 * share), () => Buffer.alloc(80, 1)),
    times(Math.ceil(1000 * share) + Number(share < 1), (at) => ({
      host: at % 2 ? '192.0.2.1' : '2001:db8:0:0:0:0:0:1',
      port: 1,
    })),
    5n,
  ].map((value, kind) => Buffer.concat([Buffer.of(kind), KINDS[kind][1](value)]));

/** The first byte gives the kind. */
export const target: Target = {
  seeds: samples(1 / 25_000),
  maxSize: 2048,
  large: { maxSize: 1_800_004, inputs: () => samples(1) },
  run(input) {
    const [decode, encode] = KINDS[(input[0] ?? 0) % KINDS.length];
    const value = unlessRefused(() => decode(input.subarray(1)));
    if (value === undefined) return false;
    if (decode === messages.decodeAddresses) assert(value.every(({ host }) => isIP(host)));
    const encoded = encode(value);
    // The others have fields that are not kept.
    if (decode === messages.decodeVersion || decode === messages.decodeAddresses)
      assert.deepEqual(decode(encoded), value);
    else assert(encoded.equals(input.subarray(1)));
    return true;
  },
};
