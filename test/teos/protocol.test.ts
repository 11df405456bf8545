import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { openAppointment } from '../../src/teos/penalty.js';
import { teosProtocol } from '../../src/teos/protocol.js';
import { breachLocator, encryptPenalty } from '../../wire/teos.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';
import { testTeos } from './support.js';

function spending(txid, { index = 0, witness = [] } = {}) {
  const inputs = [{ txid, index, sequence: 0, script: Buffer.alloc(0), witness }];
  const outputs = [{ value: 1000n, script: Buffer.from([0x51]) }];
  return parseTransaction(serializeTransaction({ version: 2, lockTime: 0, inputs, outputs }));
}

const breach = spending(randomBytes(32));
const open = (raw, { toSelfDelay = 42, txid = breach.txid } = {}) =>
  openAppointment('rust', { encryptedBlob: encryptPenalty('rust', raw, txid), toSelfDelay }, breach);

test('only a transaction that spends the breach is a penalty', () => {
  const penalty = spending(breach.txid);
  expect(open(penalty.raw).penalty.raw).toEqual(penalty.raw);
  expect(open(penalty.raw, { txid: randomBytes(32) }).invalid).toMatch('does not decrypt');
  expect(open(Buffer.concat([penalty.raw, Buffer.alloc(1)]))).toHaveProperty('invalid');
  expect(open(spending(randomBytes(32)).raw).invalid).toMatch('does not spend the breach');
  expect(open(spending(breach.txid, { index: 1 }).raw).invalid).toMatch('does not have');
});

test.for([
  ['56', 6],
  ['60', 16],
  ['0111', 17],
  ['029000', 144],
  ['02e007', 2016],
  ['03ffff00', 65_535],
])('the delay pushed as %s in the to_local script is %i, whatever was stated', ([push, delay]) => {
  const key = `21${'02'.repeat(33)}`;
  const witness = [randomBytes(71), Buffer.from([1]), Buffer.from(`63${key}67${push}b275${key}68ac`, 'hex')];
  expect(open(spending(breach.txid, { witness }).raw).csvDelay).toBe(delay);
});

test('without that script the stated delay counts, if it can be one', () => {
  const delays = [0, 20, 65_536].map(
    (toSelfDelay) => open(spending(breach.txid).raw, { toSelfDelay }).csvDelay,
  );
  expect(delays).toEqual([undefined, 20, undefined]);
});

test('a breach yields a claim for every user, in both byte orders, good blobs beside bad', async () => {
  const tower = await testTeos();
  const protocol = teosProtocol(tower.db);
  const penalty = spending(breach.txid);
  const expected = new Map();
  await Promise.all(
    Array.from({ length: 40 }, async (_, index) => {
      const dialect = index < 35 ? 'rust' : 'python';
      const user = await tower.registered(dialect);
      const isGood = index % 2 === 0;
      const blob = isGood ? encryptPenalty(dialect, penalty.raw, breach.txid) : randomBytes(9);
      await user.add({ locator: breachLocator(dialect, breach.txid), blob });
      expected.set(user.id, isGood ? penalty.txid : undefined);
    }),
  );
  const hints = protocol.hintsOf(breach.txid);
  expect(await protocol.findHeld([...protocol.hintsOf(randomBytes(32)), ...hints])).toEqual(hints);
  expect(await protocol.findHeld([])).toEqual([]);
  const claims = [];
  for await (const claim of protocol.claimsOn(breach))
    claims.push([claim.owner.toString('hex'), claim.penalty?.txid]);
  expect(claims).toHaveLength(40);
  expect(new Map(claims)).toEqual(expected);
});
