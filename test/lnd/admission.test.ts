import { describe, expect, test } from 'vitest';
import { listInvites, revokeInvite } from '../../src/store/tower/invites.js';
import { sessionAt, startServer, terms, update } from './harness.js';

const DELETE = { type: 'deleteSession' };

test.each([
  [{ blobType: 3 }, 64],
  [{ blobType: 3, rewardRate: 1, maxUpdates: 0 }, 64],
  [{ rewardBase: 1 }, 62],
  [{ maxUpdates: 0 }, 61],
  [{ maxUpdates: 2001 }, 61],
  [{ maxUpdates: 2000, sweepFeeRate: 1000n }, 0],
  [{ sweepFeeRate: 999n }, 63],
  [{ sweepFeeRate: 2n ** 64n - 1n }, 63],
])('terms with %o get code %i', async (changes, code) => {
  const tower = await startServer(['--max-updates', '2000']);
  expect(await tower.session().code(terms(changes))).toBe(code);
  expect(await tower.rows('sessions')).toHaveLength(code === 0 ? 1 : 0);
});

describe('limits', () => {
  test('--max-sessions holds under a rush, and a deletion makes room', async () => {
    const tower = await startServer(['--max-sessions', '3']);
    const first = await tower.session().fill(1);
    const codes = await Promise.all(Array.from({ length: 6 }, () => tower.session().code(terms())));
    expect(codes.sort()).toEqual([0, 0, 40, 40, 40, 40]);
    expect(tower.said(/--max-sessions is reached/)).toHaveLength(1);
    expect(await first.code(update(2))).toBe(0);
    expect(await first.code(DELETE)).toBe(0);
    expect(await tower.session().code(terms())).toBe(0);
  });

  test('--sessions-per-minute counts each invite apart', async () => {
    const tower = await startServer(['--sessions-per-minute', '1']);
    const guest = await tower.invite('guest');
    const codes = [];
    for (const address of [guest, guest, tower.tower]) codes.push(await sessionAt(address).code(terms()));
    expect(codes).toEqual([0, 40, 0]);
  });

  test('past --max-bytes a resend is still acknowledged, and the count survives a restart', async () => {
    const tower = await startServer(['--max-bytes', '700']);
    const session = await tower.session().fill(1);
    const last = update(2);
    expect([
      await session.code(last),
      await session.code(update(3)),
      await session.code(update(2, { hint: last.hint })),
    ]).toEqual([0, 40, 0]);
    const again = await startServer(['--max-bytes', '700'], { url: tower.url, folder: tower.folder });
    expect(await again.session(session.secretKey).code(update(3))).toBe(40);
    expect(await again.session().code(terms())).toBe(40);
    expect(await tower.rows('updates')).toHaveLength(2);
  });

  test('a retiring tower opens no session, but stores and deletes', async () => {
    const before = await startServer();
    const { secretKey } = await before.session().fill(1);
    const tower = await startServer(['--retire'], { url: before.url, folder: before.folder });
    expect(await tower.session().code(terms())).toBe(50);
    expect(await tower.session(secretKey).code(update(2))).toBe(0);
    expect(await tower.session(secretKey).code(DELETE)).toBe(0);
  });
});

describe('invites', () => {
  test("one cannot touch another's session, even with its key", async () => {
    const tower = await startServer();
    const [alice, bob] = [await tower.invite('alice'), await tower.invite('bob')];
    const { secretKey } = await sessionAt(alice).fill(2);
    for (const intruder of [sessionAt(bob, secretKey), tower.session(secretKey)]) {
      expect([await intruder.code(update(3)), await intruder.code(DELETE)]).toEqual([50, 80]);
      await intruder.fill(1);
      expect(await intruder.code(DELETE)).toBe(0);
    }
    expect(await listInvites(tower.db)).toMatchObject([
      { name: 'alice', sessions: 1, updates: 2, bytes: 660 },
      { name: 'bob', sessions: 0, updates: 0, bytes: 0 },
    ]);
  });

  test('a quota stops only its own invite', async () => {
    const tower = await startServer();
    const session = await sessionAt(await tower.invite('small', 660)).fill(2);
    expect(await session.code(update(3))).toBe(40);
    await tower.session().fill(3);
    expect(tower.said(/its invite's --max-bytes/)).toHaveLength(1);
  });

  test('revoking stops an open connection before the tower has heard of it, and keeps what is stored', async () => {
    const tower = await startServer();
    const guest = await tower.invite('guest');
    const session = await sessionAt(guest).fill(1);
    const connection = await session.dial();
    await revokeInvite(tower.db, 'guest');
    expect((await connection.request(update(2), 'stateUpdateReply')).code).toBe(50);
    await tower.keys.refresh();
    expect(await sessionAt(guest).code(terms())).toBe(50);
    expect(await tower.rows('updates')).toHaveLength(1);
    expect(await session.code(DELETE)).toBe(0);
  });

  test('the last of 100 is served, and is tried first from then on', async () => {
    const tower = await startServer();
    let last;
    for (let number = 0; number < 100; number++) last = await tower.invite(`guest${number}`);
    await sessionAt(last).fill(1);
    await tower.keys.refresh();
    expect(tower.keys.identities.inOrder).toHaveLength(101);
    expect(tower.keys.identities.inOrder[0].publicKey).toEqual(last.publicKey);
  });

  test('a process with another tower key says so', async () => {
    const tower = await startServer();
    await tower.invite('guest');
    const other = await startServer([], { url: tower.url });
    expect(other.troubles.list()).toMatchObject([
      { key: 'key', message: expect.stringContaining('the key of invite:1.') },
    ]);
  });
});
