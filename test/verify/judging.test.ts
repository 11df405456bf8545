// Which states count as guarded, on made-up nodes.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { deleteSession } from '../../src/store/lnd/session-deletion.js';
import { listVerifications } from '../../src/store/tower/verifications.js';
import { prohibitiveRate } from '../../src/verify/penalty-fee.js';
import { decodeLogEntry } from '../../src/verify/records.js';
import { CHANNEL_TABLE } from '../../src/verify/source.js';
import { BLOB_TYPES } from '../../wire/blob.js';
import { NO_PROGRESS, placeFile } from '../import/importing.js';
import { fillPostgres, sqliteFile } from '../readers/sql-tables.js';
import { createDatabase, query } from '../support/database.js';
import { KINDS, LEASE, MadeChannel, nodeBuckets } from './channel-db.js';
import { storeBackups } from './stored-backups.js';
import { boltOf, placeNode, range, testTower } from './verifying.js';

const store = ({ url }, backups, terms = {}) =>
  storeBackups((text, values) => query(url, text, values), backups, terms);

/** Calls `act` when a stage with such a label begins. */
const atStage = (pattern, act) => ({
  ...NO_PROGRESS,
  stage: (label) => void (pattern.test(label) && act()),
});

test('each backend and each form gives the same answer, on every type of channel', async () => {
  const tower = await testTower();
  const channels = BLOB_TYPES.map((blobType) => new MadeChannel(blobType, { blobType, revoked: 9 }));
  for (const channel of channels) await tower.backUp(channel, [0, 3, 4, 6, 7]);
  const closed = new MadeChannel('closed, with its bucket left behind', { isClosed: true });
  const root = Object.entries(nodeBuckets([...channels, closed]));
  const { file, log } = sqliteFile(root, { table: CHANNEL_TABLE, hasLog: true });
  const sqlitePath = placeFile(file, 'channel.sqlite');
  writeFileSync(`${sqlitePath}-wal`, log);
  const url = await createDatabase();
  await fillPostgres((text, values) => query(url, text, values), root, CHANNEL_TABLE);

  const unguarded_ranges = [
    { first: 1, last: 2 },
    { first: 5, last: 5 },
    { first: 8, last: 8 },
  ];
  const expected = {
    ...{ revoked: 36, guarded: 20, unguarded: 16, too_small: 0, sweep_fee_rates: [2500] },
    channels: channels
      .map(({ point }) => point)
      .sort()
      .map((channel_point) => ({ channel_point, capacity: 1_000_000, revoked: 9, unguarded_ranges })),
  };
  for (const path of [placeNode([...channels, closed]), sqlitePath, url]) {
    expect(await tower.verify(path)).toMatchObject({
      ...expected,
      proof: 'signatures',
      signatures_checked: 20,
    });
    expect(await tower.verifyFromAfar(path)).toMatchObject({ ...expected, proof: 'presence' });
  }
});

test('the older log, a log without amounts and a channel without a static key are read', async () => {
  const tower = await testTower();
  const channels = [
    new MadeChannel('both logs', { inOldLog: 3 }),
    new MadeChannel('tweaked', { blobType: 2, kind: 0 }),
    new MadeChannel('no amounts', { hasAmounts: false }),
  ];
  for (const channel of channels) await tower.backUp(channel, [0, 1, 3, 4]);
  const report = await tower.verify(placeNode(channels));
  expect(report).toMatchObject({ guarded: 12, unguarded: 3, signatures_checked: 8, without_amounts: 4 });
  expect(report.proof).toBe('sample');
  expect(report.channels[0]).toMatchObject({ most_gain: 1_000_000 - 5000, most_gain_is_bound: true });
});

test("the peer's gain is its best unguarded state, with the HTLCs, less what it has now", async () => {
  const tower = await testTower();
  const states = [
    { peers: 900_000 },
    { peers: 500_000, htlcs: [70_000] },
    { peers: 550_000 },
    { peers: 100_000 },
  ];
  for (const inOldLog of [0, 3]) {
    const channel = new MadeChannel(inOldLog, { revoked: 3, inOldLog, balances: (height) => states[height] });
    await tower.backUp(channel, [0]);
    const { channels } = await tower.verify(placeNode([channel]));
    expect(channels).toMatchObject([{ most_gain: 470_000, most_gain_is_bound: false }]);
  }
});

describe('a state that is too small', () => {
  const states = [{ own: 0 }, { own: 1000 }, { own: 4000 }, { own: 900_000 }, { own: 900_000 }];
  const channel = new MadeChannel('small', { revoked: 4, balances: (at) => ({ peers: 0, ...states[at] }) });

  test("is no alarm, at the rate of the node's sessions", async () => {
    const tower = await testTower();
    await tower.backUp(channel, [3], { feeRate: 12_500 });
    const path = placeNode([channel]);
    const counts = { revoked: 4, guarded: 1, unguarded: 0, too_small: 3, assumed_fee_rate: 12_500 };
    expect(await tower.verify(path)).toMatchObject(counts);
    expect(await tower.verifyFromAfar(path)).toMatchObject(counts);
    expect(await tower.verify(path, { feeRate: 2500 })).toMatchObject({ unguarded: 1, too_small: 2 });
  });

  test.each(BLOB_TYPES)('is one for which no penalty of type %i can be signed', (blobType) => {
    const made = new MadeChannel('edge', { blobType, balances: () => ({ peers: 3000, own: 2000 }) });
    const state = made.state(1);
    const feeRate = prohibitiveRate(decodeLogEntry(1, made.logEntry(state)), blobType);
    expect(() => made.backup(state, { feeRate: feeRate - 1 })).not.toThrow();
    expect(() => made.backup(state, { feeRate })).toThrow(/dust/);
  });
});

test('a lease channel is named as one that no tower can guard, whatever the tower holds', async () => {
  const tower = await testTower();
  const channel = new MadeChannel('lease', { kind: KINDS[6] | LEASE });
  await tower.backUp(channel);
  for (const verify of [tower.verify, tower.verifyFromAfar]) {
    const { channels } = await verify(placeNode([channel]));
    expect(channels).toMatchObject([{ type: 'lease', unguardable: true, guarded: 0, unguarded: 5 }]);
  }
});

describe('a blob that would give no penalty', () => {
  const channel = new MadeChannel('spoilt');
  const state = channel.state(2);
  const good = channel.backup(state);
  const swapped = (kit) => ({ ...kit, toLocalSignature: kit.toRemoteSignature });
  const { keys } = new MadeChannel('the peer').state(2);
  const forged = channel.make(2, { ...keys, toRemote: state.keys.toRemote });

  test('leaves its state unguarded, until a good one lies beside it', async () => {
    const tower = await testTower();
    const path = placeNode([channel]);
    await tower.backUp(channel, [0, 1, 3, 4]);
    for (const [backup, terms] of [
      [{ ...good, blob: randomBytes(good.blob.length) }],
      [channel.backup(state, { alter: swapped })],
      [channel.backup({ ...forged, breach: { ...forged.breach, txid: state.breach.txid } })],
      [good, { feeRate: 5000 }],
      [good, { blobType: 2 }],
    ]) {
      await store(tower, [backup], terms);
      expect((await tower.verify(path)).channels).toMatchObject([
        { unusable: 1, unusable_because: expect.any(String), unguarded_ranges: [{ first: 2, last: 2 }] },
      ]);
    }
    await store(tower, [good]);
    expect(await tower.verify(path)).toMatchObject({ guarded: 5, unguarded: 0 });
  });

  test('in the sample has every penalty built', async () => {
    const tower = await testTower();
    const long = new MadeChannel('long', { revoked: 12 });
    const backupOf = (height) =>
      long.backup(long.state(height), [5, 11].includes(height) ? { alter: swapped } : {});
    await store(tower, range(0, 12).map(backupOf));
    expect(await tower.verify(placeNode([long]), { sampleSize: 0 })).toMatchObject({
      ...{ unguarded: 2, signatures_checked: 10, proof: 'signatures' },
      warnings: expect.arrayContaining([expect.stringMatching(/in the sample was bad/)]),
    });
  });
});

test('a sample says that it is one', async () => {
  const tower = await testTower();
  const channel = new MadeChannel('sampled', { revoked: 12 });
  await tower.backUp(channel);
  const report = await tower.verify(placeNode([channel]), { sampleSize: 0 });
  expect(report).toMatchObject({ guarded: 12, signatures_checked: 2, proof: 'sample' });
});

test("an adopted session's fee rate is found, and a deleted session guards nothing", async () => {
  const tower = await testTower();
  const channel = new MadeChannel('adopted');
  const path = placeNode([channel]);
  const id = await tower.backUp(channel, undefined, {
    feeRate: 5000,
    terms: { blobType: null, feeRate: null },
  });
  const options = { lostRates: [2500n, 5000n] };
  expect(await tower.verify(path, options)).toMatchObject({ guarded: 5, sweep_fee_rates: [5000] });
  await deleteSession(tower.db, id);
  expect(await tower.verify(path, options)).toMatchObject({ guarded: 0 });
  expect(await tower.verifyFromAfar(path)).toMatchObject({ guarded: 0 });
});

test.each(['verify', 'verifyFromAfar'])('%s waits for a backup that is on its way', async (form) => {
  const tower = await testTower();
  const channel = new MadeChannel('late');
  await tower.backUp(channel, [0, 1, 2, 3]);
  let sending;
  const progress = atStage(/Waiting/, () => (sending = tower.backUp(channel, [4])));
  const report = await tower[form](placeNode([channel]), { waitMs: 60_000, progress });
  await sending;
  expect(report).toMatchObject({ guarded: 5, unguarded: 0 });
});

test('a channel that closes meanwhile is left out', async () => {
  const tower = await testTower();
  const [open, closing] = [new MadeChannel('open'), new MadeChannel('closing')];
  await tower.backUp(open);
  const path = placeFile(sqliteOf(nodeBuckets([open, closing])), 'channel.sqlite');
  closing.isClosed = true;
  const later = sqliteOf(nodeBuckets([open, closing], (each) => each === open && each.buckets()));
  const progress = atStage(/Checking/, () => writeFileSync(path, later));
  const report = await tower.verify(path, { progress });
  expect(report).toMatchObject({ unguarded: 0, channels: [{ channel_point: open.point }] });
});

function sqliteOf(buckets) {
  return sqliteFile(Object.entries(buckets), { table: CHANNEL_TABLE }).file;
}

describe("the tower's answer", () => {
  test('leaves out the states revoked since the export, and says how many', async () => {
    const tower = await testTower();
    const channel = new MadeChannel('growing');
    await tower.backUp(channel);
    const path = placeNode([channel]);
    const answer = await tower.answer(await tower.exportOf(path));
    channel.revoked = 8;
    writeFileSync(path, boltOf(nodeBuckets([channel])));
    expect(await tower.report(path, answer)).toMatchObject({ revoked: 5, guarded: 5, not_checked: 3 });
    await expect(tower.report(placeNode([new MadeChannel('other')]), answer)).rejects.toThrow(
      /not to an export of this node/,
    );
  });

  test('to an old export does not clear a later alarm', async () => {
    const tower = await testTower();
    const channel = new MadeChannel('stale');
    await tower.backUp(channel);
    const old = await tower.exportOf(placeNode([channel]));
    channel.revoked = 8;
    await tower.verify(placeNode([channel]));
    await tower.answer(old);
    expect(await listVerifications(tower.db)).toMatchObject([{ revoked: 8, unguarded: 3 }]);
  });
});
