// Writes a small teos_db.sql3 with the columns of rust-teos, so that the default suite needs no teosd.
import { randomBytes } from 'node:crypto';
import sqlite from 'node-sqlite3-wasm';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { appointmentId, breachLocator, encryptPenalty } from '../../wire/teos.js';
import { placeFile } from './importing.js';

const SCHEMA = `
  create table users (user_id int primary key, available_slots, subscription_start, subscription_expiry);
  create table appointments (
    UUID int primary key, locator, encrypted_blob, to_self_delay, user_signature, start_block, user_id);
  create table trackers (UUID int primary key, dispute_tx, penalty_tx, height, confirmed);
  create table last_known_block (id int primary key, block_hash);
  create table keys (id integer primary key autoincrement, key)`;

export function randomAppointment(startBlock = 110) {
  return { locator: randomBytes(16), blob: randomBytes(200), startBlock };
}

/** An appointment whose breach has been seen. */
export function trackedAppointment(seed) {
  const { breach, justice: penalty } = makeRevokedState({ seed });
  const blob = encryptPenalty('rust', penalty.raw, breach.txid);
  return { locator: breachLocator('rust', breach.txid), blob, startBlock: 110, tracker: { breach, penalty } };
}

export function randomUser(appointments, terms = {}) {
  return { userId: keyPair(randomSecretKey()).publicKey, slots: 90, expiry: 4420, appointments, ...terms };
}

/** Returns the path. The last of `keys` is the live one. */
export function teosTowerFile(users, { keys = [randomSecretKey()], tip = undefined, then = '' } = {}) {
  const path = placeFile('', 'teos_db.sql3');
  const db = new sqlite.Database(path);
  const insert = (table, ...values) =>
    db.run(`insert into ${table} values (${values.map(() => '?')})`, values);
  db.exec(`begin; ${SCHEMA}`);
  for (const key of keys) insert('keys', null, key.toString('hex'));
  if (tip) insert('last_known_block', 0, tip);
  for (const { userId, slots, expiry, appointments } of users) {
    insert('users', userId, slots, 100, expiry);
    for (const { locator, blob, startBlock, tracker } of appointments) {
      const id = appointmentId(locator, userId);
      insert('appointments', id, locator, blob, 42, 'y'.repeat(104), startBlock, userId);
      if (tracker) insert('trackers', id, tracker.breach.raw, tracker.penalty.raw, 120, 0);
    }
  }
  db.exec(`${then}; commit`);
  db.close();
  return path;
}
