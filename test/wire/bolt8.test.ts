import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { keyPair } from '../../wire/curve.js';
import { answerActOne, HandshakeError, startHandshake } from '../../wire/handshake.js';
import { Transport } from '../../wire/transport.js';
import { ByteQueue } from '../../wire/byte-queue.js';
import { fromHex } from './vectors.js';

const FILE = new URL('../../../shared/vectors/bolt8.json', import.meta.url);
const cases = existsSync(FILE) ? JSON.parse(readFileSync(FILE, 'utf8')).cases : [];
const HELLO = Buffer.from('hello');
const FAULTS = {
  READ_FAILED: 'size',
  BAD_VERSION: 'version',
  BAD_PUBKEY: 'key',
  BAD_TAG: 'tag',
  BAD_CIPHERTEXT: 'tag',
};

const valuesOf = (steps, label) => steps.filter(([name]) => name === label).map(([, value]) => value);
const bytesOf = (steps, label) => valuesOf(steps, label).map(fromHex);

/** Adds each act that our side sends to `sent`. */
function play(steps, sent) {
  const [[secretKey], [ephemeral], [remoteKey], inputs] = ['ls.priv', 'e.priv', 'rs.pub', 'input'].map(
    (label) => bytesOf(steps, label),
  );
  if (remoteKey) {
    const started = startHandshake(keyPair(secretKey), remoteKey, () => keyPair(ephemeral));
    sent.push(started.actOne);
    const { actThree, transport } = started.readActTwo(inputs[0]);
    sent.push(actThree);
    return transport;
  }
  const answered = answerActOne([keyPair(secretKey)], inputs[0], () => keyPair(ephemeral));
  sent.push(answered.actTwo);
  return answered.readActThree(inputs[1]).transport;
}

describe("BOLT 8's test vectors", () => {
  test('are all there', ({ skip }) => {
    skip(cases.length === 0, '../shared/vectors/bolt8.json is absent');
    expect(cases).toHaveLength(16);
  });

  test.for(cases.filter(({ name }) => !name.includes('message')))('$name', ({ steps }) => {
    const outputs = valuesOf(steps, 'output');
    const ending = outputs.pop();
    const sent = [];
    const failure = /^ERROR \(ACT(\d)_([A-Z_]+)/.exec(ending);
    if (failure) {
      const error = new HandshakeError(Number(failure[1]), FAULTS[failure[2]]);
      expect(() => play(steps, sent)).toThrow(error);
    } else {
      const [names, keys] = ending.split('=').map((list) => list.split(',').map((item) => item.trim()));
      const [sk, rk] = ['sk', 'rk'].map((name) => fromHex(keys[names.indexOf(name)]));
      const peer = new Transport({
        chainingKey: bytesOf(cases.at(-1).steps, 'ck')[0],
        sendKey: rk,
        receiveKey: sk,
      });
      const transport = play(steps, sent);
      const queue = new ByteQueue();
      for (let count = 0; count < 501; count++) {
        queue.push(transport.encrypt(HELLO));
        queue.push(peer.encrypt(peer.read(queue)));
        expect(transport.read(queue)).toEqual(HELLO);
      }
    }
    expect(sent).toEqual(outputs.map(fromHex));
  });

  test.for(cases.filter(({ name }) => name.includes('message')))('$name', ({ steps }) => {
    const [[chainingKey], [sendKey], [receiveKey]] = ['ck', 'sk', 'rk'].map((label) => bytesOf(steps, label));
    const transport = new Transport({ chainingKey, sendKey, receiveKey });
    const frames = Array.from({ length: 1002 }, () => transport.encrypt(HELLO).toString('hex'));
    const expected = steps.filter(([label]) => label.startsWith('output'));
    expect(expected.map(([label]) => [label, frames[label.split(' ')[1]]])).toEqual(expected);
  });
});
