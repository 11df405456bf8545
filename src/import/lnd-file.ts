// The records of lnd's watchtower.db, each checked against the others.
import { LRUCache } from 'lru-cache';
import { blobSize, describeBlobType, HINT_SIZE, isBlobType } from '../../wire/blob.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { PUBLIC_KEY_SIZE } from '../../wire/curve.js';
import { WireError } from '../../wire/errors.js';
import { HASH_SIZE } from '../../wire/hash.js';
import type { ImportedSession, ImportedUpdate } from '../store/lnd/import.js';
import { openBolt, type BoltBucket, type ByteSource } from '../readers/bbolt.js';
import { SourceError } from '../readers/source-error.js';

export interface LndSession extends ImportedSession {
  /** Why this tower cannot guard the session, if it cannot. */
  unsupported: string | undefined;
}

export interface LndFile {
  /** The last block that lnd recorded as scanned. */
  readonly tip: { hash: Buffer; height: number } | undefined;
  sessions(): Generator<LndSession>;
  updates(): Generator<ImportedUpdate & { session: LndSession }>;
  /** One item for each update that lnd's own index lists. */
  indexedHints(): Generator<Buffer>;
}

const REWARD_FLAG = 1;
const CACHED_SESSIONS = 50_000;

const damaged = (detail: string): SourceError => new SourceError('damaged', detail);

function decode<Value>(
  bytes: Buffer | undefined,
  subject: string,
  read: (reader: ByteReader) => Value,
): Value {
  if (!bytes) throw damaged(`there is a bucket in place of ${subject}`);
  try {
    const reader = new ByteReader(bytes, subject);
    const value = read(reader);
    reader.expectEnd();
    return value;
  } catch (error) {
    throw error instanceof WireError ? damaged(error.message) : error;
  }
}

function decodeSession(key: Buffer, record: Buffer | undefined): LndSession {
  return decode(record, 'a session', (reader) => {
    const clientKey = reader.bytes(PUBLIC_KEY_SIZE);
    const [blobType, maxUpdates] = [reader.u16BE(), reader.u16BE()];
    const hasReward = reader.u64BE() !== 0n || (blobType & REWARD_FLAG) !== 0;
    const sweepFeeRate = reader.u64BE();
    const [lastApplied, clientLastApplied] = [reader.u16BE(), reader.u16BE()];
    reader.varBytes();
    if (!clientKey.equals(key)) throw damaged('a session is filed under the id of another');
    if (lastApplied > maxUpdates || clientLastApplied > lastApplied || sweepFeeRate >= 2n ** 63n) {
      throw damaged(`session ${key.toString('hex')} has impossible terms or counters`);
    }
    const isKnown = isBlobType(blobType);
    return {
      // A copy, so that a cached session does not keep its whole page alive.
      clientKey: Buffer.from(new Uint8Array(clientKey).buffer),
      blobType,
      blobSize: isKnown ? blobSize(blobType) : 0,
      maxUpdates,
      sweepFeeRate,
      lastApplied,
      clientLastApplied,
      unsupported: hasReward
        ? 'it pays the tower a reward'
        : isKnown
          ? undefined
          : describeBlobType(blobType),
    };
  });
}

function findBucket(root: BoltBucket, name: string): BoltBucket | undefined {
  const found = root.get(Buffer.from(name));
  return Buffer.isBuffer(found) ? undefined : found;
}

function findRecord(bucket: BoltBucket | undefined, key: Buffer): Buffer | undefined {
  const found = bucket?.get(key);
  if (found === undefined || Buffer.isBuffer(found)) return found;
  throw damaged('there is a bucket in place of a record');
}

function requireTower(root: BoltBucket): { sessions: BoltBucket; updates: BoltBucket } {
  const [sessions, updates] = [findBucket(root, 'sessions-bucket'), findBucket(root, 'updates-bucket')];
  if (!sessions || !updates) {
    const isClient = findBucket(root, 'client-session-bucket') !== undefined;
    const kind = isClient ? "a client's wtclient.db" : 'a bbolt database';
    throw new SourceError('other-kind', `it is ${kind}, but not a tower's watchtower.db`);
  }
  const version = findRecord(findBucket(root, 'metadata-bucket'), Buffer.from('version'));
  if (version && decode(version, 'the version', (reader) => reader.u32BE()) !== 0) {
    throw new SourceError('other-kind', 'it comes from a newer lnd than this release of Bartizan knows');
  }
  return { sessions, updates };
}

export function openLndFile(source: ByteSource): LndFile {
  const root = openBolt(source);
  const { sessions, updates } = requireTower(root);
  const tip = findRecord(findBucket(root, 'lookout-tip-bucket'), Buffer.from('lookout-tip'));
  // With `max` the cache would allocate all of its room at once.
  const cache = new LRUCache<string, LndSession>({ maxSize: CACHED_SESSIONS, sizeCalculation: () => 1 });

  function sessionOf(key: Buffer): LndSession {
    const name = key.toString('latin1');
    let session = cache.get(name);
    if (!session) {
      const record = findRecord(sessions, key);
      if (!record) throw damaged(`it has an update of session ${key.toString('hex')}, but not the session`);
      cache.set(name, (session = decodeSession(key, record)));
    }
    return session;
  }

  return {
    tip:
      tip &&
      decode(tip, 'the scan position', (reader) => ({
        hash: reader.bytes(HASH_SIZE),
        height: reader.u32BE(),
      })),
    *sessions() {
      for (const { key, value } of sessions.walk()) yield decodeSession(key, value);
    },
    *updates() {
      for (const { path, key, value } of updates.walk()) {
        const [filedHint] = path;
        if (!filedHint && !value) continue;
        yield decode(value, 'an update', (reader) => {
          const clientKey = reader.bytes(PUBLIC_KEY_SIZE);
          const seq = reader.u16BE();
          reader.skip(2);
          const [hint, blob] = [reader.bytes(HINT_SIZE), reader.varBytes()];
          if (!clientKey.equals(key) || !filedHint?.equals(hint)) throw damaged('an update is misfiled');
          const session = sessionOf(key);
          if (seq > session.lastApplied || (!session.unsupported && blob.length !== session.blobSize)) {
            throw damaged(`update ${seq} does not fit its session ${key.toString('hex')}`);
          }
          return { clientKey, seq, hint, blob, session };
        });
      }
    },
    *indexedHints() {
      for (const { key, value } of findBucket(root, 'update-index-bucket')?.walk() ?? [])
        if (value) yield key;
    },
  };
}
