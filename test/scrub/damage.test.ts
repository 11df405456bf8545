// Real damage to the files of a real Postgres: what a scrub says of it, and what a repair makes of it.
import { join } from 'node:path';
import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { collect, rowsAroundDamage } from '../../src/store/damage/around.js';
import { isDamage, reportDamage } from '../../src/store/db/damage-errors.js';
import { prepareDespiteDamage } from '../../src/store/damage/foundations.js';
import { deleteSession } from '../../src/store/lnd/session-deletion.js';
import { deleteTeosUser } from '../../src/store/teos/expiry.js';
import { commitAppointments } from '../../src/store/teos/commit.js';
import { recordLostPages } from '../../src/store/damage/tears.js';
import { changeNode } from '../../src/store/tower/node-settings.js';
import { query } from '../support/database.js';
import { temporaryDirectory } from '../support/services.js';
import {
  addUpdates,
  backUp,
  digestAt,
  PAGE,
  repairAt,
  restoredFrom,
  scrubAt,
  signed,
  STATES,
  useFilledStore,
  USER_IDS,
  USERS,
  withStoreAt,
} from './store-on-disk.js';
import { homeOf } from '../../src/datadir/database-note.js';

const template = useFilledStore((home) =>
  home.query(`
    insert into scanned_blocks select height, sha256(height::text::bytea) from generate_series(3000, 4000) height;
    insert into session_gaps values (2, 900, 901);
    insert into breaches (protocol, owner, hint, breach_txid, state) values ('lnd', 'a', 'b', 'c', 'invalid');
    insert into alerts (key, subject, type, body) values ('a', 'b', 'c', 'd')`),
);

async function damaged(harm) {
  const home = template.copy();
  harm(home);
  return home.start();
}

const kinds = ({ findings }) => findings.map(({ kind, relation }) => `${kind} ${relation}`).sort();
const rescans = async (home) =>
  (await home.query('select first_height from rescans')).map((row) => row.first_height);
const missing = (id, first, last) => ({ id, missing: last - first + 1, missing_ranges: [[first, last]] });
const lostRow = { record_lost: true, missing: 0 };

describe('a scrub names the loss, and a repair from a backup undoes it', () => {
  test.each([
    {
      name: 'flipped bits in the backups and their large values',
      harm: (home) => [
        home.flip('updates', 9),
        home.flip('teos_appointments', 0),
        home.flip('teos_appointments.toast', 4),
      ],
      findings: ['unreadable teos_appointments', 'unreadable updates'],
      sessions: [missing(1, 190, 200), missing(2, 1, 10)],
      users: [
        { user_id: USER_IDS[0], missing: 19 },
        { user_id: USER_IDS[1], missing: 1 },
      ],
    },
    {
      name: 'zeroed pages there',
      harm: (home) => [
        home.zero('updates', 1),
        home.zero('teos_appointments', 0),
        home.zero('teos_appointments.toast', 4),
      ],
      findings: ['unreadable teos_appointments', 'vanished teos_appointments', 'vanished updates'],
      sessions: [missing(1, 22, 42)],
      users: [{ missing: 19 }, { missing: 1 }],
    },
    {
      name: 'files cut short',
      harm: (home) => [
        home.cut('updates', 20),
        home.cut('teos_appointments', 5),
        home.cut('teos_appointments.toast', 0),
      ],
      findings: expect.arrayContaining(['vanished updates', 'vanished teos_appointments']),
      sessions: [missing(3, 21, 200)],
      users: [{ missing: 1 }, { missing: 24 }],
    },
    {
      name: 'missing files',
      harm: (home) => ['updates', 'teos_appointments'].forEach(home.remove),
      findings: ['unreadable teos_appointments', 'unreadable updates'],
      sessions: [1, 2, 3].map((id) => missing(id, 1, 200)),
      users: [{ missing: 60 }, { missing: 60 }],
    },
    {
      name: 'owners and their backups lost at once, behind indexes that cannot be opened',
      harm: (home) => {
        for (const table of ['sessions', 'teos_users', 'invites', 'updates', 'teos_appointments'])
          home.flip(table, 0);
        for (const index of ['updates_by_hint', 'teos_users_pkey']) home.zero(index, 0);
      },
      findings: [
        'closed teos_users_pkey',
        'closed updates_by_hint',
        'unreadable invites',
        'unreadable sessions',
        'unreadable teos_appointments',
      ],
      sessions: [],
      users: [],
    },
  ])('$name', async ({ harm, findings, sessions, users }) => {
    const home = await damaged(harm);
    const found = await home.scrub();
    expect(kinds(found)).toEqual(findings);
    expect(found.census).toMatchObject({ sessions, users });
    expect((await home.repair({ from: template.backup })).damage).toEqual([]);
    expect(await home.digest()).toEqual(template.digest);
    // The last sound scrub was at 4,000, and a late backup reaches 150 blocks back.
    expect(await rescans(home)).toEqual([3850]);
  });
});

describe('a repair needs no backup', () => {
  test.each([
    {
      name: 'for flipped and zeroed pages of indexes',
      harm: (home) => {
        for (const index of ['updates_by_hint', 'sessions_pkey', 'teos_appointments_pkey'])
          home.flip(index, 1);
        for (const index of ['updates_by_session', 'teos_appointments_by_locator', 'teos_users_pkey'])
          home.zero(index, 1);
      },
      findings: [
        'sessions_pkey',
        'teos_appointments_by_locator',
        'teos_appointments_pkey',
        'teos_users_pkey',
        'updates_by_hint',
        'updates_by_session',
      ].map((index) => `index ${index}`),
      census: {
        sessions: [1, 2, 3].map((id) => ({ id, missing: 0 })),
        users: [{ unfindable: 60 }, { unfindable: 60 }],
      },
    },
    {
      name: "for indexes' files, and the index of large values",
      harm: (home) => [
        home.remove('updates_by_hint'),
        home.cut('sessions_pkey', 0),
        home.flip('teos_appointments.toast_index', 1),
      ],
      findings: expect.arrayContaining([
        'closed updates_by_hint',
        'closed sessions_pkey',
        'unreadable teos_appointments',
      ]),
      census: {},
    },
    {
      name: 'for unreadable pages of sessions and users',
      harm: (home) => ['sessions', 'teos_users'].forEach((table) => home.flip(table, 0)),
      findings: ['unreadable sessions', 'unreadable teos_users'],
      census: { sessions: [1, 2, 3].map((id) => ({ id, held: 200, ...lostRow })), users: [lostRow, lostRow] },
    },
    {
      name: 'for zeroed and missing ones',
      harm: (home) => [home.zero('sessions', 0), home.remove('teos_users')],
      findings: ['unreadable teos_users', 'vanished sessions'],
      census: { sessions: [lostRow, lostRow, lostRow], users: [lostRow, lostRow] },
    },
    {
      name: "for a page of appointments whose header is bad, since the users' signatures prove every row",
      harm: (home) => home.zero('teos_appointments', 3, 64),
      findings: ['unreadable teos_appointments'],
      census: { teos: { missing: 20 } },
    },
  ])('$name', async ({ harm, findings, census }) => {
    const home = await damaged(harm);
    const found = await home.scrub();
    expect(kinds(found)).toEqual(findings);
    expect(found.census).toMatchObject(census);
    expect((await home.repair()).damage).toEqual([]);
    expect(await home.digest()).toEqual(template.digest);
    expect(await rescans(home)).toEqual([3850]);
  });
});

test('rows from a damaged page stay in doubt through a repair, a backup and a restore, until a sound copy comes', async () => {
  const { breach } = STATES.teos;
  const home = await damaged((each) => [
    each.flip('updates', 1),
    each.flipIn('teos_appointments', breach.txid.subarray(0, 16)),
  ]);
  const doubts = {
    sessions: [{ id: 1, held: 200, missing: 0, unproven: 21, unproven_ranges: [[22, 42]] }],
    users: [{ user_id: USER_IDS[0], held: 60, missing: 0, unproven: 1 }],
  };
  const path = join(temporaryDirectory(), 'damaged.backup');
  const written = await backUp(home.url, home.networkDir, path);
  expect(written).toMatchObject({ path, rows: { updates: 600 }, census: { sessions: [missing(1, 22, 42)] } });
  const restored = await restoredFrom(path);
  expect((await scrubAt(restored)).census).toMatchObject(doubts);

  expect((await home.repair({ from: path })).census).toMatchObject(doubts);
  expect((await home.scrub()).damage).toHaveLength(2);
  expect((await home.repair({ from: template.backup })).damage).toEqual([]);
  expect(await home.digest()).toEqual(template.digest);
});

test('a refill keeps newer rows, brings back nothing that was deleted, and does not hide what it lacks', async () => {
  const home = await damaged(() => undefined);
  await home.withStore(async ({ db, pool }) => {
    await addUpdates(pool, 1, 10);
    await deleteSession(db, 2);
    await deleteTeosUser(db, USERS[1].publicKey);
    await commitAppointments(pool, [
      signed(USERS[0], STATES.teos.breach.txid.subarray(0, 16), Buffer.from('newer')),
    ]);
  });
  await home.query(
    `delete from updates where seq in (5, 205); delete from teos_appointments where length(encrypted_blob) > 9999`,
  );
  const { census } = await home.repair({ from: template.backup });
  expect(census).toMatchObject({
    lnd: { owners: 2, held: 409 },
    teos: { owners: 1, held: 60 },
    sessions: [missing(1, 205, 205)],
    users: [],
  });
  expect(await home.query("select from teos_appointments where encrypted_blob = 'newer'")).toHaveLength(1);
});

test('an accepted loss stays on record, alarms no more, hides no later loss, and can still be made good', async () => {
  const home = await damaged((each) => [
    each.flip('updates', 1),
    each.zero('updates', 3),
    each.zero('teos_appointments', 0),
  ]);
  expect((await home.repair({ acceptLoss: true })).damage).toEqual([]);
  const gaps = () =>
    home.query('select first_seq, last_seq from session_gaps where session_id = 1 order by 1');
  expect(await gaps()).toEqual([
    { first_seq: 22, last_seq: 42 },
    { first_seq: 64, last_seq: 84 },
  ]);
  expect(await home.query('select kind, backups from losses order by 1')).toEqual([
    { kind: 'session', backups: 42 },
    { kind: 'user', backups: 19 },
  ]);
  await home.query(`delete from rescans; insert into scanned_blocks values (5000, 'later')`);
  expect((await home.scrub()).damage).toEqual([]);

  await home.withStore(({ pool }) => addUpdates(pool, 1, 1));
  await home.query('delete from updates where seq = 201');
  expect((await home.repair({ from: template.backup })).census).toMatchObject({
    sessions: [missing(1, 201, 201)],
    users: [],
  });
  expect([await gaps(), await home.query('select from losses'), await rescans(home)]).toEqual([
    [],
    [],
    [3850],
  ]);
  const { updates, appointments, users } = template.digest;
  expect(await home.digest()).toMatchObject({ updates, appointments, users });
});

test('an owner that was deleted behind the back of the tower, with all its rows, is not taken for ended', async () => {
  const home = await damaged(() => undefined);
  await home.query(
    `delete from updates where session_id = 1; delete from sessions where id = 1; truncate teos_users, teos_appointments`,
  );
  expect((await home.scrub()).census).toMatchObject({
    sessions: [{ ...missing(1, 1, 200), record_lost: true }],
    teos: { missing: 120 },
  });
  expect((await home.repair()).census).toMatchObject({
    sessions: [{ ...missing(1, 1, 200), uncounted: true }],
    teos: { missing: 120 },
  });
  expect((await home.repair({ from: template.backup })).damage).toEqual([]);
  expect(await home.digest()).toEqual(template.digest);
});

test('a session that has lost its copy too comes back with unknown terms, and a backup gives it them again', async () => {
  const home = await damaged((each) =>
    ['sessions', 'session_copies', 'invites', 'teos_users', 'teos_user_copies'].forEach((table) =>
      each.zero(table, 0),
    ),
  );
  const path = join(temporaryDirectory(), 'damaged.backup');
  const { manifest } = await backUp(home.url, home.networkDir, path);
  expect(manifest.damage).toContain('table invites has lost rows (page 0 is all zeros)');
  const restored = await restoredFrom(path);
  expect((await repairAt(restored, { from: template.backup })).damage).toEqual([]);
  const { updates, appointments, sessions, invites } = template.digest;
  expect(await digestAt(restored)).toMatchObject({ updates, appointments, sessions, invites });

  expect((await home.repair()).census).toMatchObject({
    lnd: { owners: 3, held: 600 },
    teos: { owners: 2 },
    tables: ['invites'],
  });
  expect(
    await home.query('select from sessions where blob_type is null and last_applied = 200'),
  ).toHaveLength(3);
});

test("a refill keeps an invite's new name and quota, and brings back the settings that were lost", async () => {
  const url = await restoredFrom(template.backup);
  const change = (changes) => withStoreAt(url, ({ db }) => changeNode(db, 'invite:1', changes));
  await change({ alertUrl: 'https://ntfy.example/guest' });
  const from = join(temporaryDirectory(), 'with-settings.backup');
  await backUp(url, template.copy().networkDir, from);

  await change({ name: 'renamed', maxBytes: 5000 });
  await repairAt(url, { from });
  expect(await query(url, 'select name, max_bytes::int from invites')).toEqual([
    { name: 'renamed', max_bytes: 5000 },
  ]);

  await query(url, 'delete from node_settings');
  await withStoreAt(url, ({ db }) => recordLostPages(db, 'node_settings'));
  await repairAt(url, { from });
  expect(await query(url, 'select alert_url from node_settings')).toEqual([
    { alert_url: 'https://ntfy.example/guest' },
  ]);
});

test('a page that is bad on disk and sound in memory is written again before it can be lost', async () => {
  const home = await damaged(() => undefined);
  await home.digest();
  await home.query('select from updates where hint_head > 0 order by hint_head; checkpoint');
  await home.scrub();
  await home.query('checkpoint');
  home.flip('updates', 2);
  home.zero('sessions', 0);
  home.flip('teos_appointments.toast', 1);
  home.flip('updates_by_hint', 1);
  const found = await home.scrub();
  expect(found.mended).toEqual([
    'page 0 of sessions was bad on disk, and is written again from memory',
    'page 1 of the large values of teos_appointments was bad on disk, and is written again from memory',
    'page 2 of updates was bad on disk, and is written again from memory',
  ]);
  expect(kinds(found)).toEqual(['index updates_by_hint']);
  await home.repair();
  await home.stop();
  await home.start();
  expect([(await home.scrub()).damage, await home.digest()]).toEqual([[], template.digest]);
});

test('a file that is cut under a running Postgres gets back what memory still has, and can be added to again', async () => {
  const home = await damaged(() => undefined);
  await home.scrub();
  await home.query('checkpoint');
  home.cut('updates', 10);
  expect(await home.scrub()).toMatchObject({ damage: [], mended: [expect.stringMatching(/cut short/)] });
  expect(await home.digest()).toEqual(template.digest);

  // With a new index, nothing leads to the pages in memory.
  await home.scrub();
  await home.query('checkpoint');
  home.cut('updates', 10);
  await home.query('reindex table updates');
  const { damage, mended } = await home.repair({ from: template.backup });
  expect([damage, mended]).toEqual([[], expect.arrayContaining(['copied table updates to new files'])]);
  expect(await home.digest()).toEqual(template.digest);
});

test('what holds no backup is mended unasked, whichever table it is', async () => {
  const home = await damaged((each) => {
    each.zero('breaches', 0);
    each.flip('scanned_blocks', 8);
    each.flip('scrub', 0);
    each.flip('session_gaps', 0);
    each.zero('alerts_id_seq', 0);
    each.zero('bartizan_migration', 0);
    each.flip('tower', 0);
    each.flip('updates', 0);
    for (const relation of ['rescans', 'rescans_id_seq', 'arrivals', 'watcher_pkey']) each.remove(relation);
  });
  const where = { network: 'regtest', networkDir: home.networkDir };
  expect(await home.withStore(({ db }) => prepareDespiteDamage(db, homeOf(where)))).toHaveLength(2);
  const left = await home.scrub((scrub) => scrub.mendUnasked());
  expect([kinds(left), left.census.tables]).toEqual([['unreadable updates'], ['session_gaps']]);
  const [{ height }] = await home.query('select max(height) as height from scanned_blocks');
  expect([height, await rescans(home)]).toEqual([3959, [3959 - 2016]]);
  await home.query("insert into alerts (key, subject, type, body) values ('new', '', '', '')");
});

test('rows are read around damage, with no index, and every error of damage is heard', async () => {
  const home = await damaged((each) => [
    each.flip('updates', 1, 2 * PAGE),
    each.zero('updates', 1, 512),
    each.zero('updates_by_session', 1),
  ]);
  await home.withStore(async (store) => {
    const signs = [];
    store.onDamage((sign) => signs.push(sign));
    const failures = await Promise.all(
      ['select count(blob) from updates', 'select 1 / 0', "select pg_read_file('none')"].map((text) =>
        store.pool.query(text).catch(isDamage),
      ),
    );
    await reportDamage(store.db, "it's $$ silent");
    expect([failures, signs.at(-1)]).toEqual([[true, false, false], "it's $$ silent"]);
    expect(signs[0]).toMatch(/page/);

    const count = async (salvage) =>
      (
        await collect(
          rowsAroundDamage(store.db, 'updates', {
            columns: sql`seq`,
            where: sql`session_id = ${1}`,
            salvage,
          }),
        )
      ).length;
    expect([await count(false), await count(true)]).toEqual([200 - 42, 200 - 1]);
  });
});
