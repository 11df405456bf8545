import { execFileSync } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { nobleCipher, sodiumCipher } from '../../wire/cipher-backends.js';
import { open } from '../../wire/cipher.js';
import { bytes, check, flipBit } from './properties.js';

const sodium = sodiumCipher();

function sealWithOpenSsl({ key, nonce, associatedData, plaintext }) {
  const cipher = createCipheriv('chacha20-poly1305', key, nonce, { authTagLength: 16 });
  if (associatedData) cipher.setAAD(associatedData);
  return Buffer.concat([cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
}

const samples = fc.record({
  key: bytes(32),
  nonce: bytes(12),
  associatedData: fc.option(bytes(0, 32), { nil: undefined }),
  plaintext: fc.oneof(bytes(0, 2), bytes(0, 400), bytes(0, 70_000)),
});

describe.for([
  ['libsodium', sodium],
  ['noble', nobleCipher],
])('%s', ([, backend]) => {
  beforeEach(({ skip }) => skip(!backend, 'the addon has no build for this machine'));
  const cipherFor = ({ key, nonce, associatedData }) => backend(key, nonce, associatedData);

  test('agrees with OpenSSL both ways', () => {
    check(
      fc.property(samples, (sample) => {
        const sealed = sealWithOpenSsl(sample);
        expect(sealed.equals(cipherFor(sample).encrypt(sample.plaintext))).toBe(true);
        // All of its memory: a plaintext shares none.
        expect(sample.plaintext.equals(new Uint8Array(open(cipherFor(sample), sealed).buffer))).toBe(true);
      }),
    );
  });

  test('opens nothing that was changed or cut short', () => {
    check(
      fc.property(samples, fc.nat(), (sample, place) => {
        const sealed = sealWithOpenSsl(sample);
        const opened = [
          open(cipherFor(sample), flipBit(sealed, place)),
          open(cipherFor(sample), sealed.subarray(0, place % sealed.length)),
          open(cipherFor({ ...sample, key: flipBit(sample.key, place) }), sealed),
          open(cipherFor({ ...sample, nonce: flipBit(sample.nonce, place) }), sealed),
          open(cipherFor({ ...sample, associatedData: Buffer.alloc(33) }), sealed),
        ];
        expect(opened).toEqual(Array(5).fill(undefined));
      }),
    );
  });
});

test('a process in which no addon loads still has the cipher', () => {
  const program = `
    const { aead } = await import('./dist/wire/cipher.js');
    process.stdout.write(aead(Buffer.alloc(32), 0).encrypt(Buffer.from('hello')));`;
  expect(execFileSync(process.execPath, ['--no-addons', '--input-type=module', '-e', program])).toEqual(
    sealWithOpenSsl({ key: Buffer.alloc(32), nonce: Buffer.alloc(12), plaintext: Buffer.from('hello') }),
  );
});
