// Any bytes as lnd's watchtower.sqlite and its write-ahead log, on the same terms as the bbolt target.
import { uintBE } from '../../wire/bytes.js';
import { lndBuckets, randomSession } from '../../test/readers/bolt-file.js';
import { sqliteFile } from '../../test/readers/sql-tables.js';
import { times } from '../large-transactions.js';
import { readTowerFile, strictSource } from '../lnd-tower.js';
import type { Target } from '../target.js';

const PAGE_SIZE = 512;
const [LOG_HEADER_SIZE, FRAME_SIZE] = [32, 24 + PAGE_SIZE];
// Each row is looked up from the root of a tree, and each bucket from that of another.
const LOOKUPS = { microsPerByte: 10 };

/** The file's length, the file, and its log. */
function inputOf(root: unknown[], hasLog = false): Buffer {
  const { file, log = Buffer.alloc(0) } = sqliteFile(root, { pageSize: PAGE_SIZE, hasLog });
  return Buffer.concat([uintBE(file.length, 4, 'length'), file, log]);
}

const tower = (sessions: unknown[]): unknown[] => Object.entries(lndBuckets(sessions, Buffer.alloc(32, 1)));

/** Mutations would not get past the log's checksums. */
function sealLog(log: Buffer): void {
  let [first, second] = [0, 0];
  const add = (start: number, end: number): void => {
    for (let at = start; at < end; at += 8) {
      first = (first + log.readInt32LE(at) + second) | 0;
      second = (second + log.readInt32LE(at + 4) + first) | 0;
    }
  };
  const store = (at: number): number => log.writeInt32BE(second, log.writeInt32BE(first, at));
  add(0, 24);
  for (let at = store(24); at + FRAME_SIZE <= log.length; at += FRAME_SIZE) {
    add(at, at + 8);
    add(at + 24, at + FRAME_SIZE);
    store(at + 16);
  }
}

export const target: Target = {
  seeds: [
    inputOf(tower([])),
    inputOf(tower([randomSession(5), randomSession(1, { blobType: 26 })])),
    inputOf(tower([randomSession(1)]), true),
  ],
  maxSize: 48 * PAGE_SIZE,
  large: {
    maxSize: 2 ** 21,
    inputs: () => [
      inputOf(tower(times(1000, () => randomSession(1))), true),
      inputOf([['tiny buckets', times(20_000, (index) => [uintBE(index, 2, 'key'), []])]]),
      inputOf([['long keys', times(50, (index) => [String(index).padStart(16_000), []])]]),
    ],
  },
  run(input) {
    if (input.length < 4) return false;
    const end = 4 + input.readUInt32BE();
    const log = input.subarray(end);
    // A log of no whole number of frames is left as it is.
    if (log.length % FRAME_SIZE === LOG_HEADER_SIZE) sealLog(log);
    const source = {
      ...strictSource(input.subarray(4, end)),
      log: log.length > 0 ? strictSource(log) : undefined,
    };
    return readTowerFile(source, LOOKUPS);
  },
};
