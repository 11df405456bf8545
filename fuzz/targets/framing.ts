// A stream of frames, cut and damaged at any byte. Exactly the frames before the damage must come out.
import assert from 'node:assert/strict';
import { ByteQueue } from '../../wire/byte-queue.js';
import { MAX_MESSAGE_SIZE, Transport } from '../../wire/transport.js';
import { metered } from '../meter.js';
import { type Target, unlessRefused } from '../target.js';

const key = Buffer.alloc(32, 1);
const newTransport = () => new Transport({ chainingKey: key, sendKey: key, receiveKey: key });

const [SEND, SEND_LARGE, DELIVER, DAMAGE] = [0, 1, 2, 3];

const MOST_STEPS = 64;
const LARGEST = 4 * MAX_MESSAGE_SIZE;

/** The first two bytes give the size of the frames and of the chunks, from the least to the most there is. */
function stream(payload: Buffer): boolean {
  const frameSize = Math.min(MAX_MESSAGE_SIZE, 32 << (payload[0] % 12));
  const chunkSize = 1 << (payload[1] % 21);
  const [sender, receiver, queue] = [newTransport(), newTransport(), new ByteQueue()];
  const frames: Buffer[] = [];
  for (let at = 0; at < payload.length; at += frameSize)
    frames.push(sender.encrypt(payload.subarray(at, at + frameSize)));
  const bytes = Buffer.concat(frames);
  const received: Buffer[] = [];
  const receive = () => {
    for (let at = 0; at < bytes.length; at += chunkSize) {
      queue.push(bytes.subarray(at, at + chunkSize));
      for (let message; (message = receiver.read(queue));) received.push(message);
    }
  };
  // A chunk may be one byte.
  metered(receive, { microsPerByte: 10 });
  assert(Buffer.concat(received).equals(payload));
  return true;
}

/** The input is a list of two-byte steps: what to do, and an amount. A longer one is itself streamed. */
export const target: Target = {
  seeds: [Buffer.from([SEND, 5, DELIVER, 17, SEND_LARGE, 3, DELIVER, 1, DELIVER, 200, SEND, 0])],
  maxSize: 2 * MOST_STEPS,
  large: {
    maxSize: LARGEST,
    inputs: () =>
      [
        [0, 0],
        [0, 20],
        [11, 0],
        [11, 20],
      ].map((sizes) => Buffer.concat([Buffer.from(sizes)], LARGEST)),
  },
  run(input) {
    if (input.length > 2 * MOST_STEPS) return stream(input);
    const [sender, receiver, queue] = [newTransport(), newTransport(), new ByteQueue()];
    const sent: { message: Buffer; end: number }[] = [];
    const received: Buffer[] = [];
    let underway = Buffer.alloc(0);
    let delivered = 0;
    let firstDamage = Infinity;
    let isRefused = false;

    const deliver = (size: number) => {
      const chunk = underway.subarray(0, size);
      underway = underway.subarray(chunk.length);
      delivered += chunk.length;
      queue.push(chunk);
      const drain = () => {
        for (let message; (message = receiver.read(queue));) received.push(message);
        return true;
      };
      isRefused = !unlessRefused(drain);
    };

    for (let at = 0; at + 1 < input.length; at += 2) {
      const [step, amount] = [input[at] % 4, input[at + 1]];
      if (step === DELIVER) deliver(amount);
      else if (step !== DAMAGE) {
        const message = Buffer.alloc(step === SEND ? amount : 9 * amount, at);
        underway = Buffer.concat([underway, sender.encrypt(message)]);
        sent.push({ message, end: delivered + underway.length });
      } else if (amount < underway.length) {
        // At most 64 steps of one cannot bring a byte back to its value.
        underway[amount]++;
        firstDamage = Math.min(firstDamage, delivered + amount);
      }
    }
    deliver(underway.length);

    const intact = sent.filter(({ end }) => end <= firstDamage).map(({ message }) => message);
    assert.deepEqual(received, intact);
    assert.equal(isRefused, firstDamage !== Infinity);
    return !isRefused;
  },
};
