// The records of rust-teos's teos_db.sql3. SQLite lets any column hold anything, so each value is checked.
import type { Database } from 'node-sqlite3-wasm';
import { asBuffer } from '../../wire/bytes.js';
import { curve, PUBLIC_KEY_SIZE } from '../../wire/curve.js';
import { WireError } from '../../wire/errors.js';
import { HASH_SIZE } from '../../wire/hash.js';
import { LOCATOR_SIZE } from '../../wire/teos.js';
import { parseTransaction, type Transaction } from '../../wire/transaction.js';
import type { ImportedAppointment, ImportedUser } from '../store/teos/import.js';
import { TEOS_SOURCE, TEOS_TABLES } from './teos-source.js';
import { SourceError } from '../readers/source-error.js';

export interface Tracker {
  userId: Buffer;
  locator: Buffer;
  breach: Transaction;
  penalty: Transaction;
  height: number;
}

export interface TeosFile {
  secretKey: Buffer;
  lastBlock: Buffer | undefined;
  appointmentCount: number;
  users(): Generator<ImportedUser>;
  appointments(): Generator<ImportedAppointment>;
  trackers(): Generator<Tracker>;
}

type Row = Record<string, unknown>;

const malformed = (column: string): SourceError =>
  new SourceError('damaged', `a row has a malformed ${column}`);

function bytes(row: Row, column: string, size?: number): Buffer {
  const value = row[column];
  if (!(value instanceof Uint8Array) || value.length !== (size ?? value.length)) throw malformed(column);
  return asBuffer(value);
}

function u32(row: Row, column: string): number {
  const value = row[column];
  if (typeof value !== 'number' || value >>> 0 !== value) throw malformed(column);
  return value;
}

function text(row: Row, column: string, pattern: RegExp): string {
  const value = row[column] instanceof Uint8Array ? bytes(row, column).toString() : row[column];
  if (typeof value !== 'string' || !pattern.test(value)) throw malformed(column);
  return value;
}

function transaction(row: Row, column: string): Transaction {
  try {
    return parseTransaction(bytes(row, column));
  } catch (error) {
    throw error instanceof WireError ? malformed(column) : error;
  }
}

export function openTeosFile(db: Database): TeosFile {
  function* each<Value>(query: string, read: (row: Row) => Value): Generator<Value> {
    const statement = db.prepare(query);
    try {
      for (const row of statement.iterate()) yield read(row);
    } finally {
      // A failed import may drop a reader after the file is closed.
      if (db.isOpen) statement.finalize();
    }
  }

  const tables = db.all(TEOS_SOURCE.tables).map(({ name }) => name);
  if (!TEOS_TABLES.every((name) => tables.includes(name))) {
    const kind = tables.includes('towers') ? "a client's watchtowers_db.sql3" : 'a SQLite database';
    throw new SourceError('other-kind', `it is ${kind}, but not a tower's teos_db.sql3`);
  }
  const [secretKey] = each(TEOS_SOURCE.key, (row) => Buffer.from(text(row, 'key', /^[0-9a-f]{64}$/i), 'hex'));
  if (!secretKey || !curve.isSecretKey(secretKey)) throw new SourceError('damaged', 'it holds no tower key');
  const [lastBlock] = each(TEOS_SOURCE.lastBlock, (row) => bytes(row, 'block_hash', HASH_SIZE));
  const [appointmentCount = 0] = each(TEOS_SOURCE.appointmentCount, (row) => u32(row, 'count'));

  return {
    secretKey,
    lastBlock,
    appointmentCount,
    users: () =>
      each(TEOS_SOURCE.users, (row) => ({
        userId: bytes(row, 'user_id', PUBLIC_KEY_SIZE),
        availableSlots: u32(row, 'available_slots'),
        subscriptionStart: u32(row, 'subscription_start'),
        subscriptionExpiry: u32(row, 'subscription_expiry'),
      })),
    appointments: () =>
      each(TEOS_SOURCE.appointments, (row) => {
        if (row.has_user !== 1) throw new SourceError('damaged', 'an appointment has no user');
        return {
          userId: bytes(row, 'user_id', PUBLIC_KEY_SIZE),
          locator: bytes(row, 'locator', LOCATOR_SIZE),
          encryptedBlob: bytes(row, 'encrypted_blob'),
          toSelfDelay: u32(row, 'to_self_delay'),
          userSignature: text(row, 'user_signature', /^\w*$/),
          startBlock: u32(row, 'start_block'),
        };
      }),
    trackers: () =>
      each(TEOS_SOURCE.trackers, (row) => {
        if (row.user_id === null) throw new SourceError('damaged', 'a tracker has no appointment');
        return {
          userId: bytes(row, 'user_id', PUBLIC_KEY_SIZE),
          locator: bytes(row, 'locator', LOCATOR_SIZE),
          breach: transaction(row, 'dispute_tx'),
          penalty: transaction(row, 'penalty_tx'),
          height: u32(row, 'height'),
        };
      }),
  };
}
