// Any bytes as a peer's stream. How they are cut changes nothing, and what comes out is what went in.
import assert from 'node:assert/strict';
import { WireError } from '../../wire/errors.js';
import { encodeFrame, FrameReader, MAX_PAYLOAD_SIZE } from '../../wire/peer-frames.js';
import { times } from '../large-transactions.js';
import { type Target, unlessRefused } from '../target.js';

// An empty frame is 24 bytes, and costs a double hash.
const SMALLEST_PARTS = { microsPerByte: 3 };

const frame = (name: string, size: number) => encodeFrame('regtest', name, Buffer.alloc(size, 1));

function read(stream: Buffer, chunkSize: number) {
  const reader = new FrameReader('regtest', (name) => name !== 'skipped');
  const frames = [];
  const isAccepted = unlessRefused(
    () => {
      for (let at = 0; at < stream.length; at += chunkSize)
        for (const each of reader.read(stream.subarray(at, at + chunkSize))) frames.push(each);
      return true;
    },
    WireError,
    SMALLEST_PARTS,
  );
  return { frames, isAccepted: isAccepted === true };
}

/** The last byte gives the size of the chunks. */
export const target: Target = {
  seeds: [Buffer.concat([frame('verack', 0), frame('skipped', 30), frame('ping', 8)])],
  maxSize: 2048,
  large: {
    maxSize: MAX_PAYLOAD_SIZE + 24,
    inputs: () => [frame('block', MAX_PAYLOAD_SIZE), Buffer.concat(times(10_000, () => frame('verack', 0)))],
  },
  run(input) {
    const whole = read(input, Infinity);
    const cut = read(input, (input.at(-1) ?? 0) + 1 + (input.length >> 10));
    assert.deepEqual(cut, whole);
    let at = 0;
    for (const { name, payload } of whole.frames) {
      const bytes = encodeFrame('regtest', name, payload);
      at = input.indexOf(bytes, at) + bytes.length;
      assert(at >= bytes.length);
    }
    return whole.isAccepted && whole.frames.length > 0;
  },
};
