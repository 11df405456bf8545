import { hkdfSync } from 'node:crypto';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { hkdf } from '../../wire/cipher.js';
import { curve } from '../../wire/curve.js';
import { answerActOne, ByteQueue, HandshakeError, startHandshake, WireError } from '../../wire/index.js';
import { bytes, check, fixedKeys, flipBit, keyPairs } from './properties.js';

const [client, tower] = [fixedKeys(1), fixedKeys(2)];

test('any two keys meet, and the responder learns who called', () => {
  const property = fc.property(keyPairs, keyPairs, bytes(0, 100), (caller, callee, message) => {
    const started = startHandshake(caller, callee.publicKey);
    const answered = answerActOne([callee], new Uint8Array(started.actOne));
    const { actThree, transport: ours } = started.readActTwo(new Uint8Array(answered.actTwo));
    const { remoteKey, transport: theirs } = answered.readActThree(new Uint8Array(actThree));
    expect(remoteKey).toEqual(caller.publicKey);
    const queue = new ByteQueue();
    queue.push(ours.encrypt(message));
    queue.push(theirs.encrypt(theirs.read(queue)));
    expect(ours.read(queue)).toEqual(message);
  });
  check(property, 30);
});

test('each handshake has a new ephemeral key', () => {
  const { actOne } = startHandshake(client, tower.publicKey);
  expect(startHandshake(client, tower.publicKey).actOne).not.toEqual(actOne);
  expect(answerActOne([tower], actOne).actTwo).not.toEqual(answerActOne([tower], actOne).actTwo);
});

test('among many keys the dialled one answers, and each miss costs one ECDH', ({ onTestFinished }) => {
  const keys = Array.from({ length: 100 }, (_, index) => fixedKeys(index + 1));
  const started = startHandshake(client, keys[40].publicKey);
  const ecdh = vi.spyOn(curve, 'ecdh');
  onTestFinished(() => ecdh.mockRestore());
  const answered = answerActOne(keys, started.actOne);
  expect(ecdh).toHaveBeenCalledTimes(40 + 2);
  expect(answered.localKey).toBe(keys[40]);
  expect(answered.readActThree(started.readActTwo(answered.actTwo).actThree).remoteKey).toEqual(
    client.publicKey,
  );
});

test('a bad first act names its fault', () => {
  const { actOne } = startHandshake(client, tower.publicKey);
  const refusal = (fault) => new HandshakeError(1, fault);
  expect(() => answerActOne([client], actOne)).toThrow(refusal('tag'));
  expect(() => answerActOne([], actOne)).toThrow(refusal('tag'));
  expect(() => answerActOne([tower], actOne.subarray(1))).toThrow(refusal('size'));
  expect(() => answerActOne([tower], Buffer.alloc(50, 'GET / HTTP/1.1'))).toThrow(refusal('version'));
  expect(() => answerActOne([tower], Buffer.alloc(50))).toThrow(refusal('key'));
});

test('a flipped bit in any act fails that act', () => {
  const property = fc.property(fc.constantFrom(1, 2, 3), fc.nat(66 * 8), (act, bit) => {
    const pass = (number, sent) => (number === act ? flipBit(sent, bit) : sent);
    const shake = () => {
      const started = startHandshake(client, tower.publicKey);
      const answered = answerActOne([tower], pass(1, started.actOne));
      answered.readActThree(pass(3, started.readActTwo(pass(2, answered.actTwo)).actThree));
    };
    expect(shake).toThrow(expect.objectContaining({ name: 'HandshakeError', act }));
  });
  check(property);
});

test('a finished handshake cannot give a second transport, which would repeat nonces', () => {
  const started = startHandshake(client, tower.publicKey);
  const answered = answerActOne([tower], started.actOne);
  const { actThree } = started.readActTwo(answered.actTwo);
  answered.readActThree(actThree);
  expect(() => started.readActTwo(answered.actTwo)).toThrow(HandshakeError);
  expect(() => answered.readActThree(actThree)).toThrow(HandshakeError);
});

test('a remote key off the curve is refused before anything is sent', () => {
  expect(() => startHandshake(client, Buffer.alloc(33, 5))).toThrow(
    new WireError('the remote key is not a valid compressed public key'),
  );
});

test("our HKDF equals OpenSSL's", () => {
  const property = fc.property(bytes(32), bytes(0, 32), (salt, secret) => {
    expect(Buffer.concat(hkdf(salt, secret))).toEqual(Buffer.from(hkdfSync('sha256', secret, salt, '', 64)));
  });
  check(property);
});
