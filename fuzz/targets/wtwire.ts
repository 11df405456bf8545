// Any bytes as a wtwire message. What decodes must encode to bytes that decode to the same.
import assert from 'node:assert/strict';
import { decodeMessage, encodeMessage } from '../../wire/messages.js';
import { SAMPLE_MESSAGES } from '../../test/wire/samples.js';
import { type Target, unlessRefused } from '../target.js';

export const target: Target = {
  seeds: SAMPLE_MESSAGES.map(({ message }) => encodeMessage(message)),
  maxSize: 2048,
  run(input) {
    const message = unlessRefused(() => decodeMessage(input));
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
