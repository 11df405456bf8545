// A loss that a scrub has seen stays in the report until its rows are back, whatever comes between.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { commitAppointments } from '../../src/store/teos/commit.js';
import { deleteTeosUser, lapseUsers } from '../../src/store/teos/expiry.js';
import { registerTeosUser } from '../../src/store/teos/users.js';
import { temporaryDirectory } from '../support/services.js';
import {
  addUpdates,
  backUp,
  repairAt,
  restoredFrom,
  signed,
  useFilledStore,
  USER_IDS,
  USERS,
} from './store-on-disk.js';

const template = useFilledStore();

const saved = async (home) =>
  (await backUp(home.url, home.networkDir, join(temporaryDirectory(), 'tower.backup'))).path;

describe('an owner whose counter is lost with some of its backups', () => {
  test('stays short after the tower has made new indexes, and after a backup and a restore', async () => {
    const home = await template.copy().start();
    // No scrub has counted these, and the last 21 fill the last page.
    await home.withStore(({ pool }) => addUpdates(pool, 1, 51));
    const newest = await saved(home);
    const digest = await home.digest();
    await home.stop();
    for (const table of ['sessions', 'teos_users', 'invites']) home.zero(table, 0);
    home.zero('updates', 30);
    home.zero('teos_appointments', 1);
    await home.start();
    const short = {
      sessions: [{ id: 1, held: 230, uncounted: true }, { uncounted: true }, { uncounted: true }],
      users: [{ user_id: USER_IDS[0], held: 41, missing: 19, uncounted: true }, { uncounted: true }],
      tables: ['invites'],
    };

    const restored = await restoredFrom(await saved(home));
    expect((await repairAt(restored)).census).toMatchObject(short);

    // What the backup noted would do the tower's work for it.
    await home.query('delete from losses');
    expect((await home.scrub((scrub) => scrub.mendUnasked())).findings).toEqual([]);
    expect((await home.repair()).census).toMatchObject(short);
    // Neither a backup of what is left nor one from before the last uploads can vouch for session 1.
    expect((await home.repair({ from: await saved(home) })).census).toMatchObject(short);
    expect((await home.repair({ from: template.backup })).census).toMatchObject({
      sessions: [short.sessions[0]],
      teos: { held: 120, damaged_owners: 0 },
    });
    expect((await home.repair({ from: newest })).damage).toEqual([]);
    expect([await home.digest(), await home.query('select from losses')]).toEqual([digest, []]);
  });

  test('stays short when it registers again, and is not short of what had expired', async () => {
    const home = await template.copy().start();
    const [short, lapsed] = USERS.map(({ publicKey }) => publicKey);
    await home.query('update teos_users set subscription_expiry = 0 where user_id = $1', [lapsed]);
    await home.withStore(async ({ db }) => {
      for await (const each of lapseUsers(db, 0)) expect(each).toEqual(lapsed);
      await home.query(
        'delete from teos_appointments where length(encrypted_blob) > 9999; delete from teos_users',
      );
      await registerTeosUser(db, short, async (known) => known);
    });
    expect((await home.scrub()).census.users).toMatchObject([
      { held: 59, missing: 1, uncounted: true },
      { record_lost: true, missing: 0 },
    ]);
  });

  test('stays in doubt when indexes were rebuilt that could not be asked', async () => {
    const home = template.copy();
    home.zero('sessions', 0);
    home.remove('updates_by_hint');
    await (await home.start()).scrub((scrub) => scrub.mendQuickly());
    expect((await home.repair()).census.sessions).toMatchObject(Array(3).fill({ uncounted: true }));
  });

  test("keeps its copy's count where no page tells of the loss, and is refilled whatever its counter says", async () => {
    const home = await template.copy().start();
    await home.query(
      'delete from teos_appointments where length(encrypted_blob) > 9999; delete from teos_users',
    );
    expect((await home.repair()).census.teos).toMatchObject({ held: 118, missing: 2 });
    await home.query('delete from losses; update teos_users set appointment_count = 59');
    expect((await home.repair({ from: template.backup })).damage).toEqual([]);
    expect(await home.digest()).toEqual(template.digest);
  });
});

describe('an appointment that was replaced after the backup, and then lost', () => {
  const upload = (home, user, locator) =>
    home.withStore(({ pool }) => commitAppointments(pool, [signed(user, locator)]));

  async function replaceOneOfEach(home) {
    const rows = await home.query(
      'select distinct on (user_id) locator from teos_appointments order by user_id',
    );
    for (const [at, { locator }] of rows.entries()) await upload(home, USERS[at], locator);
    return rows.map(({ locator }) => locator);
  }

  test('comes back unproven, until a newer backup or its user gives the right one', async () => {
    const home = await template.copy().start();
    const locators = await replaceOneOfEach(home);
    await upload(home, USERS[0], randomBytes(16));
    const newer = await saved(home);
    await home.query('delete from teos_appointments where user_id = $1 or locator = $2', [
      USERS[1].publicKey,
      locators[0],
    ]);
    const users = locators.map((locator) => ({
      missing: 0,
      unproven: 1,
      locators: [locator.toString('hex')],
    }));
    expect((await home.repair({ from: template.backup })).census).toMatchObject({
      teos: { held: 121 },
      users,
    });

    await upload(home, USERS[1], locators[1]);
    expect((await home.repair({ from: newer })).damage).toEqual([]);
    await home.withStore(({ db }) => deleteTeosUser(db, USERS[1].publicKey));
    await home.scrub();
    expect(await home.query('select locator from replaced_appointments')).toEqual([{ locator: locators[0] }]);
  });

  test('is unproven with all that come back, if the list of replacements is lost too', async () => {
    const home = await template.copy().start();
    await replaceOneOfEach(home);
    await home.query('delete from teos_appointments where user_id = $1', [USERS[1].publicKey]);
    await home.stop();
    home.zero('replaced_appointments', 0);
    await home.start();
    expect((await home.repair({ from: template.backup })).census.users).toMatchObject([
      { user_id: USER_IDS[1], held: 60, unproven: 60 },
    ]);
  });
});
