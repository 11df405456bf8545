import { randomBytes } from 'node:crypto';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import sqlite from 'node-sqlite3-wasm';
import { describe, expect, test } from 'vitest';
import { loadKeyring } from '../../src/datadir/keys.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { query } from '../support/database.js';
import { testServices } from '../support/services.js';
import { lndTowerFile } from '../readers/bolt-file.js';
import { fingerprint, importTeos as importFile, newHome, placeFile, withTeosPlan } from './importing.js';
import { randomAppointment, randomUser, teosTowerFile, trackedAppointment } from './teos-file.js';

const check = (path) => withTeosPlan(path, ({ inFile }) => inFile);
const ALL = 'select * from teos_users full join teos_appointments using (user_id) order by user_id, locator';

test('bartizan import teos takes the live key, users, appointments and trackers, and leaves the source alone', async () => {
  const home = await newHome();
  const [keys, tip, tracked] = [
    [randomSecretKey(), randomSecretKey()],
    Buffer.alloc(32, 0x33),
    trackedAppointment(1),
  ];
  const user = randomUser([randomAppointment(), tracked]);
  const folder = dirname(teosTowerFile([user, randomUser([])], { keys, tip }));
  const before = fingerprint(folder);

  const { stdout } = await home.run(['import', 'teos', folder, '--json']);
  const counts = { users: 2, appointments: 2, trackers: 1 };
  const live = keyPair(keys[1]);
  expect(JSON.parse(stdout)).toMatchObject({
    in_file: counts,
    added: counts,
    in_database: counts,
    teos_id: live.publicKey.toString('hex'),
  });
  expect(fingerprint(folder)).toEqual(before);
  expect((await loadKeyring(home.networkDir)).teos).toEqual([live, expect.anything()]);
  expect(
    await home.query('select * from teos_users join teos_appointments using (user_id) where locator = $1', [
      tracked.locator,
    ]),
  ).toMatchObject([
    {
      user_id: user.userId,
      tower_id: live.publicKey,
      dialect: 'rust',
      available_slots: '90',
      subscription_start: '100',
      subscription_expiry: '4420',
      appointment_count: 2,
      bytes: String(200 + tracked.blob.length + 2 * 120),
      encrypted_blob: tracked.blob,
      to_self_delay: '42',
      user_signature: 'y'.repeat(104),
      start_block: '110',
    },
  ]);
  expect(await home.query('select * from breaches')).toMatchObject([
    {
      protocol: 'teos',
      owner: user.userId,
      hint: tracked.locator,
      penalty: tracked.tracker.penalty.raw,
      closed_at: null,
    },
  ]);
  expect(await home.query('select blocks_back, from_hash from rescans')).toEqual([
    { blocks_back: 2016, from_hash: tip },
  ]);
});

describe('a second import', () => {
  test.each([
    ['a renewal', 'update teos_users set subscription_expiry = 9000, available_slots = 7'],
    ['a replaced appointment', "update teos_appointments set start_block = 200, encrypted_blob = 'new'"],
    ['the end of a grace period', 'delete from teos_appointments; update teos_users set lapsed_at = now()'],
    [
      'a finished breach',
      'update breaches set closed_at = now(); delete from teos_appointments where locator in (select hint from breaches)',
    ],
  ])('does not undo %s', async (_, change) => {
    const services = await testServices();
    const path = teosTowerFile([randomUser([randomAppointment(), trackedAppointment(2)])]);
    const first = await importFile(services, path);
    await query(services.url, change);
    const before = await query(services.url, ALL);
    expect(await importFile(services, path)).toEqual({
      added: { users: 0, appointments: 0, trackers: 0 },
      held: first.held,
    });
    expect(await query(services.url, ALL)).toEqual(before);
  });

  test('takes what is newer in the file', async () => {
    const services = await testServices();
    const user = randomUser([randomAppointment()]);
    await importFile(services, teosTowerFile([user]));
    const replaced = { ...user.appointments[0], blob: randomBytes(80), startBlock: 150 };
    const key = randomSecretKey();
    const newer = teosTowerFile(
      [{ ...user, slots: 180, expiry: 8740, appointments: [replaced, randomAppointment()] }],
      { keys: [key] },
    );
    expect((await importFile(services, newer)).added).toEqual({ users: 0, appointments: 2, trackers: 0 });
    expect(await query(services.url, 'select * from teos_users')).toMatchObject([
      {
        tower_id: keyPair(key).publicKey,
        available_slots: '180',
        subscription_expiry: '8740',
        appointment_count: 2,
        bytes: '520',
      },
    ]);
  });
});

test('nothing is committed if the key cannot be stored', async () => {
  const services = await testServices();
  const path = teosTowerFile([randomUser([trackedAppointment(3)])]);
  await expect(importFile(services, path, () => Promise.reject(new Error('disk full')))).rejects.toThrow(
    'disk full',
  );
  expect(await query(services.url, `select from (${ALL}) users union all select from breaches`)).toEqual([]);
});

test('reads what is still in a write-ahead log, without touching either file', async () => {
  const live = teosTowerFile([randomUser([])]);
  const db = new sqlite.Database(live);
  db.exec('pragma locking_mode = exclusive; pragma journal_mode = wal');
  db.run('insert into users values (?, 1, 2, 3)', [randomUser([]).userId]);
  const path = placeFile(readFileSync(live), 'teos_db.sql3');
  copyFileSync(`${live}-wal`, `${path}-wal`);
  db.close();
  const before = fingerprint(dirname(path));
  expect((await check(path)).users).toBe(2);
  expect(fingerprint(dirname(path))).toEqual(before);
});

describe('refuses a file', () => {
  const users = () => [
    randomUser([...Array.from({ length: 60 }, () => randomAppointment()), trackedAppointment(4)]),
  ];

  test.each([
    ['of a client', 'drop table users; create table towers (id)', /client's watchtowers_db/],
    ['with no key', 'delete from keys', /no tower key/],
    ['with a short locator', "update appointments set locator = x'00'", /malformed locator/],
    ['with a negative count', 'update users set available_slots = -1', /malformed available_slots/],
    ['with a broken penalty', "update trackers set penalty_tx = x'0200'", /malformed penalty_tx/],
    ['whose appointments have no user', 'delete from users', /has no user/],
    ['whose tracker has no appointment', 'delete from appointments', /has no appointment/],
  ])('%s', async (_, then, message) => {
    await expect(check(teosTowerFile(users(), { then }))).rejects.toThrow(message);
  });

  test.each([
    ['cut short', (bytes) => bytes.subarray(0, -100), /cut short/],
    ['with a page overwritten', (bytes) => bytes.fill(7, bytes.length - 4096), /is damaged/],
    ['of lnd', () => lndTowerFile([]), /another kind: it is not a SQLite/],
  ])('%s', async (_, spoil, message) => {
    const path = teosTowerFile(users());
    writeFileSync(path, spoil(readFileSync(path)));
    await expect(check(path)).rejects.toThrow(message);
  });

  test('with a write that was cut off', async () => {
    const path = teosTowerFile(users());
    writeFileSync(`${path}-journal`, Buffer.from('d9d505f920a163d7', 'hex'));
    await expect(check(path)).rejects.toThrow(/journal/);
  });
});
