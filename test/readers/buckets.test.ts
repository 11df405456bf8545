// The same buckets, read from each of lnd's backends.
import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import sqlite from 'node-sqlite3-wasm';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openBucketFile } from '../../src/readers/bucket-file.js';
import { openPostgresBuckets } from '../../src/readers/postgres-buckets.js';
import { SourceError } from '../../src/readers/source-error.js';
import { openSourceFile } from '../../src/readers/source-file.js';
import { placeFile } from '../import/importing.js';
import { createDatabase } from '../support/database.js';
import { boltFile, sourceOf } from './bolt-file.js';
import { fillPostgres, fillSqlite, sqliteFile, TABLE, WITH_LOG } from './sql-tables.js';

const numbered = (count, valueOf) =>
  Array.from({ length: count }, (_, index) => [String(index).padStart(4, '0'), valueOf(index)]);

const openSqlite = ({ file, log }) => openBucketFile({ ...sourceOf(file), log: log && sourceOf(log) }, TABLE);

async function connect(url) {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  return async (text, values) => (await client.query(text, values)).rows;
}

async function openPostgres(root, then = '') {
  const query = await connect(await createDatabase());
  await fillPostgres(query, root);
  await query(then);
  return openPostgresBuckets(query, TABLE);
}

/** By bucket, since only the order within one is promised. */
async function listed(bucket, levels = undefined) {
  const buckets = { '': [] };
  for await (const batch of bucket.walk(levels)) {
    for (const { path, key, value } of batch) {
      buckets[path.join('/')].push([String(key), value?.toString('hex')]);
      if (!value) buckets[[...path, key].join('/')] = [];
    }
  }
  return buckets;
}

function expected(bucket, path = [], buckets = {}) {
  buckets[path.join('/')] = bucket.map(([key, value]) => [
    key,
    Array.isArray(value) ? undefined : value.toString('hex'),
  ]);
  for (const [key, value] of bucket) if (Array.isArray(value)) expected(value, [...path, key], buckets);
  return buckets;
}

const TREE = Object.entries({
  empty: [],
  large: [...numbered(3, (index) => randomBytes(2047 + index)), ['k'.repeat(1500), randomBytes(150_000)]],
  // Every length, so that a record ends at each place in a page of 512 bytes and beyond it.
  many: numbered(1100, randomBytes),
  nested: numbered(1030, (index) => numbered(index % 3, () => randomBytes(4))),
  value: Buffer.from('at the top'),
});

const BACKENDS = {
  bbolt: (root) => openBucketFile(sourceOf(boltFile(root)), TABLE),
  'SQLite with small pages': (root, then) => openSqlite(sqliteFile(root, { pageSize: 512, then })),
  'SQLite with the largest pages, all in its log': (root, then) =>
    openSqlite(sqliteFile(root, { pageSize: 65536, hasLog: true, then })),
  Postgres: openPostgres,
};

test.each(Object.keys(BACKENDS))('%s gives every bucket and value', async (name) => {
  const { root, countRows } = await BACKENDS[name](TREE);
  const all = expected(TREE);
  expect(await listed(root)).toEqual(all);
  expect(await countRows?.()).toBe(name === 'bbolt' ? undefined : Object.values(all).flat().length);
  expect(Object.values(await listed(root, 1)).flat()).toEqual(all['']);

  const get = (bucket, key) => bucket.get(Buffer.from(key));
  const large = await get(root, 'large');
  for (const [key, value] of TREE[1][1]) expect((await get(large, key)).equals(value)).toBe(true);
  expect(await get(await get(root, 'many'), '0000')).toEqual(Buffer.alloc(0));
  for (const absent of ['', '00005', 'z']) expect(await get(large, absent)).toBeUndefined();
});

describe.each(['SQLite with small pages', 'Postgres'])('%s refuses', (name) => {
  const nest = (depth) => (depth === 0 ? [] : [['a', nest(depth - 1)]]);
  test.each([
    ['a giant value', [['a', Buffer.alloc(2 ** 21 + 100)]], '', /a value of more than 2097152 bytes/],
    ['endless nesting', nest(40), '', /nested more than 32 deep/],
    ['no table', [], `drop table ${TABLE}`, /has no table towerserverdb_kv/],
    ['other columns', [], `alter table ${TABLE} rename column value to other`, /lnd's columns/],
    [
      'a view',
      [],
      `alter table ${TABLE} rename to other; create view ${TABLE} as select * from other`,
      /lnd's columns/,
    ],
    [
      'ids that are not unique, and so could loop',
      [],
      `alter table ${TABLE} rename to other; create table ${TABLE} as select * from other`,
      /lnd's columns/,
    ],
    [
      'a key that is there twice',
      [['a', []]],
      `drop index top; insert into ${TABLE} (id, key) select 2, key from ${TABLE}`,
      /one key twice|lacks lnd's indexes/,
    ],
  ])('%s', async (_, root, then, message) => {
    await expect(async () => listed((await BACKENDS[name](root, then)).root)).rejects.toThrow(message);
  });
});

describe('a write-ahead log', () => {
  const set = (text) => `update ${TABLE} set value = cast('${text}' as blob);`;
  const logged = (then) => sqliteFile([['a', Buffer.from('first')]], { pageSize: 512, hasLog: true, then });
  const valueIn = async ({ root }) => String(await root.get(Buffer.from('a')));
  const FRAME = 24 + 512;

  test('counts up to its last whole commit, and not its frames from before it started again', async () => {
    const { file, log } = logged(set('second') + set('third'));
    expect(await valueIn(openSqlite({ file, log }))).toBe('third');
    expect(await valueIn(openSqlite({ file, log: log.subarray(0, -1) }))).toBe('second');
    log[log.length - 1] ^= 1;
    expect(await valueIn(openSqlite({ file, log }))).toBe('second');
    expect(await valueIn(openSqlite(logged(`${set('old')} pragma wal_checkpoint; ${set('new')}`)))).toBe(
      'new',
    );
    const spilled = `pragma cache_size = 1; begin; update ${TABLE} set value = zeroblob(99999)`;
    const open = logged(spilled);
    expect([open.log.length > 99 * FRAME, await valueIn(openSqlite(open))]).toEqual([true, 'first']);
  });

  test.each([
    ['its header', () => 9, /header of its write-ahead log/],
    [
      'a frame before later commits',
      (log) => log.length - FRAME - 1,
      /fails its checksum .* before 2 commits/,
    ],
  ])('is refused for a changed bit in %s', (_, place, message) => {
    const { file, log } = logged(set('second') + set('third'));
    log[place(log)] ^= 1;
    expect(() => openSqlite({ file, log })).toThrow(message);
  });

  test('that is being written gives the state at its opening, or says that it has changed', async () => {
    const path = placeFile('', 'channel.sqlite');
    const db = new sqlite.Database(path);
    onTestFinished(() => db.close());
    db.exec(WITH_LOG);
    fillSqlite(db, [['a', Buffer.from('first')]]);
    const file = openSourceFile(path, []);
    onTestFinished(() => file.close());
    const [early, late] = [openBucketFile(file, TABLE), openBucketFile(file, TABLE)];
    db.exec(set('second'));
    expect(await valueIn(early)).toBe('first');
    file.requireUnchanged();

    db.exec(`pragma wal_checkpoint; ${set('third')}`);
    await expect(valueIn(late)).rejects.toThrow(/changed while it was read/);
    expect(() => file.requireUnchanged()).toThrow(/changed while it was read/);
  });
});

test('no change of bytes in a SQLite file gives anything but entries or a SourceError', async () => {
  const { file } = sqliteFile([['a', numbered(40, (index) => [['k', Buffer.alloc(20 * index)]])]], {
    pageSize: 512,
  });
  const change = fc.tuple(fc.nat(file.length / 512 - 1), fc.oneof(fc.nat(24), fc.nat(511)), fc.nat(255));
  let refused = 0;
  const property = fc.asyncProperty(fc.array(change, { minLength: 1, maxLength: 3 }), async (changes) => {
    const bytes = Buffer.from(file);
    for (const [page, offset, value] of changes) bytes[page * 512 + offset] = value;
    try {
      const { root, countRows } = openSqlite({ file: bytes });
      for await (const batch of root.walk()) void batch;
      await countRows();
    } catch (error) {
      if (!(error instanceof SourceError)) throw error;
      refused++;
    }
  });
  await fc.assert(property, { seed: 8, numRuns: 500 });
  expect(refused).toBeGreaterThan(100);
});
