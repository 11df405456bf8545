import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { readTeosTotals } from '../../src/store/teos/reports.js';
import { keyPair } from '../../wire/curve.js';
import { createDatabase, query } from '../support/database.js';
import { faultyDatabase } from '../support/proxy.js';
import { testServices } from '../support/services.js';
import { codeOf, newKey, post, STOCK_HEADERS, teosUser } from '../support/teos-user.js';
import { testTeos } from './support.js';

const numberedKey = (number) => keyPair(Buffer.from(number.toString(16).padStart(64, '0'), 'hex'));

// Made apart from this project's code, for user key 1 and tower key 2.
const VECTORS = {
  rust: {
    locator: 'b4a11e76c7115e2cd79526f3543e6bec',
    blob: '29e0cde9a4ff8378bfcbbed8d0428b9b21ace846',
    receipt:
      'dhoj39ja5s66e3sp1fkzbe1cfehbmp11g6ohrquwmt3jyk61ii87kfyr8m4k6or6ga3md5oskece35ro81z9dqysdqriuc6cnhr5ieic',
    registration:
      'd76ix1b6rimztipt99qd5jo3widdjf5bn8quekwgwck7y3oehaykqfkrdxui47ubme9bqpro9ar5xet6ndrte6pqtibnq69onhqjuiis',
  },
  python: {
    locator: 'd6ac4a5e61657c4c604dcde855a1db74',
    blob: '557944125cc6b9221d9ede9bef6909792a006d1d',
    receipt:
      'rd77ermhq3pxtue4xgdmq5fhnn6wjkxi1puu1wyxiymdrb7pn3f5yuasnqywz937ry7tkcuifwyosnf15pp9bbaxzoqfa61rsdikrndi',
    registration:
      'dhofeza6xhs344b4hr14hkpn7cuwqhmbttw8q4k4xmwz1a7zazoekhj88ps89wnxkb4m9phuwdqjsdimsqh8ytqe8wo13kkgwukjkt4t',
  },
};

test.for(['rust', 'python'])('every reply has the exact shape of the %s dialect', async (dialect) => {
  const tower = await testTeos({ keys: () => [numberedKey(2)], slots: 10_000, durationBlocks: 4320 });
  await tower.watchAt(100);
  const user = teosUser(tower.port, dialect, { key: numberedKey(1) });
  const { locator: hex, blob, receipt, registration } = VECTORS[dialect];
  const locator = Buffer.from(hex, 'hex');
  const isRust = dialect === 'rust';
  const echo = isRust ? {} : { locator: hex };

  expect((await user.register()).body).toEqual({
    user_id: user.id,
    available_slots: 10_000,
    subscription_expiry: 4420,
    subscription_signature: registration,
    ...(isRust ? { subscription_start: 100 } : { public_key: user.id }),
  });
  expect(await user.get(locator)).toEqual({
    status: 404,
    body: isRust ? { error: expect.any(String), error_code: 36 } : { locator: hex, status: 'not_found' },
  });
  expect((await user.add({ locator, blob: Buffer.from(blob, 'hex') })).body).toEqual({
    locator: hex,
    start_block: 100,
    signature: receipt,
    available_slots: 9999,
    subscription_expiry: 4420,
  });
  expect((await user.get(locator)).body).toEqual({
    ...echo,
    status: 'being_watched',
    appointment: { locator: hex, encrypted_blob: blob, to_self_delay: 42 },
  });
  await tower.breach(user, locator);
  expect((await user.get(locator)).body).toEqual({
    ...echo,
    status: 'dispute_responded',
    appointment: {
      ...echo,
      dispute_txid: `${'00'.repeat(31)}01`,
      penalty_txid: `${'00'.repeat(31)}02`,
      penalty_rawtx: 'beef',
    },
  });
  expect((await user.info()).body).toEqual({
    available_slots: 9999,
    subscription_expiry: 4420,
    [isRust ? 'locators' : 'appointments']: [hex],
  });
  expect(codeOf(await user.add({ locator }))).toEqual([400, isRust ? 35 : -9]);

  await tower.watchAt(4420);
  for (const reply of [await user.add(), await user.get(locator), await user.info()]) {
    expect(codeOf(reply)).toEqual(isRust ? [401, 7] : [400, -8]);
  }
});

describe('appointments', () => {
  test('cost a slot for each 2,048 bytes, and an update pays the difference', async () => {
    const tower = await testTeos();
    const user = await tower.registered();
    const locator = randomBytes(16);
    const slotsAfter = async (appointment) => (await user.add(appointment)).body.available_slots;
    expect(await slotsAfter({ locator, size: 2048 })).toBe(9);
    expect(await slotsAfter({ locator, size: 2049 })).toBe(8);
    expect(await slotsAfter({ size: 8 * 2048 })).toBe(0);
    expect(codeOf(await user.add())).toEqual([401, 7]);
    expect(codeOf(await user.add({ locator, size: 4097 }))).toEqual([401, 7]);
    expect(await slotsAfter({ locator, size: 4096 })).toBe(0);
    expect(await slotsAfter({ locator, blob: Buffer.from([7]), delay: 2 ** 32 - 1 })).toBe(1);
    expect((await user.get(locator)).body.appointment).toMatchObject({
      encrypted_blob: '07',
      to_self_delay: 2 ** 32 - 1,
    });
    const bytes = 8 * 2048 + 1 + 2 * 120;
    expect(await readTeosTotals(tower.db)).toMatchObject({ users: 1, appointments: 2, bytes });
    expect(tower.usage.totalBytes).toBe(bytes);
  });

  test('are announced to the watcher and the metrics only when stored', async () => {
    const tower = await testTeos();
    const seen = [];
    tower.services.events.on('committed', (protocol, count) => seen.push(`${protocol} stored ${count}`));
    tower.services.events.on('refused', (protocol, code) => seen.push(`${protocol} refused ${code}`));
    const locator = randomBytes(16);
    await (await tower.registered()).add({ locator });
    await teosUser(tower.port).add();
    expect(seen).toEqual(['teos stored 1', 'teos refused 7']);
    expect(await tower.db.selectFrom('arrivals').select('hint_heads').execute()).toEqual([
      { hint_heads: locator.subarray(0, 8) },
    ]);
  });

  test('of one user are hidden from another, who may use the same locator', async () => {
    const tower = await testTeos();
    const [first, second] = [await tower.registered(), await tower.registered()];
    const locator = randomBytes(16);
    await first.add({ locator, blob: Buffer.from([1]) });
    expect((await second.get(locator)).status).toBe(404);
    await tower.breach(first, locator);
    await second.add({ locator, blob: Buffer.from([2]) });
    expect((await second.get(locator)).body.appointment.encrypted_blob).toBe('02');
  });

  test('can be replaced after a breach only if the blob was bad', async () => {
    const tower = await testTeos();
    const user = await tower.registered();
    const locator = randomBytes(16);
    await user.add({ locator });
    await tower.breach(user, locator, { state: 'invalid', closed_at: new Date() });
    expect((await user.add({ locator, blob: Buffer.from([1]) })).status).toBe(200);
    await tower.breach(user, locator, { state: 'detected' });
    expect(codeOf(await user.add({ locator }))).toEqual([400, 35]);
    const [row] = await tower.db.selectFrom('teos_appointments').selectAll().execute();
    expect(row.encrypted_blob).toEqual(Buffer.from([1]));
  });

  test('are found by a locator in capitals, signed as it was sent', async () => {
    const user = await (await testTeos()).registered('python');
    await user.add({ locator: Buffer.alloc(16, 0xab) });
    expect((await user.get('AB'.repeat(16))).body.status).toBe('being_watched');
  });

  test('are all listed, however many pages they take', async () => {
    const tower = await testTeos();
    const user = await tower.registered();
    await tower.fill(user, 4000);
    expect(new Set((await user.info()).body.locators).size).toBe(4000);
  });

  test('sent at once through two towers never overdraw or miscount', async () => {
    const first = await testTeos({ slots: 60 });
    const second = await testTeos({
      services: await testServices({ url: first.services.url }),
      keys: () => first.keys,
    });
    const user = await first.registered();
    const twins = [user, teosUser(second.port, 'rust', { key: user.key })];
    const locators = Array.from({ length: 75 }, () => randomBytes(16));
    const replies = await Promise.all(
      Array.from({ length: 300 }, (_, index) =>
        twins[index % 2].add({ locator: locators[Math.floor(index / 4)], size: 1 + (index % 3) * 2048 }),
      ),
    );
    expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([200, 401]));
    const rows = await first.db.selectFrom('teos_appointments').select('encrypted_blob').execute();
    const sum = (of) => rows.reduce((total, row) => total + of(row.encrypted_blob.length), 0);
    expect(await first.db.selectFrom('teos_users').selectAll().executeTakeFirst()).toMatchObject({
      available_slots: 60 - sum((size) => Math.ceil(size / 2048)),
      appointment_count: rows.length,
      bytes: sum((size) => size + 120),
    });
  });

  test('are charged once when two towers wait for the same user with the same locator', async () => {
    const first = await testTeos();
    const second = await testTeos({
      services: await testServices({ url: first.services.url }),
      keys: () => first.keys,
    });
    const user = await first.registered();
    const locator = randomBytes(16);
    const waiting = `select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`;
    let adding;
    await first.db.transaction().execute(async (transaction) => {
      await transaction.selectFrom('teos_users').selectAll().forUpdate().execute();
      adding = [user, teosUser(second.port, 'rust', { key: user.key })].map((twin) => twin.add({ locator }));
      await expect.poll(() => query(first.services.url, waiting)).toHaveLength(2);
    });
    expect((await Promise.all(adding)).map(({ body }) => body.available_slots)).toEqual([9, 9]);
  });
});

test('a stranger is refused in the form that their headers suggest', async () => {
  const { port } = await testTeos();
  const locator = randomBytes(16);
  const [rust, python] = [teosUser(port), teosUser(port, 'python', { headers: STOCK_HEADERS.python })];
  for (const reply of [await rust.add(), await rust.get(locator), await rust.info()]) {
    expect(codeOf(reply)).toEqual([401, 7]);
  }
  expect(codeOf(await post(port, 'add_appointment', { ...rust.signed(), signature: 'junk' }))).toEqual([
    401, 7,
  ]);
  expect(codeOf(await python.add())).toEqual([400, -8]);
  expect(codeOf(await python.info())).toEqual([400, -8]);
  expect((await python.get(locator)).body).toEqual({ locator: locator.toString('hex'), status: 'not_found' });
});

test('receipts are signed with the tower id that each user registered with', async () => {
  const tower = await testTeos();
  const early = await tower.registered();
  const imported = newKey();
  tower.keys.unshift(imported);
  const late = await tower.registered();
  await early.register();
  expect((await early.add()).signer).toEqual(tower.towerId);
  expect((await late.add()).signer).toEqual(imported.publicKey);

  tower.keys.shift();
  expect(codeOf(await late.add())).toEqual([503, 7]);
  expect(tower.services.troubles.list()[0].message).toContain(imported.publicKey.toString('hex'));
});

describe('a passing fault is code 7', () => {
  test('while the database is down, and the trouble ends by itself', async () => {
    const database = await faultyDatabase(await createDatabase());
    const tower = await testTeos({ services: await testServices({ url: database.url }) });
    const user = await tower.registered();
    const python = await tower.registered('python', { headers: STOCK_HEADERS.python });
    database.cut();
    for (const ask of [user.add, user.register, user.info, () => user.get(randomBytes(16))]) {
      expect(codeOf(await ask())).toEqual([503, 7]);
    }
    expect(await python.add()).toEqual({ status: 503, body: { error: expect.any(String) } });
    expect(tower.services.troubles.list()).toMatchObject([{ severity: 'critical' }]);
    expect(tower.usage.totalBytes).toBe(0);
    database.mend();
    await expect.poll(() => tower.services.troubles.list()).toEqual([]);
    expect((await user.add()).body.available_slots).toBe(9);
  });

  test('when the commit itself fails, and nothing is charged or kept', async () => {
    const tower = await testTeos();
    const user = await tower.registered();
    await query(
      tower.services.url,
      `create function fail() returns trigger language plpgsql as 'begin raise disk_full; end';
       create constraint trigger fail after insert on arrivals initially deferred for each row execute function fail()`,
    );
    expect(codeOf(await user.add())).toEqual([503, 7]);
    expect((await user.info()).body).toMatchObject({ available_slots: 10, locators: [] });
  });

  test('and the trouble lasts for as long as appointments cannot be written', async () => {
    const tower = await testTeos();
    const { url, troubles } = tower.services;
    const user = await tower.registered();
    await query(url, 'alter table teos_appointments add constraint full_disk check (false)');
    expect(codeOf(await user.add())).toEqual([503, 7]);
    await query(url, 'alter table teos_appointments rename constraint full_disk to still_full');
    await expect.poll(() => troubles.list()[0]?.message).toContain('still_full');
    await query(url, 'alter table teos_appointments drop constraint still_full');
    await expect.poll(() => troubles.list()).toEqual([]);
    expect(await query(url, 'select from teos_appointments')).toEqual([]);
  });

  test('past --max-bytes', async () => {
    const user = await (await testTeos({ maxBytes: 300 })).registered();
    expect((await user.add()).status).toBe(200);
    expect(codeOf(await user.add())).toEqual([503, 7]);
  });
});
