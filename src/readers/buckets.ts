// lnd keeps all its data in nested buckets of keys and values, whether in bbolt, SQLite or Postgres.

export interface Entry {
  /** The names of the nested buckets between the walked one and this entry. */
  path: Buffer[];
  key: Buffer;
  /** Undefined for a nested bucket. */
  value: Buffer | undefined;
}

/** Every fault of the data, at any call, is a `SourceError`. */
export interface Bucket {
  get(key: Buffer): Promise<Buffer | Bucket | undefined>;
  /**
   * What is in the bucket and below it, down to `levels`, in batches of bounded size. A bucket comes before its
   * entries, and those come in key order, but other buckets' may come between.
   */
  walk(levels?: number): AsyncGenerator<Entry[]>;
  /** Its own entries from the key `from` on: at most `limit`, fewer if they are large, and none only at its end. */
  list(from: Buffer, limit: number): Promise<Entry[]>;
}

/** One state of a database, which is never written to or copied. */
export interface BucketStore {
  root: Bucket;
  /** Only in SQL can a row lie outside every bucket, or in a loop of them, where no walk finds it. */
  countRows?: () => Promise<number>;
}

/** A bucket in a file, which is read without waiting. */
export interface FileBucket {
  get(key: Buffer): Buffer | FileBucket | undefined;
  /** `from` is the least key of its own entries. */
  walk(levels?: number, from?: Buffer): Generator<Entry>;
}

// Far beyond a tower's data, and small enough that a lying source cannot fill the memory or the stack.
export const MAX_KEY_BYTES = 2 ** 15;
export const MAX_VALUE_BYTES = 2 ** 21;
export const MAX_DEPTH = 32;

const BATCH_ENTRIES = 512;

/** The next entries, which are none only at the end. */
function take(entries: Iterator<Entry, void>, limit: number): Entry[] {
  const batch: Entry[] = [];
  for (let bytes = 0; batch.length < limit && bytes < MAX_VALUE_BYTES;) {
    const next = entries.next();
    if (next.done) break;
    batch.push(next.value);
    bytes += next.value.key.length + (next.value.value?.length ?? 0);
  }
  return batch;
}

/** Waiting for each entry would cost more than reading it. */
export function inBatches(bucket: FileBucket): Bucket {
  return {
    get: (key) =>
      Promise.resolve().then(() => {
        const found = bucket.get(key);
        return found === undefined || Buffer.isBuffer(found) ? found : inBatches(found);
      }),
    // eslint-disable-next-line @typescript-eslint/require-await -- Postgres's buckets do wait
    async *walk(levels) {
      const entries = bucket.walk(levels);
      for (let batch; (batch = take(entries, BATCH_ENTRIES)).length > 0;) yield batch;
    },
    list: (from, limit) => Promise.resolve().then(() => take(bucket.walk(1, from), limit)),
  };
}
