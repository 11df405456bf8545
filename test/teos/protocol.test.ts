import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { openAppointment } from '../../src/teos/penalty.js';
import { teosProtocol } from '../../src/teos/protocol.js';
import { breachLocator, encryptPenalty } from '../../wire/teos.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';
import { outcomesFor } from '../support/watching.js';
import { testTeos } from './support.js';

function spending(txid, { index = 0 } = {}) {
  const inputs = [{ txid, index, sequence: 0, script: Buffer.alloc(0), witness: [] }];
  const outputs = [{ value: 1000n, script: Buffer.from([0x51]) }];
  return parseTransaction(serializeTransaction({ version: 2, lockTime: 0, inputs, outputs }));
}

const breach = spending(randomBytes(32));
const open = (raw, txid = breach.txid) =>
  openAppointment('rust', encryptPenalty('rust', raw, txid), breach, true);

test('only a transaction that spends the breach is a penalty', async () => {
  const penalty = spending(breach.txid);
  expect(await open(penalty.raw)).toEqual({ penalty, isChecked: false });
  expect((await open(penalty.raw, randomBytes(32))).invalid).toMatch('does not decrypt');
  expect(await open(Buffer.concat([penalty.raw, Buffer.alloc(1)]))).toHaveProperty('invalid');
  expect((await open(spending(randomBytes(32)).raw)).invalid).toMatch('does not spend the breach');
  expect((await open(spending(breach.txid, { index: 1 }).raw)).invalid).toMatch('does not have');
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
  const hints = [...protocol.hintsOf(breach.txid)];
  expect((await protocol.listFirst([...protocol.hintsOf(randomBytes(32)), ...hints])).crowded).toEqual(hints);
  expect(await protocol.listFirst([])).toEqual({ blobs: [], crowded: [] });
  const claims = (await outcomesFor(protocol, breach)).map(({ owner, penalty }) => [
    owner.toString('hex'),
    penalty?.txid,
  ]);
  expect(claims).toHaveLength(40);
  expect(new Map(claims)).toEqual(expected);
});
