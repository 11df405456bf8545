import { expect, test } from 'vitest';
import { startServer, terms, update } from './harness.js';

test('a client that is ahead is listed as stuck, until healing takes its update and records the gap', async () => {
  const tower = await startServer();
  const session = await tower.session().fill(2);
  expect([await session.code(update(7)), await session.code(update(7))]).toEqual([72, 72]);
  expect(await tower.rows('stuck_sessions')).toMatchObject([
    { client_key: session.clientKey, client_seq: 7, tower_seq: 2 },
  ]);
  expect(tower.said(/--heal/)).toHaveLength(1);

  const healing = await startServer(['--heal'], { url: tower.url, folder: tower.folder });
  const healed = healing.session(session.secretKey);
  expect(await healed.ask(update(7))).toMatchObject({ code: 0, lastApplied: 7 });
  expect([await healed.code(update(8)), await healed.code(update(1025))]).toEqual([0, 71]);
  expect(await tower.rows('session_gaps')).toMatchObject([{ first_seq: 3, last_seq: 6 }]);
  expect(await tower.rows('sessions')).toMatchObject([{ last_applied: 8, update_count: 4, resend_count: 0 }]);
  await expect.poll(() => tower.rows('stuck_sessions')).toEqual([]);
});

test('an unknown session is listed as stuck only if its update could be real', async () => {
  const tower = await startServer();
  expect(await tower.session().code(update(5, { blob: Buffer.alloc(10) }))).toBe(50);
  expect(await tower.session().code(update(5))).toBe(50);
  expect(await tower.rows('stuck_sessions')).toMatchObject([{ client_seq: 5, tower_seq: null }]);
});

test('healing adopts an unknown session with the size of its blob', async () => {
  const tower = await startServer(['--heal']);
  const session = tower.session();
  expect(await session.code(update(5, { blob: Buffer.alloc(340) }))).toBe(0);
  expect([await session.code(update(6)), await session.code(terms())]).toEqual([40, 60]);
  expect(await tower.session().code(update(1))).toBe(0);
  expect(await tower.rows('session_gaps')).toMatchObject([{ first_seq: 1, last_seq: 4 }]);
  const adopted = (await tower.rows('sessions')).map((row) => [
    row.blob_size,
    row.blob_type,
    row.sweep_fee_rate,
  ]);
  expect(adopted.sort()).toEqual([
    [314, null, null],
    [340, null, null],
  ]);
});

test.each([
  [['--retire'], 50],
  [['--max-sessions', '1'], 40],
  [['--max-bytes', '400'], 40],
  [['--max-updates', '4'], 71],
])('adoption obeys %j', async (flags, code) => {
  const before = await startServer();
  await before.session().fill(1);
  const tower = await startServer(['--heal', ...flags], { url: before.url });
  expect(await tower.session().code(update(5))).toBe(code);
  expect(await tower.rows('sessions')).toHaveLength(1);
  expect(await tower.rows('stuck_sessions')).toHaveLength(1);
});
