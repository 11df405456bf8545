import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { parseTransaction } from '../../wire/transaction.js';
import vectors from '../fixtures/justice.json' with { type: 'json' };
import { startServer, update } from './harness.js';

const bytes = (hex) => Buffer.from(hex, 'hex');
const backupOf = (vector, seq) => update(seq, { hint: bytes(vector.hint), blob: bytes(vector.blob) });
const termsOf = ({ blobType, sweepFeeRate }) => ({ blobType, sweepFeeRate: BigInt(sweepFeeRate) });

async function claimsOn(tower, vector) {
  const claims = [];
  for await (const claim of lndProtocol(tower.db).claimsOn(parseTransaction(bytes(vector.breachTx))))
    claims.push(claim);
  return claims;
}

test("an uploaded blob of each shape becomes lnd's justice transaction", async () => {
  const tower = await startServer();
  const protocol = lndProtocol(tower.db);
  for (const vector of vectors.slice(0, 12)) {
    const session = await tower.session().fill(0, termsOf(vector));
    await session.code(backupOf(vector, 1));
    const [hint] = protocol.hintsOf(bytes(vector.breachTxid).reverse());
    const sameHead = Buffer.concat([hint.subarray(0, 8), randomBytes(8)]);
    expect(await protocol.findHeld([randomBytes(16), sameHead, hint])).toEqual([bytes(vector.hint)]);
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
  expect(claims.filter(({ invalid }) => /does not decrypt/.test(invalid))).toHaveLength(1);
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

test('a session that files one blob again and again is checked only a few times', async () => {
  const tower = await startServer();
  const connection = await (await tower.session().fill(0, termsOf(vectors[0]))).dial();
  for (let seq = 1; seq <= 20; seq++) await connection.request(backupOf(vectors[0], seq), 'stateUpdateReply');
  expect(await claimsOn(tower, vectors[0])).toHaveLength(8);
});

test('a crowd of adopted sessions gets a bounded search, which the oldest get in full', async () => {
  const tower = await startServer(['--heal']);
  const vector = vectors.find((each) => each.sweepFeeRate === 50000 && each.blobType < 10);
  const sessions = Array.from({ length: 20 }, () => tower.session());
  for (const session of sessions) await session.code(backupOf(vector, 9));
  const claims = await claimsOn(tower, vector);
  const owners = claims.filter(({ penalty }) => penalty).map(({ owner }) => owner);
  expect(new Set(owners)).toEqual(new Set(sessions.slice(0, 16).map(({ clientKey }) => clientKey)));
  expect(claims.filter(({ invalid }) => /at 4 fee rates/.test(invalid))).toHaveLength(4);
});
