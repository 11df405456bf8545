import { expect, test } from 'vitest';
import { makeAppointment, penaltyFault, TeosClient } from '../../src/client/index.js';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { parseDisplayHash } from '../../wire/hash.js';
import { LIMITS } from '../../wire/penalty-check.js';
import { unknownSpend } from '../support/penalties.js';
import { mockTeos, newKey } from './mock-towers.js';
import { somePenalty } from './samples.js';

async function failureOf(intercept, options = {}) {
  const tower = Object.assign(await mockTeos(), { intercept });
  const client = new TeosClient({ tower: tower.address, secretKey: newKey().secretKey, ...options });
  return client.addAppointment(makeAppointment(somePenalty())).catch((error) => error);
}

test.each([
  ['rust', 'b4a11e76c7115e2cd79526f3543e6bec', '29e0cde9a4ff8378bfcbbed8d0428b9b21ace846'],
  ['python', 'd6ac4a5e61657c4c604dcde855a1db74', '557944125cc6b9221d9ede9bef6909792a006d1d'],
])('makes the %s appointment', (dialect, locator, blob) => {
  const breachTxid = parseDisplayHash('d6ac4a5e61657c4c604dcde855a1db74ec6b3e54f32695d72c5e11c7761ea1b4');
  const made = makeAppointment(
    { breachTxid, penaltyTx: Buffer.from('deadbeef', 'hex'), toSelfDelay: 42 },
    dialect,
  );
  expect([made.locator.toString('hex'), made.encryptedBlob.toString('hex')]).toEqual([locator, blob]);
});

test('tells a penalty that cannot punish its breach', () => {
  const { breach, justice } = makeRevokedState();
  const penalty = { breachTxid: breach.txid, penaltyTx: justice.raw, toSelfDelay: 144 };
  expect(penaltyFault(penalty)).toBeUndefined();
  expect(penaltyFault({ ...penalty, breachTxid: Buffer.from(breach.txid).reverse() })).toMatch(
    'spends no output',
  );
  expect(penaltyFault({ ...penalty, penaltyTx: Buffer.from('deadbeef', 'hex') })).toMatch(
    'not a transaction',
  );
});

test("finds no fault in a penalty that is only past this tower's own limits", () => {
  const txid = Buffer.alloc(32, 1);
  const inputs = Array.from({ length: LIMITS.inputs + 1 }, (_, index) => ({ txid, index, value: 1000n }));
  const penaltyTx = unknownSpend(inputs).raw;
  expect(penaltyFault({ breachTxid: txid, penaltyTx, toSelfDelay: 144 })).toBeUndefined();
});

test.each([
  [401, { error_code: 7 }, 'SubscriptionError', false],
  [400, { error_code: -8 }, 'SubscriptionError', false],
  [503, { error_code: 7 }, 'TowerError', false],
  [503, { error_code: 32 }, 'TowerError', false],
  [503, { error: 'python has no code for this' }, 'TowerError', false],
  [400, { error_code: 255 }, 'TowerError', false],
  [502, '<html>Bad gateway</html>', 'TowerError', false],
  [302, '', 'TowerError', false],
  [400, { error_code: 35 }, 'TowerError', true],
  [400, { error_code: -5 }, 'TowerError', true],
  [413, 'too large', 'TowerError', true],
])('HTTP %i with %j is a %s, permanent: %s', async (status, body, name, permanent) => {
  expect(await failureOf(() => [status, body])).toMatchObject({ name, permanent });
});

const receipt =
  (changes) =>
  (_, { appointment }) => [
    200,
    {
      locator: appointment.locator,
      start_block: 1,
      signature: '',
      available_slots: 1,
      subscription_expiry: 1,
      ...changes,
    },
  ];

test.each([
  ['is not JSON', () => [200, 'ok'], 'it is not JSON'],
  ['is null', () => [200, 'null'], 'malformed'],
  ['lacks a field', receipt({ start_block: undefined }), 'start_block: is missing'],
  ['has a negative number', receipt({ available_slots: -1 }), 'available_slots'],
  ['is for another locator', receipt({ locator: '00'.repeat(16) }), 'another locator'],
  ['has no usable signature', receipt({ signature: 'y'.repeat(104) }), 'malformed'],
  ['is too long', () => [200, ' '.repeat(70_000)], 'longer than 65536 bytes'],
  [
    'breaks off',
    (_, __, response) => !!response.writeHead(200).write('{', () => response.destroy()),
    'hung up',
  ],
])('a reply that %s is a passing failure', async (_, intercept, words) => {
  const error = await failureOf(intercept);
  expect(error).toMatchObject({
    name: 'TowerError',
    permanent: false,
    message: expect.stringContaining(words),
  });
});

test('a reply that drips for ever is cut off', async () => {
  const drip = (_, __, response) => {
    const timer = setInterval(() => response.write(' '), 10);
    return !!response.on('close', () => clearInterval(timer));
  };
  expect((await failureOf(drip, { timeoutMs: 300 })).message).toMatch('no answer in 0.3 s');
});

test("a tower's words are shortened, and cannot drive a terminal", async () => {
  const { message } = await failureOf(() => [400, { error_code: 1, error: `\x1b[2J\n${'x'.repeat(5000)}` }]);
  expect(message).toContain(String.raw`\u001b[2J\u000a`);
  expect(message.length).toBeLessThan(300);
});

test('an https tower is never spoken to in the clear', async () => {
  const tower = await mockTeos();
  const client = new TeosClient({ tower: { ...tower.address, tls: true }, secretKey: newKey().secretKey });
  await expect(client.register()).rejects.toMatchObject({ step: 'request', permanent: false });
  expect(tower.requests).toEqual([]);
});
