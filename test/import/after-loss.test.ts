// An import into a store that has lost backups neither hides the loss nor counts a returning row twice.
import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { commitAppointments } from '../../src/store/teos/commit.js';
import { lndTowerFile, randomSession, randomUpdates } from '../readers/bolt-file.js';
import { repairAt, scrubAt } from '../scrub/store-on-disk.js';
import { query } from '../support/database.js';
import { testServices } from '../support/services.js';
import { importLnd, importTeos, placeFile } from './importing.js';
import { randomAppointment, randomUser, teosTowerFile } from './teos-file.js';

describe('of lnd', () => {
  const load = (services, session) => importLnd(services, placeFile(lndTowerFile([session])));
  const counts = async ({ url }) =>
    (
      await query(
        url,
        `select update_count as counted, (select count(*)::int from updates) as held, bytes = 330 * update_count as is_sized
        from sessions`,
      )
    )[0];

  async function holding(count) {
    const [services, session] = [await testServices(), randomSession(count)];
    await load(services, session);
    return { services, session, run: (text) => query(services.url, text) };
  }

  test('rows that return are counted once, and new ones do not pass for those that stay lost', async () => {
    const { services, session, run } = await holding(10);
    await run('delete from updates where seq in (2, 3, 9)');
    const updates = [...session.updates.filter(({ seq }) => seq !== 9), ...randomUpdates(2, 11)];
    await load(services, { ...session, updates: [...randomUpdates(1, 5), ...updates] });
    expect(await counts(services)).toEqual({ counted: 13, held: 12, is_sized: true });

    // Now the one that is lost shares its number with a resend.
    await load(services, session);
    await run(`delete from updates where ctid = (select min(ctid) from updates where seq = 5)`);
    expect((await load(services, session)).added.updates).toBe(1);
    expect(await counts(services)).toEqual({ counted: 13, held: 13, is_sized: true });
  });

  test('an accepted loss and doubted rows are made good, beside a later loss', async () => {
    const { services, session, run } = await holding(10);
    const doubt = (seq) =>
      `insert into doubted_updates select session_id, seq, hint_head, hint_tail from updates where seq = ${seq}`;
    await run(
      `delete from updates where seq = 1; update updates set blob = 'bent' where seq = 2; ${doubt(2)}`,
    );
    await repairAt(services.url, { acceptLoss: true });
    await run(
      `delete from updates where seq = 3; update updates set hint_tail = 0 where seq = 4; ${doubt(4)}`,
    );
    expect(await load(services, session)).toMatchObject({ added: { updates: 4 }, held: { updates: 10 } });
    expect(await counts(services)).toEqual({ counted: 10, held: 10, is_sized: true });
    expect(
      await run(`select from losses union all select from session_gaps union all select from doubted_updates
        union all select from updates where blob = 'bent' or hint_tail = 0`),
    ).toEqual([]);
  });

  test('a session whose own row is lost waits for the repair', async () => {
    const { services, session, run } = await holding(1);
    await run('delete from sessions');
    await expect(load(services, session)).rejects.toThrow(/run bartizan scrub --repair first/);
  });
});

describe('of teos', () => {
  const load = (services, user) => importTeos(services, teosTowerFile([user]));
  const counts = async ({ url }) =>
    (
      await query(
        url,
        'select appointment_count as counted, (select count(*)::int from teos_appointments) as held from teos_users',
      )
    )[0];

  async function holding(count) {
    const services = await testServices();
    const user = randomUser(Array.from({ length: count }, () => randomAppointment(0)));
    await load(services, user);
    const lose = (...lost) =>
      query(services.url, 'delete from teos_appointments where locator = any ($1)', [
        lost.map(({ locator }) => locator),
      ]);
    const upload = async (locator) => {
      const appointment = {
        userId: user.userId,
        locator,
        encryptedBlob: randomBytes(99),
        toSelfDelay: 1,
        signature: '',
      };
      await commitAppointments(services.store.pool, [appointment]);
      return appointment;
    };
    return { services, user, lose, upload };
  }

  test('new appointments do not pass for lost ones, and those that return are counted once', async () => {
    const { services, user, lose, upload } = await holding(4);
    await lose(user.appointments[0], user.appointments[1], await upload(randomBytes(16)));
    await load(services, { ...user, appointments: [randomAppointment(0)] });
    expect(await counts(services)).toEqual({ counted: 6, held: 3 });
    await load(services, { ...user, appointments: [...user.appointments, randomAppointment(0)] });
    expect(await counts(services)).toEqual({ counted: 7, held: 6 });
  });

  test('an accepted loss is made good without hiding a later one, and an outdated appointment is doubted', async () => {
    const { services, user, lose, upload } = await holding(3);
    await upload(user.appointments[0].locator);
    await lose(user.appointments[0], user.appointments[1]);
    await repairAt(services.url, { acceptLoss: true });
    await lose(await upload(randomBytes(16)));
    await load(services, user);
    expect((await scrubAt(services.url)).census.users).toMatchObject([
      { held: 3, missing: 1, locators: [user.appointments[0].locator.toString('hex')] },
    ]);
    expect(await query(services.url, "select from losses where kind = 'user'")).toEqual([]);
  });

  test('a user whose own row is lost waits for the repair', async () => {
    const { services, user } = await holding(1);
    await query(services.url, 'delete from teos_users');
    await expect(load(services, user)).rejects.toThrow(/run bartizan scrub --repair first/);
  });
});
