// The commands as an operator runs them, and scrubs on Postgres servers that allow less.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { planLndImport } from '../../src/import/lnd.js';
import { withSourceFile } from '../../src/readers/source-file.js';
import { SUPERUSER } from '../../src/store/embedded/cluster.js';
import { deleteSession } from '../../src/store/lnd/session-deletion.js';
import { commitAppointments } from '../../src/store/teos/commit.js';
import { deleteTeosUser, lapseUsers } from '../../src/store/teos/expiry.js';
import { filledHome } from '../backup/filled-home.js';
import { lndTowerFile, randomSession } from '../readers/bolt-file.js';
import { newHome, OPTIONS, placeFile } from '../import/importing.js';
import { startServer, update } from '../lnd/harness.js';
import { temporaryDirectory } from '../support/services.js';
import { testTeos } from '../teos/support.js';
import {
  backUp,
  digestAt,
  fill,
  homeWithoutChecksums,
  repairAt,
  scrubAt,
  signed,
  STATES,
  useFilledStore,
  USER_IDS,
  withStoreAt,
} from './store-on-disk.js';

const template = useFilledStore();
const failure = (message) => ({ code: 1, stderr: expect.stringMatching(message) });

test('scrub and backup say what is lost on a stopped tower, and keep the last good file', async () => {
  const home = template.copy();
  const path = join(temporaryDirectory(), 'tower.backup');
  expect(await home.run(['backup', path, '--encrypt'], 'sesame')).toMatchObject({ code: 0 });
  const good = readFileSync(path);
  home.zero('updates', 1);
  home.zero('teos_appointments', 0);

  const backup = await home.run(['backup', path, '--force']);
  expect(backup).toMatchObject({ code: 2, stderr: expect.stringMatching(/partial is incomplete/) });
  expect(backup.stdout).toMatch(
    /session 1 \(0[23]\w{64}\): 21 updates missing \(sequence numbers 22 to 42\)/,
  );
  expect(readFileSync(path).equals(good)).toBe(true);

  const found = await home.run(['scrub', '--json']);
  expect([found.code, JSON.parse(found.stdout)]).toMatchObject([
    2,
    {
      sound: false,
      sessions: [{ id: 1, missing_ranges: [[22, 42]] }],
      users: [{ user_id: USER_IDS[0], missing: 19 }],
      limits: [],
    },
  ]);
  const accepted = await home.run(['scrub', '--accept-loss']);
  expect(accepted).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Unguarded, as accepted\n[^]*session 1: 21 backups/),
  });
  expect((await home.run(['status'])).stdout).toMatch(
    /Last scrub +\d.*: sound; 40 backups given up[^]*session 1: sequence numbers 22 to 42/,
  );

  expect(await home.run(['scrub', '--repair', '--from', path], 'sesame')).toMatchObject({ code: 0 });
  expect(await (await home.start()).digest()).toEqual(template.digest);
});

test('a file of the first release refills, and the file of another tower is refused', async () => {
  const home = await newHome();
  const path = fileURLToPath(new URL('../fixtures/format-1.backup', import.meta.url));
  await home.run(['restore', path], 'format 1');
  await home.query('delete from updates where seq = 2; delete from teos_appointments');
  const [other, alone, nowhere] = await Promise.all([
    home.run(['scrub', '--repair', '--from', template.backup]),
    home.run(['scrub', '--from', path]),
    (await newHome()).run(['scrub']),
  ]);
  expect([other, alone, nowhere]).toMatchObject([
    failure(/another tower/),
    failure(/give --repair/),
    failure(/no tower to scrub/),
  ]);
  const { code, stdout } = await home.run(['scrub', '--repair', '--from', path, '--json'], 'format 1');
  expect([code, JSON.parse(stdout)]).toMatchObject([0, { sound: true, lnd: { held: 5 }, teos: { held: 2 } }]);
});

test('without checksums or a superuser, a scrub says what it cannot prove, and finds what it can', async () => {
  const home = await homeWithoutChecksums();
  await home.query('create role tower login; grant all on schema public to tower');
  const url = () => home.url.replace(`${SUPERUSER}@`, 'tower@');
  await withStoreAt(url(), (store) => fill(store, home.networkDir));
  const path = join(temporaryDirectory(), 'tower.backup');
  await backUp(url(), home.networkDir, path);
  const digest = await digestAt(url());
  expect(await scrubAt(url())).toMatchObject({
    damage: [],
    limits: [expect.stringMatching(/no data checksums/), expect.stringMatching(/superuser/)],
  });
  const [{ blob }] = await home.query(
    'select encrypted_blob as blob from teos_appointments order by length(encrypted_blob) desc, user_id limit 1',
  );
  await home.stop();

  home.flipIn('updates', Buffer.from(STATES.lnd.hint.subarray(0, 8)).reverse());
  home.flipIn('teos_appointments.toast', blob.subarray(100, 120));
  home.zero('updates', 3);
  home.zero('updates', 5, 16);
  await home.start();
  const lost = {
    id: 1,
    missing: 42,
    missing_ranges: [
      [64, 84],
      [106, 126],
    ],
    unproven_ranges: [[30, 30]],
  };
  const users = [{ user_id: USER_IDS[0], unproven: 1, locators: [expect.any(String)] }];
  expect((await scrubAt(url())).census).toMatchObject({
    sessions: [{ ...lost, unfindable_ranges: [[30, 30]] }],
    users,
  });
  // A new index finds the changed hint, and that must not make the row sound.
  expect(await repairAt(url())).toMatchObject({ findings: [], census: { sessions: [lost], users } });
  expect((await repairAt(url(), { from: path })).damage).toEqual([]);
  expect(await digestAt(url())).toEqual(digest);
});

test('uploads, resends, healing, deletions, imports and expiry raise no alarm while a scrub runs', async () => {
  const { url, store } = await filledHome();
  const server = await startServer(['--heal'], { url });
  const teos = await testTeos({ services: server, registrationsPerMinute: 1e6 });
  const { db, pool } = store;
  const lapses = [];
  let rounds = 0;
  const works = [
    async () => {
      const session = await server.session().fill(2);
      expect([await session.code(update(2)), await session.code(update(9, { lastApplied: 2 }))]).toEqual([
        0, 0,
      ]);
      if (rounds++ % 2) expect(await session.code({ type: 'deleteSession' })).toBe(0);
    },
    async () => {
      // lnd's file keeps one update for each hint, so this session has a hole.
      const session = randomSession(2100, { maxUpdates: 65535 });
      session.updates.splice(5, 1);
      await withSourceFile(placeFile(lndTowerFile([session])), '', async (file) =>
        (await planLndImport(file, OPTIONS)).write(store),
      );
      const { rows } = await pool.query(
        'select id from sessions where update_count > 2000 order by id desc offset 1',
      );
      for (const { id } of rows) await deleteSession(db, id);
    },
    async () => {
      const [{ key }, leaver] = [await teos.registered(), await teos.registered()];
      const locator = randomBytes(16);
      await commitAppointments(pool, [
        signed(key, locator),
        signed(key, locator, randomBytes(3000)),
        signed(leaver.key),
      ]);
      await deleteTeosUser(db, leaver.key.publicKey);
      await pool.query(
        'update teos_users set provisional_height = null, subscription_expiry = 0 where user_id = $1',
        [key.publicKey],
      );
      await pool.query('delete from rescans');
      for await (const lapsed of lapseUsers(db, 0)) lapses.push(lapsed);
    },
  ];
  let isScrubbing = true;
  const working = Promise.all(
    works.map(async (work) => {
      while (isScrubbing) await work();
    }),
  );
  const damage = [];
  try {
    for (let scrubs = 0; scrubs < 2; scrubs++) {
      const result = await scrubAt(url);
      damage.push(...result.damage, ...result.mended);
    }
  } finally {
    isScrubbing = false;
    await working;
  }
  expect(lapses).not.toEqual([]);
  expect([damage, (await scrubAt(url)).damage]).toEqual([[], []]);
});
