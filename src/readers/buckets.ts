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
  walk(levels?: number): Generator<Entry>;
}

// Far beyond lnd's data, and small enough that a lying source cannot fill the memory or the stack.
export const MAX_KEY_BYTES = 2 ** 15;
export const MAX_VALUE_BYTES = 2 ** 21;
export const MAX_DEPTH = 32;

const BATCH_ENTRIES = 512;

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
      let [batch, bytes]: [Entry[], number] = [[], 0];
      for (const entry of bucket.walk(levels)) {
        bytes += entry.key.length + (entry.value?.length ?? 0);
        if (batch.push(entry) < BATCH_ENTRIES && bytes < MAX_VALUE_BYTES) continue;
        yield batch;
        [batch, bytes] = [[], 0];
      }
      yield batch;
    },
  };
}
