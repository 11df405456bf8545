// A node's database that is damaged, of another kind, or being written.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { openBucketFile } from '../../src/readers/bucket-file.js';
import { LiveFile } from '../../src/readers/live-file.js';
import { statesOf } from '../../src/verify/channels.js';
import { ANSWER, decodeHintFile, encodeHintFile, EXPORT } from '../../src/verify/hint-file.js';
import { HintList } from '../../src/verify/hint-list.js';
import { CHANNEL_TABLE } from '../../src/verify/source.js';
import { sha256 } from '../../wire/hash.js';
import { placeFile } from '../import/importing.js';
import { boltFile, lndTowerFile, sealMeta } from '../readers/bolt-file.js';
import { sqliteFile } from '../readers/sql-tables.js';
import { createDatabase } from '../support/database.js';
import { temporaryDirectory } from '../support/services.js';
import { MadeChannel, nodeBuckets, u32, u64 } from './channel-db.js';
import { boltOf, placeNode, range, withNode } from './verifying.js';

const channel = new MadeChannel('read');
const whole = boltOf(nodeBuckets([channel]));

const readAll = (path) =>
  withNode(path, async ({ db, channels, warnings }) => {
    const heights = [];
    for (const each of channels)
      for await (const states of statesOf(db, each)) heights.push(...states.map(({ height }) => height));
    return { heights, warnings };
  });

function withLog(change) {
  const changed = ([name, value]) => [name, name === 'revocation-log' ? change(value) : value];
  return boltOf(nodeBuckets([channel], () => channel.buckets().map(changed)));
}

test.each([
  ['an empty file', Buffer.alloc(0), /is empty/],
  ['text', Buffer.from('[wtclient]\n'.repeat(999)), /not a bbolt or SQLite database/],
  ['half a file', whole.subarray(0, whole.length / 2), /cut short/],
  ["a tower's file", lndTowerFile([]), /Give lnd's channel.db/],
  ["a tower's SQLite file", sqliteFile([]).file, /channeldb_kv/],
  ['a log with a hole', withLog((log) => log.toSpliced(2, 1)), /lacks state 2 of 5/],
  ['a log that ends early', withLog((log) => log.slice(0, 4)), /lacks state 4 of 5/],
  ['a log that runs on', withLog((log) => [...log, [u64(5), log[0][1]]]), /beyond its present one/],
  ['half an entry', withLog((log) => log.with(1, [u64(1), log[1][1].subarray(0, 20)])), /revoked state 1/],
  ['a lost channel', boltOf(nodeBuckets([channel], () => undefined)), /open, and does not hold it/],
  [
    'what a move to SQL has left',
    boltOf({ ...nodeBuckets([channel]), 'data-migration-tombstone': [] }),
    /another backend/,
  ],
  [
    'a later lnd with no channel in sight',
    boltOf({ ...nodeBuckets([]), metadata: [['dbp', u32(99)]] }),
    /Upgrade Bartizan/,
  ],
])('%s is refused, with the cause', async (_name, bytes, cause) => {
  const path = placeFile(bytes, 'channel.db');
  const error = await readAll(path).catch((caught) => caught);
  expect(error.message).toMatch(cause);
  expect(error.message).toContain(`cannot read ${path}`);
});

test("a Postgres database that is not lnd's is refused", async () => {
  await expect(readAll(await createDatabase())).rejects.toThrow(/lnd's Postgres.*channeldb_kv/);
});

test('a channel from a static backup is a warning', async () => {
  const { warnings } = await readAll(placeNode([new MadeChannel('restored', { status: 8, revoked: 0 })]));
  expect(warnings).toEqual([expect.stringMatching(/lost data of channel/)]);
});

test("the file is found from each folder up to lnd's, on whichever network it is", async () => {
  const top = temporaryDirectory();
  const path = join(top, 'data/graph/signet/channel.db');
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, whole);
  for (const folder of ['', 'data', 'data/graph', 'data/graph/signet'])
    expect((await readAll(join(top, folder))).heights).toEqual(range(0, 5));
});

test('a log that is longer than one read comes whole', async () => {
  const long = new MadeChannel('long', { revoked: 2100 });
  const log = Array(long.revoked).fill(long.logEntry(long.state(1)));
  const root = Object.entries(nodeBuckets([long], () => long.buckets(log)));
  for (const bytes of [boltFile(root), sqliteFile(root, { table: CHANNEL_TABLE }).file])
    expect((await readAll(placeFile(bytes))).heights).toEqual(range(0, 2100));
});

/** A database with one value, as of the commit with that number. */
const VERSIONS = {
  bbolt(number) {
    const file = boltFile([['value', u64(number)]]);
    file.writeBigUInt64LE(BigInt(number + 1), 4096 + 64);
    sealMeta(file, 4096);
    return file;
  },
  SQLite: (number) => sqliteFile([['value', u64(number)]], { table: CHANNEL_TABLE }).file,
};

test.each(Object.keys(VERSIONS))('a read of %s that a write spoils is never the answer', async (kind) => {
  const path = placeFile(VERSIONS[kind](0));
  let commits = 0;
  const readDuring = (lastCommit, patienceMs) => {
    const file = new LiveFile(path, (source) => openBucketFile(source, CHANNEL_TABLE).root, patienceMs);
    const read = async (root) => {
      const value = await root.get(Buffer.from('value'));
      if (commits < lastCommit) writeFileSync(path, VERSIONS[kind](++commits));
      return value;
    };
    return file.read(read).finally(() => file.close());
  };
  expect(await readDuring(6, 60_000)).toEqual(u64(6));
  await expect(readDuring(Infinity, 100)).rejects.toThrow(/kept changing/);
});

function exportText(hints) {
  const records = new HintList(16);
  hints.forEach((hint) => records.add(hint));
  const times = { exported_at: '2026-01-01T00:00:00.000Z', is_active: false };
  const head = { count: hints.length, too_small: 0, sweep_fee_rate: null, network: 'regtest', ...times };
  return [...encodeHintFile(EXPORT, { head, records })].join('');
}

const hints = range(0, 100)
  .map((number) => sha256(u32(number)).subarray(0, 16))
  .sort((a, b) => a.compare(b));
const text = exportText(hints);

test("an export passes through a login's greeting and a terminal's line ends", async () => {
  const { records } = await decodeHintFile(EXPORT, [
    Buffer.from(`Welcome\n${text}`.replaceAll('\n', '\r\n')),
  ]);
  expect(records.slice(0, 100)).toEqual(Buffer.concat(hints));
});

test.each([
  ['nothing', '', /is no export/],
  ['its first half', text.slice(0, text.length / 2), /cut short/],
  ['all but its last line', text.replace(/end .*\n/, ''), /cut short/],
  ['a changed head', text.replace('2026', '2027'), /fails its checksum/],
  ['hints out of order', exportText(hints.toReversed()), /out of order/],
  ['two exports', text + text, /one at a time/],
  ['a later format', text.replace('hints 1', 'hints 2'), /upgrade Bartizan/],
  ['an answer', text.replace(EXPORT.tag, ANSWER.tag), /is no export/],
])('%s is refused as an export', async (_name, input, cause) => {
  await expect(decodeHintFile(EXPORT, [Buffer.from(input)])).rejects.toThrow(cause);
});
