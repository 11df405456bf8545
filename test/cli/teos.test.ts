import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadKeyring } from '../../src/datadir/keys.js';
import { appointmentId } from '../../wire/teos.js';
import { runCli } from '../support/cli.js';
import { temporaryDirectory } from '../support/services.js';
import { testTeos } from '../teos/support.js';

/** Two users who share a locator. The first one's appointment has been triggered. */
async function populated() {
  const datadir = temporaryDirectory();
  const { teos: keys } = await loadKeyring(join(datadir, 'regtest'));
  const tower = await testTeos({ keys: () => keys });
  await tower.watchAt(1000);
  const users = [await tower.registered(), await tower.registered()].sort((a, b) => (a.id < b.id ? -1 : 1));
  const locator = randomBytes(16);
  for (const user of users) await user.add({ locator, blob: Buffer.from([7]) });
  await tower.breach(users[0], locator);
  const flags = ['--network', 'regtest', '--datadir', datadir, '--database-url', tower.services.url];
  const run = (...words) => runCli(['teos', ...words, ...flags]);
  const json = async (...words) => JSON.parse((await run(...words, '--json')).stdout);
  return { ...tower, users, locator, run, json };
}

test("teos-cli's commands give teos-cli's fields", async () => {
  const { users, locator, towerId, json } = await populated();
  const [info, list, user, entries] = await Promise.all([
    json('gettowerinfo', '--teos-listen', '127.0.0.1:9814'),
    json('getusers'),
    json('getuser', users[1].id),
    json('getappointments', locator.toString('hex')),
  ]);
  expect(info).toEqual({
    tower_id: towerId.toString('hex'),
    n_registered_users: 2,
    n_watcher_appointments: 1,
    n_responder_trackers: 1,
    bitcoind_reachable: true,
    addresses: [{ type: 'ipv4', address: '127.0.0.1', port: 9814 }],
  });
  expect(list).toEqual({ user_ids: users.map(({ id }) => id), next: null });
  expect(user).toMatchObject({
    state: 'active',
    available_slots: 9,
    subscription_expiry: 1100,
    appointments: [appointmentId(locator, users[1].key.publicKey).toString('hex')],
  });
  expect(entries.appointments).toMatchObject([
    { status: 'dispute_responded', penalty_rawtx: 'beef' },
    { status: 'being_watched', encrypted_blob: '07', to_self_delay: 42 },
  ]);
});

test('JSON lists are whole, and tables come a page at a time', async () => {
  const { users, fill, run, json } = await populated();
  await fill(users[1], 500);
  const [all, first] = await Promise.all([json('getallappointments'), run('appointments', '--limit', '1')]);
  expect(all.appointments).toHaveLength(502);
  expect(first.stdout).toMatch(/^LOCATOR .*\n\w{32} .* dispute_responded /);
  const second = await json('appointments', '--limit', '2', '--after', /--after (\w+)/.exec(first.stdout)[1]);
  expect(second).toEqual({ appointments: all.appointments.slice(1, 3), next: expect.any(String) });
});

test('a user is deleted only with --yes, and bad ids are named', async () => {
  const { users, db, run } = await populated();
  const [unconfirmed, malformed] = await Promise.all([run('delete-user', users[0].id), run('user', 'zz')]);
  expect(unconfirmed).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('1 appointment would no longer'),
  });
  expect(malformed).toMatchObject({ code: 1, stderr: expect.stringContaining('66 hex digits') });
  expect((await run('delete-user', users[0].id, '--yes')).code).toBe(0);
  expect(await run('user', users[0].id)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no teos user'),
  });
  expect(await db.selectFrom('teos_appointments').select('user_id').execute()).toEqual([
    { user_id: users[1].key.publicKey },
  ]);
  expect(await db.selectFrom('breaches').select('id').execute()).toHaveLength(1);
});
