import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openBolt } from '../../src/readers/bbolt.js';
import { inBatches } from '../../src/readers/buckets.js';
import { openLndFile } from '../../src/import/lnd-file.js';
import { checkNetwork } from '../../src/import/network-check.js';
import { SourceError } from '../../src/readers/source-error.js';
import { parseDisplayHash } from '../../wire/hash.js';
import { chainHash } from '../../wire/networks.js';
import { boltFile, lndBuckets, lndTowerFile, randomSession, sealMeta, sourceOf } from './bolt-file.js';

const PAGE = 512;
const numbered = (count, size = 3) =>
  Array.from({ length: count }, (_, index) => [String(index).padStart(3, '0'), randomBytes(size)]);
const walk = (bytes) => [...openBolt(sourceOf(bytes)).walk()];

async function readAll(bytes) {
  const file = await openLndFile(inBatches(openBolt(sourceOf(bytes))));
  for (const batches of [file.sessions(), file.updates(), file.indexedHints()])
    while (!(await batches.next()).done);
}

test.each([512, 4096, 16384])(
  'reads deep trees, overflow pages and inline buckets, with pages of %i',
  (pageSize) => {
    const [many, large, inline] = [numbered(100), numbered(2, 40_000), numbered(1)];
    const bytes = boltFile(Object.entries({ empty: [], inline, large, many }), { pageSize });
    const entries = walk(bytes).map(({ path, key, value }) => [
      [...path, key].join('/'),
      value?.toString('hex'),
    ]);
    const listed = (name, bucket) => [
      [name, undefined],
      ...bucket.map(([key, value]) => [`${name}/${key}`, value.toString('hex')]),
    ];
    expect(entries).toEqual(
      Object.entries({ empty: [], inline, large, many }).flatMap(([name, bucket]) => listed(name, bucket)),
    );

    const bucket = openBolt(sourceOf(bytes)).get(Buffer.from('many'));
    for (const [key, value] of many) expect(bucket.get(Buffer.from(key))).toEqual(value);
    for (const absent of ['', '0505', 'z']) expect(bucket.get(Buffer.from(absent))).toBeUndefined();
  },
);

test('follows whichever meta page is newer', () => {
  const bytes = boltFile(numbered(3), { pageSize: PAGE });
  expect(walk(bytes)).toHaveLength(3);
  bytes.writeBigUInt64LE(2n, 64);
  sealMeta(bytes, 0);
  expect(walk(bytes)).toHaveLength(0);
});

// Pages 3, 4 and 5 are leaves, and 6 is the branch above them.
const child = (index) => 6 * PAGE + 16 + 16 * index + 8;
test.each([
  ['a cycle', (bytes) => bytes.writeUInt32LE(6, child(1)), /in the tree twice/],
  ['a page out of range', (bytes) => bytes.writeUInt32LE(99, child(1)), /points to page 99/],
  ['a pointer to a meta page', (bytes) => bytes.writeUInt32LE(1, child(1)), /points to page 1/],
  ['pages in the wrong order', (bytes) => bytes.writeUInt32LE(5, child(1)), /out of order/],
  ['a zeroed page', (bytes) => bytes.fill(0, 4 * PAGE, 5 * PAGE), /page 4 has been overwritten/],
  ['an endless overflow', (bytes) => bytes.writeUInt32LE(2 ** 31, 4 * PAGE + 12), /run on/],
  ['a record beyond its page', (bytes) => bytes.writeUInt32LE(PAGE, 4 * PAGE + 28), /beyond its page/],
  [
    'a page that runs on over the next',
    (bytes) => bytes.writeUInt32LE(1, 4 * PAGE + 12),
    /page 5 is in the tree twice/,
  ],
  [
    'a record that runs on over the next',
    (bytes) => bytes.writeUInt32LE(4, 4 * PAGE + 28),
    /records overlap/,
  ],
  ['a bad older meta page', (bytes) => bytes.fill(0, 0, PAGE), /damaged.*checksum/],
  ['a bad newer meta page', (bytes) => (bytes[PAGE + 32] ^= 1), /damaged.*checksum/],
])('refuses %s', (_, spoil, message) => {
  const bytes = boltFile(numbered(12), { pageSize: PAGE });
  spoil(bytes);
  expect(() => walk(bytes)).toThrow(message);
});

test('refuses a node with more records than one page can list', () => {
  const fileWith = (count) => boltFile(numbered(count), { pageSize: PAGE, fanOut: Infinity });
  expect(walk(fileWith(31))).toHaveLength(31);
  expect(() => walk(fileWith(32))).toThrow(/too many records/);
});

test('a lookup ends in a tree that loops', () => {
  const bytes = boltFile(numbered(12), { pageSize: PAGE });
  bytes.writeUInt32LE(6, child(1));
  expect(() => openBolt(sourceOf(bytes)).get(Buffer.from('005'))).toThrow(/loops/);
});

test('every cut is noticed', async () => {
  const bytes = lndTowerFile([randomSession(3)], { pageSize: PAGE });
  for (let size = 20; size < bytes.length; size += 37)
    await expect(readAll(bytes.subarray(0, size))).rejects.toThrow(/cut short/);
});

test('no change of bytes gives anything but records or a SourceError', async () => {
  const whole = lndTowerFile([randomSession(9), randomSession(1)], { pageSize: PAGE, tip: randomBytes(32) });
  const change = fc.tuple(fc.nat(whole.length / PAGE - 1), fc.nat(160), fc.nat(255));
  let refused = 0;
  const property = fc.asyncProperty(fc.array(change, { minLength: 1, maxLength: 3 }), async (changes) => {
    const bytes = Buffer.from(whole);
    for (const [page, offset, value] of changes) bytes[page * PAGE + offset] = value;
    try {
      await readAll(bytes);
    } catch (error) {
      if (!(error instanceof SourceError)) throw error;
      refused++;
    }
  });
  await fc.assert(property, { seed: 8, numRuns: 600 });
  expect(refused).toBeGreaterThan(150);
});

test.each([
  ['an update without its session', (buckets) => (buckets['sessions-bucket'] = []), /but not the session/],
  ['an update under another hint', (buckets) => (buckets['updates-bucket'][0][0][0] ^= 1), /misfiled/],
  ['a blob of another type', (buckets) => (buckets['sessions-bucket'][0][1][34] = 10), /does not fit/],
  ['a newer version', (buckets) => (buckets['metadata-bucket'][0][1][3] = 1), /newer lnd/],
])('refuses a tower file with %s', async (_, spoil, message) => {
  const buckets = lndBuckets([randomSession(2)]);
  spoil(buckets);
  await expect(readAll(boltFile(Object.entries(buckets)))).rejects.toThrow(message);
});

const withZeros = (digits) => parseDisplayHash('0'.repeat(digits).padEnd(64, '9'));
test.each([
  ['mainnet', '/lnd/bitcoin/mainnet/watchtower.db', withZeros(19), true],
  ['mainnet', '/teos/main/teos_db.sql3', undefined, true],
  ['testnet', '/copy/watchtower.db', withZeros(8), true],
  ['signet', '/copy/watchtower.db', withZeros(7), true],
  ['regtest', '/copy/watchtower.db', withZeros(0), true],
  ['mainnet', '/constructor/watchtower.db', undefined, false],
  ['mainnet', '/teos/test/teos_db.sql3', undefined, /named for testnet/],
  ['mainnet', '/mainnet/watchtower.db', withZeros(1), /regtest or simnet/],
  ['regtest', '/copy/watchtower.db', withZeros(19), /mainnet or testnet/],
  ['testnet', '/copy/watchtower.db', chainHash('testnet4'), /one of testnet4/],
])('network check %#: %s and %s', (network, path, block, outcome) => {
  const check = () => checkNetwork(network, [path], block);
  if (outcome instanceof RegExp) expect(check).toThrow(outcome);
  else expect(check()).toBe(outcome);
});
