// Any bytes as a node's reply to getblock, in chunks of any size. How it is cut must not change what is read.
import assert from 'node:assert/strict';
import { HexResultReader } from '../../src/chain/rpc/reply-readers.js';
import { metered } from '../meter.js';
import type { Target } from '../target.js';

const LARGEST = 2_000_000;
const WELL_FORMED = /^\{"result":"([0-9a-f]*)"(,.*)$/s;

function read(reply: Buffer, chunkSize: number): { text: string; bytes: Buffer } {
  const reader = new HexResultReader();
  reader.expect(reply.length);
  for (let at = 0; at < reply.length; at += chunkSize) reader.push(reply.subarray(at, at + chunkSize));
  return { text: reader.text(), bytes: reader.bytes() };
}

const inputOf = (chunkSize: number, reply: string) =>
  Buffer.concat([Buffer.from([chunkSize - 1]), Buffer.from(reply)]);
const replyWith = (hex: string) => `{"result":"${hex}","error":null,"id":1}`;

/** The first byte gives the size of the chunks. */
export const target: Target = {
  seeds: [1, 7, 256].map((chunkSize) => inputOf(chunkSize, replyWith('00ff'.repeat(20)))),
  maxSize: 512,
  large: {
    maxSize: LARGEST,
    inputs: () =>
      [
        replyWith('ab'.repeat(LARGEST / 2 - 50)),
        `{"result":null,"error":{"code":-1,"message":"${'x'.repeat(LARGEST - 100)}"}}`,
        `{"result"${' '.repeat(LARGEST - 100)}`,
      ].map((reply) => inputOf(256, reply)),
  },
  run(input) {
    const reply = input.subarray(1);
    // Each chunk costs a call, so a long reply gets no tiny ones.
    const chunkSize = Math.max(1 + (input[0] ?? 0), reply.length >> 13);
    const { text, bytes } = metered(() => read(reply, chunkSize));
    assert.equal(text, read(reply, Math.max(1, reply.length)).text);
    const [, hex, rest] = WELL_FORMED.exec(reply.toString('latin1')) ?? [];
    if (hex === undefined) return false;
    assert.equal(text, `{"result":""${rest}`);
    assert(bytes.equals(Buffer.from(hex, 'hex')));
    return true;
  },
};
