import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { parseTransaction } from '../../wire/transaction.js';
import vectors from '../fixtures/justice.json' with { type: 'json' };
import { outcomesFor } from '../support/watching.js';
import { startServer, update } from './harness.js';

const bytes = (hex) => Buffer.from(hex, 'hex');
const backupOf = (vector, seq) => update(seq, { hint: bytes(vector.hint), blob: bytes(vector.blob) });
const termsOf = ({ blobType, sweepFeeRate }) => ({ blobType, sweepFeeRate: BigInt(sweepFeeRate) });

const claimsOn = (tower, vector, maySearch = true) =>
  outcomesFor(lndProtocol(tower.db), parseTransaction(bytes(vector.breachTx)), maySearch);

test("an uploaded blob of each shape becomes lnd's justice transaction", async () => {
  const tower = await startServer();
  const protocol = lndProtocol(tower.db);
  for (const vector of vectors.slice(0, 12)) {
    const session = await tower.session().fill(0, termsOf(vector));
    await session.code(backupOf(vector, 1));
    const [hint] = protocol.hintsOf(bytes(vector.breachTxid).reverse());
    const sameHead = Buffer.concat([hint.subarray(0, 8), randomBytes(8)]);
    expect(await protocol.listFirst([randomBytes(16), sameHead, hint])).toMatchObject({
      blobs: [{ hint: bytes(vector.hint) }],
      crowded: [],
    });
    expect(await claimsOn(tower, vector)).toMatchObject([
      { owner: session.clientKey, hint, penalty: { raw: bytes(vector.justiceTx) } },
    ]);
  }
});

test('pages of junk under a hint, and a session with the wrong rate, do not hide the good blob', async () => {
  const tower = await startServer();
  const [vector] = vectors;
  const junk = await (await tower.session().fill(0)).dial();
  for (let seq = 1; seq <= 300; seq++)
    await junk.request(update(seq, { hint: bytes(vector.hint) }), 'stateUpdateReply');
  for (const sweepFeeRate of [vector.sweepFeeRate + 250, vector.sweepFeeRate]) {
    await (await tower.session().fill(0, termsOf({ ...vector, sweepFeeRate }))).code(backupOf(vector, 1));
  }
  const claims = await claimsOn(tower, vector);
  expect(claims.filter(({ invalid }) => /does not decrypt/.test(invalid))).toHaveLength(300);
  expect(claims.filter(({ invalid }) => /signature/.test(invalid))).toHaveLength(1);
  expect(claims.filter(({ penalty }) => penalty).map(({ penalty }) => penalty.raw)).toEqual([
    bytes(vector.justiceTx),
  ]);
});

test.each([2, 6, 10, 26])(
  'the type and fee rate of an adopted session of type %i are found',
  async (blobType) => {
    const tower = await startServer(['--heal']);
    const vector = vectors.find((each) => each.blobType === blobType && each.sweepFeeRate % 250 === 0);
    await tower.session().code(backupOf(vector, 9));
    expect(await claimsOn(tower, vector)).toMatchObject([{ penalty: { raw: bytes(vector.justiceTx) } }]);
  },
);

test('the search ends without a rate that lnd cannot set, unless another session has it', async () => {
  const tower = await startServer(['--heal']);
  const vector = vectors.find((each) => each.sweepFeeRate === 12345);
  await tower.session().code(backupOf(vector, 9));
  expect(await claimsOn(tower, vector)).toMatchObject([{ invalid: expect.stringContaining('no terms fit') }]);
  await tower.session().fill(0, termsOf(vector));
  expect(await claimsOn(tower, vector)).toMatchObject([{ penalty: { raw: bytes(vector.justiceTx) } }]);
});

test('a first look reads a few rows of a hint, also when they share only its indexed half', async () => {
  const tower = await startServer();
  const hint = bytes(vectors[0].hint);
  const connection = await (await tower.session().fill(0, termsOf(vectors[0]))).dial();
  for (let seq = 1; seq <= 20; seq++) {
    const near = Buffer.concat([hint.subarray(0, 8), randomBytes(8)]);
    await connection.request(update(seq, { hint: near }), 'stateUpdateReply');
  }
  await connection.request(backupOf(vectors[0], 21), 'stateUpdateReply');
  expect(await lndProtocol(tower.db).listFirst([hint])).toEqual({ blobs: [], crowded: [hint] });
  expect(await claimsOn(tower, vectors[0])).toMatchObject([
    { penalty: { raw: bytes(vectors[0].justiceTx) } },
  ]);
});

test('a quick try leaves out the search of every fee rate, which an adopted session then gets', async () => {
  const tower = await startServer(['--heal']);
  const vector = vectors.find((each) => each.sweepFeeRate === 50000 && each.blobType < 10);
  const session = tower.session();
  await session.code(backupOf(vector, 9));
  expect(await claimsOn(tower, vector, false)).toEqual([
    { owner: session.clientKey, hint: bytes(vector.hint) },
  ]);
  expect(await claimsOn(tower, vector)).toMatchObject([{ penalty: { raw: bytes(vector.justiceTx) } }]);
});
