import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadOnionKey } from '../../src/tor/onion-key.js';
import { temporaryDirectory } from '../support/services.js';

function paths() {
  const folder = temporaryDirectory();
  return { ours: join(folder, 'regtest/onion.key'), lnds: join(folder, 'v3_onion_private_key') };
}

test("a new key is private, stays the same, and puts nothing in lnd's folder", async () => {
  const { ours, lnds } = paths();
  const key = await loadOnionKey(ours, lnds);
  expect(key.hostname).toMatch(/^[a-z2-7]{55}d\.onion$/);
  expect(statSync(ours).mode & 0o777).toBe(0o600);
  expect(await loadOnionKey(ours, undefined)).toEqual(key);
  expect(existsSync(lnds)).toBe(false);
});

test("lnd's key is copied and left as it was", async () => {
  const { ours, lnds } = paths();
  const key = await loadOnionKey(lnds, undefined);
  expect(await loadOnionKey(ours, lnds)).toEqual(key);
  expect(await loadOnionKey(ours, undefined)).toEqual(key);
  expect(readFileSync(lnds, 'utf8')).toBe(key.secret);
});

test.each(['', 'RSA1024:AAAA', 'ED25519-V3:AAAA', `ED25519-V3:${'A'.repeat(86)}==`, '\x01\x02encrypted'])(
  'the unusable key %j is refused, not replaced',
  async (content) => {
    const { ours, lnds } = paths();
    writeFileSync(lnds, content);
    await expect(loadOnionKey(lnds, undefined)).rejects.toThrow('does not hold a v3 onion key');
    await expect(loadOnionKey(ours, lnds)).rejects.toThrow(lnds);
    expect([existsSync(ours), readFileSync(lnds, 'utf8')]).toEqual([false, content]);
  },
);
