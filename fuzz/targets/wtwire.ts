// Any bytes as a wtwire message. What decodes must encode to bytes that decode to the same.
import assert from 'node:assert/strict';
import { WireError } from '../../wire/errors.js';
import { decodeMessage, encodeMessage } from '../../wire/messages.js';
import { MAX_MESSAGE_SIZE } from '../../wire/transport.js';
import { SAMPLE_MESSAGES } from '../../test/wire/samples.js';
import { times } from '../large-transactions.js';
import { type Target, unlessRefused } from '../target.js';

const ROOM = MAX_MESSAGE_SIZE - 36;
// A byte of an init's features becomes up to eight numbers.
const FEATURE_BITS = { microsPerByte: 4, bytesPerByte: 64 };

export const target: Target = {
  seeds: SAMPLE_MESSAGES.map(({ message }) => encodeMessage(message)),
  maxSize: 2048,
  large: {
    maxSize: MAX_MESSAGE_SIZE,
    inputs: () =>
      [
        { type: 'init', features: times(8 * ROOM, (bit) => bit), chainHash: Buffer.alloc(32) },
        { type: 'error', code: 1, data: Buffer.alloc(ROOM) },
      ].map(encodeMessage),
  },
  run(input) {
    const message = unlessRefused(() => decodeMessage(input), WireError, FEATURE_BITS);
    if (!message) return false;
    const encoded = encodeMessage(message);
    assert.deepEqual(decodeMessage(encoded), message);
    assert(encoded.length <= input.length);
    // Only these two have a field with several spellings: padded features, and a flag that is not 1.
    if (message.type !== 'init' && message.type !== 'stateUpdate') {
      assert.deepEqual(encoded, input.subarray(0, encoded.length));
    }
    return true;
  },
};
