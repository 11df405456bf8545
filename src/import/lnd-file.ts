// The records of lnd's tower, each checked against the others.
import { LRUCache } from 'lru-cache';
import { blobSize, describeBlobType, HINT_SIZE, isBlobType } from '../../wire/blob.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { PUBLIC_KEY_SIZE } from '../../wire/curve.js';
import { WireError } from '../../wire/errors.js';
import { HASH_SIZE } from '../../wire/hash.js';
import type { ImportedSession, ImportedUpdate } from '../store/lnd/import.js';
import type { Bucket, Entry } from '../readers/buckets.js';
import { damaged, SourceError } from '../readers/source-error.js';

export interface LndSession extends ImportedSession {
  /** Why this tower cannot guard the session, if it cannot. */
  unsupported: string | undefined;
}

type LndUpdate = ImportedUpdate & { session: LndSession };

/** Its lists come in batches. */
export interface LndFile {
  /** The last block that lnd recorded as scanned. */
  readonly tip: { hash: Buffer; height: number } | undefined;
  sessions(): AsyncGenerator<LndSession[]>;
  updates(): AsyncGenerator<LndUpdate[]>;
  /** One item for each update that lnd's own index lists. */
  indexedHints(): AsyncGenerator<Entry[]>;
  /** Of the whole database, once each of the lists has been read once. */
  countEntries(): Promise<number>;
}

const REWARD_FLAG = 1;
const [SESSIONS, UPDATES, INDEX] = ['sessions-bucket', 'updates-bucket', 'update-index-bucket'];
const CACHED_SESSIONS = 50_000;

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

function decodeUpdate({ path: [filedHint], key, value }: Entry): ImportedUpdate {
  // A copy, so that an update that waits in a batch does not keep its whole page alive.
  return decode(value && Buffer.from(value), 'an update', (reader) => {
    const clientKey = reader.bytes(PUBLIC_KEY_SIZE);
    const seq = reader.u16BE();
    reader.skip(2);
    const [hint, blob] = [reader.bytes(HINT_SIZE), reader.varBytes()];
    if (!clientKey.equals(key) || !filedHint?.equals(hint)) throw damaged('an update is misfiled');
    return { clientKey, seq, hint, blob };
  });
}

async function findBucket(root: Bucket, name: string): Promise<Bucket | undefined> {
  const found = await root.get(Buffer.from(name));
  return Buffer.isBuffer(found) ? undefined : found;
}

async function findRecord(bucket: Bucket | undefined, key: Buffer): Promise<Buffer | undefined> {
  const found = await bucket?.get(key);
  if (found === undefined || Buffer.isBuffer(found)) return found;
  throw damaged('there is a bucket in place of a record');
}

async function describeOther(root: Bucket): Promise<string> {
  if (await findBucket(root, 'client-session-bucket'))
    return "it is a client's wtclient.db, not a tower's watchtower.db";
  for await (const entries of root.walk(1))
    if (entries.length > 0) return "it has buckets, but not those of a tower's watchtower.db";
  return 'no tower has ever run on it';
}

async function requireTower(root: Bucket): Promise<{ sessions: Bucket; updates: Bucket }> {
  const [sessions, updates] = [await findBucket(root, SESSIONS), await findBucket(root, UPDATES)];
  if (!sessions || !updates) throw new SourceError('other-kind', await describeOther(root));
  const version = await findRecord(await findBucket(root, 'metadata-bucket'), Buffer.from('version'));
  if (version && decode(version, 'the version', (reader) => reader.u32BE()) !== 0) {
    throw new SourceError('other-kind', 'it comes from a newer lnd than this release of Bartizan knows');
  }
  return { sessions, updates };
}

export async function openLndFile(root: Bucket): Promise<LndFile> {
  const { sessions, updates } = await requireTower(root);
  const tip = await findRecord(await findBucket(root, 'lookout-tip-bucket'), Buffer.from('lookout-tip'));
  // With `max` the cache would allocate all of its room at once.
  const cache = new LRUCache<string, LndSession>({ maxSize: CACHED_SESSIONS, sizeCalculation: () => 1 });

  let entriesRead = 0;

  async function* walk(bucket: Bucket | undefined, levels?: number): AsyncGenerator<Entry[]> {
    for await (const entries of bucket?.walk(levels) ?? []) {
      entriesRead += entries.length;
      yield entries;
    }
  }

  function remember(key: Buffer, record: Buffer | undefined): LndSession {
    const session = decodeSession(key, record);
    cache.set(key.toString('latin1'), session);
    return session;
  }

  async function findSession(key: Buffer): Promise<LndSession> {
    const record = await findRecord(sessions, key);
    if (!record) throw damaged(`it has an update of session ${key.toString('hex')}, but not the session`);
    return remember(key, record);
  }

  return {
    tip:
      tip &&
      decode(tip, 'the scan position', (reader) => ({
        hash: reader.bytes(HASH_SIZE),
        height: reader.u32BE(),
      })),
    async *sessions() {
      for await (const entries of walk(sessions)) yield entries.map(({ key, value }) => remember(key, value));
    },
    async *updates() {
      for await (const entries of walk(updates)) {
        const batch: LndUpdate[] = [];
        for (const entry of entries) {
          if (entry.path.length === 0 && !entry.value) continue;
          const { clientKey, seq, hint, blob } = decodeUpdate(entry);
          const session = cache.get(clientKey.toString('latin1')) ?? (await findSession(clientKey));
          if (seq > session.lastApplied || (!session.unsupported && blob.length !== session.blobSize)) {
            throw damaged(`update ${seq} does not fit its session ${clientKey.toString('hex')}`);
          }
          batch.push({ clientKey, seq, hint, blob, session });
        }
        yield batch;
      }
    },
    async *indexedHints() {
      for await (const entries of walk(await findBucket(root, INDEX)))
        yield entries.filter(({ value }) => value);
    },
    async countEntries() {
      for await (const entries of walk(root, 1)) {
        for (const { key } of entries) {
          const other = [SESSIONS, UPDATES, INDEX].includes(key.toString()) ? undefined : await root.get(key);
          if (!Buffer.isBuffer(other)) for (const batches = walk(other); !(await batches.next()).done;);
        }
      }
      return entriesRead;
    },
  };
}
