// Any bytes as lnd's watchtower.db. Reading it must end, stay inside the file, and fail only as a SourceError.
import { boltFile, lndTowerFile, randomSession, sealMeta } from '../../test/readers/bolt-file.js';
import { times } from '../large-transactions.js';
import { readTowerFile, strictSource } from '../lnd-tower.js';
import type { Target } from '../target.js';

const PAGE_SIZE = 512;
const LARGEST = 2 ** 21;
const SESSIONS = 2000;
// Each session's first update is looked up from the root of a tree.
const LOOKUPS = { microsPerByte: 3 };

/** One node, whose every record is made the same nested bucket, itself of many records. */
function sharedBucket(count: number): Buffer {
  const records = times(count, (index): [Buffer, Buffer] => [
    Buffer.from(index.toString().padStart(5, '0')),
    Buffer.alloc(0),
  ]);
  const layout = { pageSize: 65_536, fanOut: Infinity };
  const inner = boltFile(records, layout).subarray(3 * layout.pageSize);
  const value = Buffer.concat([Buffer.alloc(16), inner]);
  const file = boltFile([...records, [Buffer.alloc(count, 'z'), value]], layout);
  const node = file.subarray(3 * layout.pageSize);
  const keyEnd = node.indexOf('z'.repeat(count)) + count;
  node.writeUInt16LE(count, 10);
  for (let index = 0, at = 16; index < count; index++, at += 16) {
    const fields = [1, keyEnd - index - 1 - at, index + 1, value.length];
    fields.forEach((field, place) => node.writeUInt32LE(field, at + 4 * place));
  }
  return file;
}

/** Every page claims to run on to the end of the file. */
function overlappingPages(): Buffer {
  const records = times(10_000, (index) => [index.toString().padStart(5, '0'), Buffer.alloc(0)]);
  const file = boltFile(records, { pageSize: PAGE_SIZE });
  for (let at = 2 * PAGE_SIZE; at < file.length; at += PAGE_SIZE)
    file.writeUInt32LE((file.length - at) / PAGE_SIZE - 1, at + 12);
  return file;
}

function largeFiles(): Buffer[] {
  const sessions = times(SESSIONS, () => randomSession(1));
  return [
    lndTowerFile([randomSession(2000, { maxUpdates: 2000 })], { pageSize: PAGE_SIZE, fanOut: 16 }),
    lndTowerFile(sessions, { pageSize: PAGE_SIZE, fanOut: 16 }),
    lndTowerFile(sessions, { pageSize: PAGE_SIZE, fanOut: Infinity }),
    sharedBucket(2000),
    overlappingPages(),
  ];
}

export const target: Target = {
  seeds: [[], [randomSession(1)], [randomSession(5), randomSession(1, { blobType: 26 })]].map((sessions) =>
    lndTowerFile(sessions, { pageSize: PAGE_SIZE, tip: Buffer.alloc(32, 1) }),
  ),
  maxSize: 48 * PAGE_SIZE,
  large: { maxSize: LARGEST, inputs: largeFiles },
  run(input) {
    // Mutations would not get past the checksums of the two meta pages.
    if (input.length >= 2 * PAGE_SIZE) for (const offset of [0, PAGE_SIZE]) sealMeta(input, offset);
    return readTowerFile(strictSource(input), LOOKUPS);
  },
};
