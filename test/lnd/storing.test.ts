import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { createDatabase } from '../support/database.js';
import { faultyDatabase } from '../support/proxy.js';
import { startServer, terms, update } from './harness.js';

test('concurrent updates share commits, and each is stored whole under its own session', async () => {
  const tower = await startServer();
  const batches = [];
  tower.events.on('committed', (_protocol, count) => batches.push(count));
  const sent = new Map();
  const clients = await Promise.all(
    Array.from({ length: 16 }, async (_, index) => {
      const [blobType, size] = index % 2 ? [6, 314] : [26, 340];
      const session = await tower.session().fill(0, { blobType });
      return { session, size, connection: await session.dial() };
    }),
  );
  await Promise.all(
    clients.map(async ({ session, size, connection }) => {
      for (let seq = 1; seq <= 10; seq++) {
        const message = update(seq, {
          blob: Buffer.alloc(size, `${session.clientKey.toString('hex')}${seq}`),
        });
        expect(await connection.request(message, 'stateUpdateReply')).toMatchObject({
          code: 0,
          lastApplied: seq,
        });
        sent.set(message.hint.toString('hex'), { client_key: session.clientKey, seq, blob: message.blob });
      }
    }),
  );
  const { rows } = await sql`
    select encode(int8send(hint_head) || int8send(hint_tail), 'hex') as hint, client_key, seq, blob
    from updates join sessions on id = session_id`.execute(tower.db);
  expect(new Map(rows.map(({ hint, ...row }) => [hint, row]))).toEqual(sent);
  expect(batches.reduce((sum, count) => sum + count)).toBe(160);
  expect(Math.max(...batches)).toBeGreaterThan(1);

  const announced = Buffer.concat((await tower.rows('arrivals')).map((row) => row.hint_heads)).toString(
    'hex',
  );
  expect(announced.match(/.{16}/g).sort()).toEqual([...sent.keys()].map((hint) => hint.slice(0, 16)).sort());
  const counters = (await tower.rows('sessions')).map((row) => [
    row.update_count,
    row.bytes - 10 * row.blob_size,
  ]);
  expect(counters).toEqual(Array(16).fill([10, 160]));
});

/** Sends update 2, and resolves once Postgres is holding it up. */
async function blockedUpdate(tower, connection) {
  const blocker = await tower.db.startTransaction().execute();
  await sql`lock table updates`.execute(blocker);
  const reply = connection.request(update(2), 'stateUpdateReply');
  const waiting = sql`select from pg_locks where not granted and relation = 'updates'::regclass`;
  await expect.poll(async () => (await waiting.execute(tower.db)).rows).toHaveLength(1);
  return { reply, unblock: () => blocker.rollback().execute() };
}

test('no ok goes out before the commit', async () => {
  const tower = await startServer();
  const connection = await (await tower.session().fill(1)).dial();
  const { reply, unblock } = await blockedUpdate(tower, connection);
  expect(await Promise.race([reply, Promise.resolve('waiting')])).toBe('waiting');
  await unblock();
  expect((await reply).code).toBe(0);
});

test('a resend replaces its blob, and one with another hint is kept until the session has twice its terms', async () => {
  const tower = await startServer();
  const session = await tower.session().fill(1, { maxUpdates: 2 });
  const [first, second, third] = [update(2), update(2), update(2)];
  // lnd encrypts each try with a new nonce.
  const retries = [1, 2, 3].map(() => update(2, { hint: first.hint }));
  const codes = [];
  for (const message of [first, second, third, update(2), ...retries])
    codes.push(await session.code(message));
  expect(codes).toEqual([0, 0, 0, 71, 0, 0, 0]);
  const blobs = (await tower.rows('updates')).filter(({ seq }) => seq === 2).map(({ blob }) => blob);
  expect(new Set(blobs)).toEqual(new Set([second.blob, third.blob, retries[2].blob]));
  const held = await lndProtocol(tower.db).listFirst([first.hint, second.hint, third.hint]);
  expect(held.blobs).toHaveLength(3);
  expect(await tower.rows('sessions')).toMatchObject([
    { update_count: 4, bytes: 1320, last_refusal_code: 71 },
  ]);
});

test.each(['cut', 'freeze'])(
  'with the database %s the answer is 40, and the tower recovers',
  async (fault) => {
    const database = await faultyDatabase(await createDatabase());
    const tower = await startServer([], { url: database.url, patienceMs: 3000 });
    const session = await tower.session().fill(1);
    database[fault]();
    const requests = [
      session.code(update(2)),
      tower.session().code(terms()),
      tower.session().code({ type: 'deleteSession' }),
    ];
    expect(await Promise.all(requests)).toEqual([40, 40, 40]);
    expect(tower.troubles.list()).toMatchObject([{ key: 'storing', severity: 'critical' }]);

    database.mend();
    await expect.poll(() => tower.troubles.list()).toEqual([]);
    await expect.poll(() => session.code(update(2))).toBe(0);
    expect(await tower.rows('updates')).toHaveLength(2);
  },
);

test('a write that Postgres refuses gives 40 and uses no number', async () => {
  const tower = await startServer();
  const session = await tower.session().fill(1);
  await sql`
    create function full_disk() returns trigger language plpgsql as $$ begin raise disk_full; end $$;
    create trigger full_disk before insert on updates for each row execute function full_disk()`.execute(
    tower.db,
  );
  expect(await session.code(update(2))).toBe(40);
  expect(await tower.rows('sessions')).toMatchObject([{ last_applied: 1, update_count: 1 }]);
  await expect.poll(() => tower.said(/not taking writes/)).toHaveLength(1);
  expect(tower.troubles.list()[0].message).toMatch(/cannot be stored: disk_full/);
  await sql`drop trigger full_disk on updates`.execute(tower.db);
  expect(await session.code(update(2))).toBe(0);
});

test('a failure in the commit itself, after the statement has succeeded, gives 40', async () => {
  const tower = await startServer();
  const session = await tower.session().fill(1);
  await sql`
    create function fail() returns trigger language plpgsql as $$ begin raise io_error; end $$;
    create constraint trigger fail after insert on updates initially deferred for each row execute function fail()
  `.execute(tower.db);
  expect(await session.code(update(2))).toBe(40);
  expect(await tower.rows('updates')).toHaveLength(1);
});

test('a shutdown lets the update under way finish', async () => {
  const tower = await startServer();
  const connection = await (await tower.session().fill(1)).dial();
  const { reply, unblock } = await blockedUpdate(tower, connection);
  const stopped = tower.server.stop();
  await unblock();
  expect((await reply).code).toBe(0);
  await expect(connection.receive()).rejects.toThrow(/hung up/);
  connection.close();
  await stopped;
});
