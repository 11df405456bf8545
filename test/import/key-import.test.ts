import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { HDKey } from '@scure/bip32';
import { describe, expect, test } from 'vitest';
import { deriveTowerKey, rootOfExtendedKey } from '../../src/import/lnd-key.js';
import { loadKeyring } from '../../src/datadir/keys.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
// Throw-away seeds, each with a leading zero byte in another key on the path. btcwallet gave the public keys.
import SEEDS from '../fixtures/tower-seeds.json';
import { MAIN } from '../support/command.js';
import { requirePrograms } from '../support/peers/in-test.js';
import { temporaryDirectory } from '../support/services.js';
import { newHome } from './importing.js';

const [WITH_PASSPHRASE, SEED] = SEEDS;
const publicHex = (secretKey) => keyPair(secretKey).publicKey.toString('hex');

test.each(SEEDS)("derives lnd's tower key when the leading zero is in: $leadingZeroIn", (seed) => {
  const root = rootOfExtendedKey(seed.tprv);
  expect(publicHex(deriveTowerKey(root, true))).toBe(seed.mainnet);
  expect(publicHex(deriveTowerKey(root, false))).toBe(seed.regtest);
  const standard = Buffer.from(new HDKey(root).derive("m/1017'/1'/9'/0/0").publicKey).toString('hex');
  expect(standard === seed.regtest).toBe(seed.leadingZeroIn !== 'purpose');
});

async function keyImport(input, args = []) {
  const home = await newHome({ embedded: true });
  return { home, ...(await home.run(['key', 'import', ...args], input)) };
}

describe('bartizan key import', () => {
  const numbered = WITH_PASSPHRASE.words
    .split(' ')
    .map((word, index) => `${index + 1}. ${word}${index % 4 === 3 ? '\n' : '  '}`);
  const printed = `-----BEGIN LND CIPHER SEED-----\n${numbered.join('')}-----END LND CIPHER SEED-----\n`;

  test.each([
    ['a seed', SEED.words.toUpperCase(), SEED],
    [
      'a seed as lncli prints it, and its passphrase',
      `${printed}${WITH_PASSPHRASE.passphrase}\r\n`,
      WITH_PASSPHRASE,
    ],
    ['a root key', `${SEED.tprv}\n`, SEED],
  ])('stores only the key derived from %s', async (_, input, { regtest }) => {
    const { home, stdout } = await keyImport(input, ['--expect', `${regtest}@tower.example:9911`]);
    expect(stdout).toContain(regtest);
    expect(readdirSync(home.networkDir, { recursive: true })).toEqual(['keys', 'keys/lnd-0001.key']);
    const path = join(home.networkDir, 'keys/lnd-0001.key');
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(publicHex(Buffer.from(/^([0-9a-f]{64})\n$/.exec(readFileSync(path, 'utf8'))[1], 'hex'))).toBe(
      regtest,
    );
  });

  test('takes a pasted seed at a terminal, and shows none of it', async (context) => {
    context.skip(process.platform !== 'linux', "needs util-linux's script");
    requirePrograms(context, 'script');
    const { flags } = await newHome({ embedded: true });
    const command = [process.execPath, MAIN, 'key', 'import', ...flags].map((word) => `'${word}'`).join(' ');
    const terminal = spawn('script', ['-qec', command, '/dev/null']);
    let screen = '';
    terminal.stdout.on('data', (text) => (screen += text));
    await once(terminal.stdout, 'data');
    terminal.stdin.write(`${printed}${WITH_PASSPHRASE.passphrase}\n`.replaceAll('\n', '\r'));
    await once(terminal, 'close');
    expect(screen).toContain(WITH_PASSPHRASE.regtest);
    expect(screen).not.toMatch(/warfare|unhappy|pässe/);
  });

  test('--out carries just the key from an offline machine, and a repeat adds nothing', async () => {
    const path = join(temporaryDirectory(), 'old-tower.key');
    const offline = await keyImport(SEED.words, ['--out', path]);
    expect(existsSync(offline.home.networkDir)).toBe(false);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    const key = readFileSync(path, 'utf8');
    expect(offline.stdout + offline.stderr).not.toContain(key.trim());
    const { home, stdout } = await keyImport(key, ['--json']);
    expect(JSON.parse(stdout)).toEqual({ pubkey: SEED.regtest, protocol: 'lnd', added: true });
    expect((await home.run(['key', 'import'], key)).stdout).toContain('already had');
    expect((await loadKeyring(home.networkDir)).importedLnd).toHaveLength(1);
  });

  const hex = randomSecretKey().toString('hex');
  const child = HDKey.fromMasterSeed(Buffer.alloc(16)).deriveChild(1);
  test.each([
    ['no input', '', [], /expected a key/],
    ['a short key', hex.slice(2), [], /this has 62/],
    ['a key beyond the curve', 'f'.repeat(64), [], /not a valid secret key/],
    ['a secret as an argument', '', [hex], /never taken as an argument/],
    ['another key than expected', hex, ['--expect', SEED.regtest], /Nothing was stored/],
    ['the wrong network', SEED.tprv, ['--expect', SEED.mainnet], /tower on mainnet, not on regtest/],
    ['a misspelt word', SEED.words.replace('comic', 'comet'), [], /not an lnd seed/],
    ['a missing passphrase', WITH_PASSPHRASE.words, [], /has a passphrase/],
    ['a public extended key', child.publicExtendedKey, [], /not an extended private key/],
    ['a key below the root', child.privateExtendedKey, [], /depth 1/],
  ])('refuses %s, stores nothing and repeats no secret', async (_, input, args, message) => {
    const { home, code, stdout, stderr } = await keyImport(input, args);
    expect([code, stdout, stderr]).toEqual([1, '', expect.stringMatching(message)]);
    expect(stderr).not.toContain((input || hex).slice(4, 24));
    expect(readdirSync(home.datadir)).toEqual([]);
  });
});
