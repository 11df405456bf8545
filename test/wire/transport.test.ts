import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ByteQueue } from '../../wire/byte-queue.js';
import { WireError } from '../../wire/errors.js';
import { Transport } from '../../wire/transport.js';
import { bytes, check, flipBit } from './properties.js';

const key = Buffer.alloc(32, 7);
const newTransport = () => new Transport({ chainingKey: key, sendKey: key, receiveKey: key });

function queueOf(...chunks) {
  const queue = new ByteQueue();
  for (const chunk of chunks) queue.push(chunk);
  return queue;
}

describe('Transport', () => {
  test('reads frames that are split at any byte', () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
    const property = fc.property(fc.array(bytes(0, 400)), sizes, (messages, chunkSizes) => {
      const [sender, receiver, queue, received] = [newTransport(), newTransport(), queueOf(), []];
      const stream = Buffer.concat(messages.map((message) => sender.encrypt(message)));
      for (let at = 0, turn = 0; at < stream.length; turn++) {
        queue.push(stream.subarray(at, (at += chunkSizes[turn % chunkSizes.length])));
        for (let message; (message = receiver.read(queue));) received.push(message);
      }
      expect(received).toEqual(messages);
    });
    check(property, 100);
  });

  test('changes its key after 500 messages, and the reader follows', () => {
    const otherChain = new Transport({ chainingKey: Buffer.alloc(32), sendKey: key, receiveKey: key });
    const [sender, receiver] = [newTransport(), newTransport()];
    for (let count = 0; count < 1100; count++) {
      const message = Buffer.from(String(count));
      const frame = sender.encrypt(message);
      expect(frame.equals(otherChain.encrypt(message))).toBe(count < 500);
      expect(receiver.read(queueOf(frame))).toEqual(message);
    }
  });

  test('carries 65,535 bytes, and is unharmed by the refusal of more', () => {
    const sender = newTransport();
    expect(() => sender.encrypt(Buffer.alloc(65_536))).toThrow(WireError);
    expect(newTransport().read(queueOf(sender.encrypt(Buffer.alloc(65_535))))).toHaveLength(65_535);
  });

  test('refuses a message over the limit from its header alone', () => {
    const frame = newTransport().encrypt(Buffer.alloc(101));
    expect(() => newTransport().read(queueOf(frame.subarray(0, 18)), 100)).toThrow(
      /101 bytes is over the limit/,
    );
    expect(newTransport().read(queueOf(frame), 101)).toHaveLength(101);
  });

  test('reads nothing more after a damaged frame', () => {
    const property = fc.property(bytes(0, 20), fc.nat(54 * 8), (message, bit) => {
      const [sender, receiver] = [newTransport(), newTransport()];
      const queue = queueOf(flipBit(sender.encrypt(message), bit), sender.encrypt(message));
      expect(() => receiver.read(queue)).toThrow(WireError);
      expect(() => receiver.read(queue)).toThrow(WireError);
    });
    check(property);
  });
});

describe('ByteQueue', () => {
  test('gives the pushed bytes in order, and never changes what it gave', () => {
    const property = fc.property(
      fc.array(fc.oneof(bytes(0, 1500), fc.nat(2000)), { size: 'medium', maxLength: 30 }),
      (steps) => {
        const [queue, taken] = [queueOf(), []];
        let held = 0;
        for (const step of steps) {
          if (typeof step === 'number') {
            const piece = queue.take(step);
            expect(piece?.length).toBe(step <= held ? step : undefined);
            if (piece) taken.push(piece);
            held -= piece?.length ?? 0;
          } else {
            queue.push(Buffer.from(step));
            held += step.length;
          }
          expect(queue.length).toBe(held);
        }
        const pushed = Buffer.concat(steps.filter((step) => typeof step !== 'number'));
        expect(Buffer.concat([...taken, queue.take(held)]).equals(pushed)).toBe(true);
      },
    );
    check(property, 50);
  });

  test('does not copy when one chunk serves', () => {
    const chunk = new Uint8Array(5000);
    const queue = queueOf(chunk);
    expect(queue.take(4990).buffer).toBe(chunk.buffer);
    expect(queue.take(10).buffer).toBe(chunk.buffer);
  });

  test('keeps bytes that come one at a time in one small allocation', () => {
    const queue = queueOf(...Array.from({ length: 10_000 }, () => new Uint8Array(1)));
    expect(queue.take(1).buffer.byteLength).toBeLessThanOrEqual(20_000);
  });

  test('lets go of a large chunk while it waits', () => {
    const queue = queueOf(new Uint8Array(65_536));
    queue.take(65_530);
    expect(queue.take(18)).toBeUndefined();
    expect(queue.take(6).buffer.byteLength).toBe(6);
  });

  test.for([-1, 0.5, NaN])('refuses to take %s bytes', (size) => {
    expect(() => queueOf(key).take(size)).toThrow(WireError);
  });
});
