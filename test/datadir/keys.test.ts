import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { importKey, inviteKey, loadKeyring } from '../../src/datadir/keys.js';
import { temporaryDirectory } from '../support/services.js';

const secret = (byte) => Buffer.alloc(32, byte);

test('processes that race to make the key end up with one', async () => {
  const folder = temporaryDirectory();
  const keyrings = await Promise.all([1, 2, 3, 4].map(() => loadKeyring(folder)));
  expect(new Set(keyrings.map(({ tower }) => tower.publicKey.toString('hex'))).size).toBe(1);
});

// Clients hold these keys' public halves, so the derivation can never change. The values are from OpenSSL's HKDF.
test('derived keys are fixed by the tower key', async () => {
  const folder = temporaryDirectory();
  writeFileSync(join(folder, 'tower.key'), `${'01'.repeat(32)}\r\n`);
  const { tower, teos } = await loadKeyring(folder);
  expect(teos[0].secretKey.toString('hex')).toBe(
    'a070b69b6f3cee5988b8c0d690ebd9a4272065f93192eadf9ea789a3f24ee731',
  );
  expect(inviteKey(tower, secret(2)).secretKey.toString('hex')).toBe(
    'c8193622739ad918c51d3ca149687b11d0dcfdfd1f5882acc54cc3a78ec9b44c',
  );
});

test('imported keys are kept once, and the latest teos key comes first', async () => {
  const folder = temporaryDirectory();
  const added = [];
  for (const [protocol, byte] of [
    ['lnd', 1],
    ['lnd', 1],
    ['teos', 2],
    ['teos', 3],
  ]) {
    added.push(await importKey(folder, protocol, secret(byte)));
  }
  expect(added).toEqual([true, false, true, true]);
  const { importedLnd, teos } = await loadKeyring(folder);
  expect(importedLnd.map(({ secretKey }) => secretKey)).toEqual([secret(1)]);
  expect(teos.map(({ secretKey }) => secretKey)).toEqual([secret(3), secret(2), expect.any(Buffer)]);
});
