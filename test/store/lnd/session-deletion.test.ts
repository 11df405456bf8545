import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { lndProtocol } from '../../../src/lnd/protocol.js';
import { migrateSchema, prepareDatabase } from '../../../src/store/db/migrate.js';
import { connectStore } from '../../../src/store/db/database.js';
import { headOf, tailOf } from '../../../src/store/db/hints.js';
import { deleteSession, purgeDeleted, UPDATES_PER_STEP } from '../../../src/store/lnd/session-deletion.js';
import { breachHint } from '../../../wire/blob.js';
import { startServer } from '../../lnd/harness.js';
import { createDatabase } from '../../support/database.js';
import { recordingLogger, testServices } from '../../support/services.js';
import { outcomesFor } from '../../support/watching.js';

const FOREVER = new AbortController().signal;
const TXID = Buffer.alloc(32, 7);
const HINT = breachHint(TXID);
const LARGE = 3 * UPDATES_PER_STEP + 1;

/** A session whose updates all have the hint of `TXID`. */
async function addSession(db, updates) {
  const { rows } = await sql`
    with session as (
      insert into sessions (client_key, blob_type, blob_size, max_updates, sweep_fee_rate, update_count, bytes)
      values (uuid_send(gen_random_uuid()), 6, 314, 65535, 2500, ${updates}::int, 330 * ${updates}::int) returning id
    ), stored as (
      insert into updates
      select ${headOf(HINT)}, ${tailOf(HINT)}, id, seq, 'blob'
      from session, generate_series(1, ${updates}::int) seq
    )
    select id from session`.execute(db);
  return rows[0].id;
}

async function rowsBySession(db) {
  const { rows } = await sql`select session_id, count(*) from updates group by 1`.execute(db);
  return Object.fromEntries(rows.map((row) => [row.session_id, row.count]));
}

const queued = (db) => db.selectFrom('deleted_sessions').selectAll().execute();

test("a session of lnd's default size goes whole at once", async () => {
  const { db } = (await testServices()).store;
  const [gone, kept] = [await addSession(db, 1024), await addSession(db, 5)];
  expect(await deleteSession(db, gone)).toEqual({ updates: 1024, bytes: 1024 * 330 });
  expect([await rowsBySession(db), await queued(db)]).toEqual([{ [kept]: 5 }, []]);
  expect(await deleteSession(db, gone)).toBeUndefined();
});

test.each([UPDATES_PER_STEP, UPDATES_PER_STEP + 1, LARGE])(
  'sessions of %i updates are purged by processes side by side, and no other is touched',
  async (updates) => {
    const { db } = (await testServices()).store;
    const [first, kept, second] = [
      await addSession(db, updates),
      await addSession(db, updates),
      await addSession(db, updates),
    ];
    for (const id of [first, second])
      expect(await deleteSession(db, id)).toEqual({ updates, bytes: updates * 330 });
    await Promise.all([1, 2, 3].map(() => purgeDeleted(db, FOREVER)));
    expect([await rowsBySession(db), await queued(db)]).toEqual([{ [kept]: updates }, []]);
  },
);

test('updates that wait for the purge make no claim', async () => {
  const { db } = (await testServices()).store;
  const id = await addSession(db, LARGE);
  const claims = () => outcomesFor(lndProtocol(db), { txid: TXID });
  expect(await claims()).toHaveLength(LARGE);
  await deleteSession(db, id);
  expect(await rowsBySession(db)).toEqual({ [id]: LARGE - UPDATES_PER_STEP });
  expect(await claims()).toEqual([]);
});

test('a database of the release before is migrated, and a tower finishes a purge that it did not begin', async () => {
  const url = await createDatabase();
  const store = connectStore({ url, allowFsyncOff: false, log: recordingLogger().log, patienceMs: 0 });
  await migrateSchema(store.db, '0004-admin');
  const [gone, kept] = [await addSession(store.db, LARGE), await addSession(store.db, 3)];
  await prepareDatabase(store.db, 'regtest');
  expect(await rowsBySession(store.db)).toEqual({ [gone]: LARGE, [kept]: 3 });
  await deleteSession(store.db, gone);
  await store.close();

  const { db } = await startServer([], { url });
  await expect.poll(() => queued(db)).toEqual([]);
  expect(await rowsBySession(db)).toEqual({ [kept]: 3 });
});
