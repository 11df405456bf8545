// The take-over from a database in the form of rust-teos's plugin. test/e2e has the real one.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import sqlite from 'node-sqlite3-wasm';
import { expect, test } from 'vitest';
import { mockTeos, newKey } from '../client/mock-towers.js';
import { heldBy, newWorld } from './world.js';

const TABLES = {
  keys: 'id integer primary key, key int',
  towers: 'tower_id int, net_addr text, available_slots int',
  registration_receipts:
    'tower_id int, available_slots int, subscription_start int, subscription_expiry int, signature blob',
  appointments: 'locator int, encrypted_blob blob, to_self_delay int',
  appointment_receipts:
    'locator int, tower_id int, start_block int, user_signature blob, tower_signature blob',
  misbehaving_proofs: 'tower_id int, locator int, recovered_id int',
};

function writeDatabase(folder, rows) {
  const path = join(folder, 'watchtowers_db.sql3');
  const db = new sqlite.Database(path);
  db.exec('begin');
  for (const [table, columns] of Object.entries(TABLES)) {
    db.exec(`create table if not exists ${table} (${columns})`);
    for (const row of rows[table] ?? []) db.run(`insert into ${table} values (${row.map(() => '?')})`, row);
  }
  db.exec('commit');
  db.close();
  return path;
}

const hex = (bytes) => bytes.toString('hex');
const towerRow = ({ key, port }) => [key.publicKey, `http://127.0.0.1:${port}`, 50];
const someAppointments = (count) =>
  Array.from({ length: count }, () => [randomBytes(16), randomBytes(270), 42]);

test('it takes the newest key, the towers and the appointments, once, and changes nothing there', async () => {
  const [world, tower, liar, user] = [await newWorld(), await mockTeos(), await mockTeos(), newKey()];
  Object.assign(tower, { slots: 50, expiry: 9000 });
  const [appointments, locator, signature] = [someAppointments(3), randomBytes(16), 'y'.repeat(104)];
  mkdirSync(join(world.directory, '.watchtower'));
  const path = writeDatabase(join(world.directory, '.watchtower'), {
    keys: [newKey(), user].map(({ secretKey }, index) => [index + 1, hex(secretKey)]),
    towers: [tower, liar].map(towerRow),
    registration_receipts: [9000, 4420].map((expiry) => [tower.key.publicKey, 60, 100, expiry, signature]),
    appointments,
    appointment_receipts: [[locator, liar.key.publicKey, 7, signature, signature]],
    misbehaving_proofs: [[liar.key.publicKey, locator, user.publicKey]],
  });
  const before = readFileSync(path);
  const env = { TOWERS_DATA_DIR: undefined };
  await world.start({ env });
  expect(await world.call('getregistrationreceipt', [tower.id])).toMatchObject({
    user_id: hex(user.publicKey),
    subscription_expiry: 9000,
  });
  await expect.poll(() => heldBy(tower)).toEqual(appointments.map(([each]) => hex(each)).sort());
  expect(tower.held.get(hex(appointments[0][0]))).toMatchObject({
    encrypted_blob: hex(appointments[0][1]),
    to_self_delay: 42,
  });
  expect(await world.call('gettowerinfo', [liar.id])).toMatchObject({
    status: 'misbehaving',
    misbehaving_proof: {
      locator: hex(locator),
      appointment_receipt: { user_signature: signature, start_block: 7 },
    },
  });
  expect(await world.status()).toMatchObject({ protected: true, channels: [], warnings: [] });
  expect([liar.requests, readFileSync(path).equals(before)]).toEqual([[], true]);

  // Back to the old plugin for a while: its new appointment comes over, and an abandoned tower does not.
  await world.call('abandontower', [liar.id]);
  await world.plugin.kill();
  writeDatabase(join(world.directory, '.watchtower'), { appointments: someAppointments(1) });
  await world.start({ env });
  await expect.poll(() => tower.held.size).toBe(4);
  expect(Object.keys(await world.call('listtowers'))).toEqual([tower.id]);
});

test('a damaged database is reported and tried again, while penalties are kept', async () => {
  const [world, tower, user] = [await newWorld(), await mockTeos(), newKey()];
  const channel = world.openChannel();
  const path = writeDatabase(world.directory, {
    keys: [[1, hex(user.secretKey)]],
    towers: [towerRow(tower)],
  });
  const whole = readFileSync(path);
  writeFileSync(path, whole.subarray(0, 5000));
  await world.start();
  await world.revoke(channel);
  expect(await world.status()).toMatchObject({
    protected: false,
    warnings: [expect.stringContaining('cut short')],
  });
  expect(existsSync(join(world.folder, 'teos-user.key'))).toBe(false);

  await world.restart(() => writeFileSync(path, whole));
  expect(await world.status()).toMatchObject({ protected: true, channels: [{ guarded: 1 }] });
  expect(await world.call('getregistrationreceipt', [tower.id])).toMatchObject({
    user_id: hex(user.publicKey),
  });
});

test('a key of its own is never replaced, and the towers then get that one', async () => {
  const [world, tower] = [await newWorld(), await mockTeos()];
  await world.start();
  const { user_id } = await world.call('registertower', [(await mockTeos()).uri]);
  await world.restart(() =>
    writeDatabase(world.directory, {
      keys: [[1, hex(newKey().secretKey)]],
      towers: [towerRow(tower)],
      registration_receipts: [[tower.key.publicKey, 60, 100, 9000, 'y']],
    }),
  );
  await expect
    .poll(() => world.call('getregistrationreceipt', [tower.id]))
    .toMatchObject({ user_id, subscription_expiry: 4420 });
  expect(world.plugin.warnings).toContainEqual(expect.stringContaining('has a user key already'));
});
