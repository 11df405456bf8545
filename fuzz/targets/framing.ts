// A stream of frames, cut and damaged at any byte. Exactly the frames before the damage must come out.
import assert from 'node:assert/strict';
import { ByteQueue } from '../../wire/byte-queue.js';
import { Transport } from '../../wire/transport.js';
import { type Target, unlessRefused } from '../target.js';

const key = Buffer.alloc(32, 1);
const newTransport = () => new Transport({ chainingKey: key, sendKey: key, receiveKey: key });

const [SEND, SEND_LARGE, DELIVER, DAMAGE] = [0, 1, 2, 3];

/** The input is a list of two-byte steps: what to do, and an amount. */
export const target: Target = {
  seeds: [Buffer.from([SEND, 5, DELIVER, 17, SEND_LARGE, 3, DELIVER, 1, DELIVER, 200, SEND, 0])],
  maxSize: 128,
  run(input) {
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
