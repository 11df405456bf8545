import { randomBytes } from 'node:crypto';
import { appendFileSync, closeSync, openSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { planLndImport } from '../../src/import/lnd.js';
import { withSourceFile } from '../../src/readers/source-file.js';
import { adoptSession, openSession, sessionFinder } from '../../src/store/lnd/sessions.js';
import { storeOutOfTurn } from '../../src/store/lnd/update-writer.js';
import { spawnCli } from '../support/command.js';
import { query } from '../support/database.js';
import { testServices } from '../support/services.js';
import { boltFile, lndBuckets, lndTowerFile, randomSession, randomUpdates } from '../readers/bolt-file.js';
import { fingerprint, importLnd as importFile, newHome, OPTIONS, placeFile } from './importing.js';

const TIP = Buffer.alloc(32, 0x33);
const nameOf = ({ clientKey }) => ({ clientKey, inviteId: null });

const importSessions = (services, sessions) => importFile(services, placeFile(lndTowerFile(sessions)));

async function stored({ url }, { clientKey }) {
  const [session] = await query(url, 'select * from sessions where client_key = $1', [clientKey]);
  const updates = await query(
    url,
    'select seq, int8send(hint_head) || int8send(hint_tail) as hint, blob from updates where session_id = $1 order by seq',
    [session.id],
  );
  expect([session.update_count, Number(session.bytes)]).toEqual([
    updates.length,
    updates.length * (16 + session.blob_size),
  ]);
  return { ...session, updates };
}

/** As the tower stores a client's update. */
async function upload({ store: { db } }, session, update) {
  const found = await sessionFinder(db)(nameOf(session));
  expect(await storeOutOfTurn(db, found, { ...update, lastApplied: update.seq - 1 }, true)).toBe(true);
}

const counts = async (url) =>
  (
    await query(
      url,
      'select (select count(*) from sessions) + (select count(*) from updates) + (select count(*) from rescans) as n',
    )
  )[0].n;

/** Calls `act` once, when `count` records have been imported. */
function during(count, act) {
  let left = Infinity;
  return {
    stage: (label) => (left = label === 'Importing' ? count : Infinity),
    advance: () => left-- === 0 && act(),
  };
}

/** Holds an import at its last step, the request for a rescan, or at an earlier `table`. */
async function holdAt(url, table = 'rescans') {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`begin; lock table ${table} in share mode`);
  const waiting = () =>
    query(
      url,
      `select from pg_locks where not granted and relation = '${table}'::regclass and database = (select oid from pg_database where datname = current_database())`,
    );
  return { reached: () => expect.poll(waiting).toHaveLength(1), release: () => client.query('rollback') };
}

describe('into the database', () => {
  test('stores terms, counters and blobs, also under a hint that two sessions share', async () => {
    const services = await testServices();
    const sessions = [2, 6, 10, 26].map((blobType) =>
      randomSession(blobType, { blobType, sweepFeeRate: 1000 * blobType }),
    );
    sessions[1].updates[0].hint = sessions[0].updates[0].hint;
    const all = { sessions: 5, updates: 44 };
    const path = placeFile(lndTowerFile([...sessions, randomSession(0)], { tip: TIP }));
    expect(await importFile(services, path)).toEqual({ added: all, held: all, warnings: [] });
    for (const session of sessions) {
      expect(await stored(services, session)).toMatchObject({
        invite_id: null,
        blob_type: session.blobType,
        max_updates: 1024,
        sweep_fee_rate: String(session.sweepFeeRate),
        last_applied: session.updates.length,
        client_last_applied: session.updates.length - 1,
        updates: session.updates,
      });
    }
    expect(await query(services.url, 'select blocks_back, from_hash from rescans')).toEqual([
      { blocks_back: 2016, from_hash: TIP },
    ]);
  });

  test('a second import neither rolls back nor repeats a session that has moved on here', async () => {
    const services = await testServices();
    const session = randomSession(3);
    await importSessions(services, [session]);
    await upload(services, session, randomUpdates(1, 4)[0]);
    const before = await stored(services, session);
    expect(await importSessions(services, [session])).toMatchObject({
      added: { sessions: 0, updates: 0 },
      held: { updates: 3 },
    });
    expect(await stored(services, session)).toEqual(before);
    expect(before.last_applied).toBe(4);
  });

  test("a newer file adds its new updates, and voids a running tower's copy of the session", async () => {
    const services = await testServices();
    const session = randomSession(5);
    await importSessions(services, [{ ...session, updates: session.updates.slice(0, 2) }]);
    const cached = await sessionFinder(services.store.db)(nameOf(session));
    expect((await importSessions(services, [session])).added).toEqual({ sessions: 0, updates: 3 });
    expect(await stored(services, session)).toMatchObject({ last_applied: 5, updates: session.updates });
    expect(
      await storeOutOfTurn(services.store.db, cached, { ...session.updates[2], lastApplied: 2 }, true),
    ).toBe(false);
  });

  test('gives an adopted session its terms, and shrinks its gap to what is still unguarded', async () => {
    const services = await testServices();
    const session = randomSession(4);
    await adoptSession(services.store.db, nameOf(session), 314, 65535);
    const [late] = randomUpdates(1, 7);
    await upload(services, session, late);
    await importSessions(services, [session]);
    const terms = {
      blob_type: 6,
      sweep_fee_rate: '2500',
      max_updates: 1024,
      last_applied: 7,
      client_last_applied: 6,
    };
    expect(await stored(services, session)).toMatchObject({ ...terms, updates: [...session.updates, late] });
    expect(await query(services.url, 'select first_seq, last_seq from session_gaps')).toEqual([
      { first_seq: 5, last_seq: 6 },
    ]);
  });

  test('joins a session that a client opens while the import runs, without keeping the client waiting', async () => {
    const services = await testServices();
    const session = randomSession(4);
    const hold = await holdAt(services.url, 'updates');
    const importing = importSessions(services, [session, randomSession(2)]);
    await hold.reached();
    expect(await adoptSession(services.store.db, nameOf(session), 314, 65535)).toBe(true);
    await hold.release();
    expect(await importing).toMatchObject({
      added: { sessions: 1, updates: 6 },
      held: { sessions: 2, updates: 6 },
    });
    expect(await stored(services, session)).toMatchObject({ blob_type: 6, updates: session.updates });
    expect(await query(services.url, 'select from updates')).toHaveLength(6);
  });

  test('a session that needs nothing is never locked', async () => {
    const services = await testServices();
    const session = randomSession(2);
    await importSessions(services, [session]);
    const hold = await holdAt(services.url);
    const importing = importSessions(services, [session]);
    await hold.reached();
    await upload(services, session, randomUpdates(1, 3)[0]);
    await hold.release();
    expect((await importing).held).toEqual({ sessions: 1, updates: 2 });
  });

  test('two imports at once store everything once', async () => {
    const services = await testServices();
    const path = placeFile(lndTowerFile([randomSession(50)]));
    const results = await Promise.all([importFile(services, path), importFile(services, path)]);
    expect(results.map(({ added }) => added.updates).sort()).toEqual([0, 50]);
  });

  test('other terms replace those of an unused session, and never those of a used one', async () => {
    const services = await testServices();
    const [unused, used] = [randomSession(2), randomSession(2)];
    const terms = { blobType: 2, blobSize: 314, maxUpdates: 9, sweepFeeRate: 5000 };
    for (const session of [unused, used]) await openSession(services.store.db, nameOf(session), terms);
    await upload(services, used, randomUpdates(1)[0]);
    const { held, warnings } = await importSessions(services, [unused, used]);
    expect(held).toEqual({ sessions: 1, updates: 2 });
    expect(warnings).toEqual([expect.stringContaining(used.clientKey.toString('hex'))]);
    expect(await stored(services, unused)).toMatchObject({
      blob_type: 6,
      max_updates: 1024,
      update_count: 2,
    });
    expect(await stored(services, used)).toMatchObject({ blob_type: 2, update_count: 1 });
  });

  test('a file that changes during the import leaves nothing', async () => {
    const services = await testServices();
    const path = placeFile(lndTowerFile([randomSession(20)]));
    const progress = during(10, () => appendFileSync(path, 'x'));
    await expect(importFile(services, path, progress)).rejects.toThrow(/in use: it changed/);
    expect(await counts(services.url)).toBe('0');
  });

  test('a stop between two batches leaves nothing, and the next run takes all of them', async () => {
    const services = await testServices();
    const path = placeFile(lndTowerFile([randomSession(20_500, { maxUpdates: 65535 })], { fanOut: 9 }));
    const progress = during(20_200, () => expect.fail('stopped'));
    await expect(importFile(services, path, progress)).rejects.toThrow('stopped');
    expect(await counts(services.url)).toBe('0');
    expect((await importFile(services, path)).held).toEqual({ sessions: 1, updates: 20_500 });
  });
});

describe('bartizan import lnd', () => {
  test('a dry run writes nothing, and an import leaves the source as it was', async () => {
    const home = await newHome();
    const folder = dirname(placeFile(lndTowerFile([randomSession(7)], { tip: TIP })));
    const before = fingerprint(folder);
    const dry = await home.run(['import', 'lnd', folder, '--dry-run', '--json']);
    expect(JSON.parse(dry.stdout)).toMatchObject({
      dry_run: true,
      in_file: { sessions: 1, updates: 7 },
      added: null,
    });
    expect(readdirSync(home.datadir)).toEqual([]);
    const real = await home.run(['import', 'lnd', folder]);
    expect(real.stdout).toMatch(/updates +7 +7 +7\nThe counts match/);
    expect(real.stderr).toContain('100%');
    expect(real.code).toBe(0);
    expect(fingerprint(folder)).toEqual(before);
  });

  test('killed before its commit it leaves nothing, and can be run again', async () => {
    const home = await newHome();
    await testServices({ url: home.url });
    const args = ['import', 'lnd', placeFile(lndTowerFile([randomSession(7)]))];
    const hold = await holdAt(home.url);
    const child = spawnCli([...args, ...home.flags]);
    await hold.reached();
    child.kill('SIGKILL');
    await hold.release();
    expect(await counts(home.url)).toBe('0');
    expect((await home.run(args)).stdout).toMatch(/updates +7 +7 +7/);
  });

  test('names the sessions that it cannot guard, imports the rest, and fails', async () => {
    const home = await newHome();
    const odd = [randomSession(1, { blobType: 3, rewardRate: 100 }), randomSession(1, { blobType: 66 })];
    const { code, stdout, stderr } = await home.run([
      'import',
      'lnd',
      placeFile(lndTowerFile([...odd, randomSession(2)])),
    ]);
    expect(stdout).toContain(`${odd[0].clientKey.toString('hex')} is left out: it pays the tower a reward`);
    expect(stdout).toContain(`${odd[1].clientKey.toString('hex')} is left out: unknown blob type 66`);
    expect(stdout).toMatch(/updates +4 +2 +2/);
    expect([code, stderr]).toEqual([1, expect.stringContaining('do not match')]);
  });

  test('a file from another network is refused before anything is made, unless the check is skipped', async () => {
    const home = await newHome();
    const args = ['import', 'lnd', placeFile(lndTowerFile([randomSession(1)]), 'watchtower.db', 'mainnet')];
    expect(await home.run(args)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('named for mainnet'),
    });
    expect(readdirSync(home.datadir)).toEqual([]);
    expect((await home.run([...args, '--skip-network-check'])).code).toBe(0);
  });
});

describe('refusals', () => {
  const whole = lndTowerFile([randomSession(5)]);
  const lossy = lndBuckets([randomSession(5)]);
  lossy['updates-bucket'].pop();
  const plan = (path) => withSourceFile(path, 'watchtower.db', (file) => planLndImport(file, OPTIONS));

  test.each([
    ['empty', Buffer.alloc(0), /cut short: it is empty/],
    ['cut short', whole.subarray(0, -1), /cut short/],
    ['noise', randomBytes(9000), /another kind: it is not a bbolt/],
    ["a client's", boltFile([['client-session-bucket', []]]), /wtclient\.db/],
    ['short of an update', boltFile(Object.entries(lossy)), /lists 5 updates, and it holds 4/],
  ])('a file that is %s', async (_, bytes, message) => {
    await expect(plan(placeFile(bytes))).rejects.toThrow(message);
  });

  test('a path with no file', async () => {
    await expect(plan(dirname(placeFile(whole, 'other.db')))).rejects.toThrow(/found no watchtower\.db/);
  });

  test.runIf(process.platform === 'linux')('a file that is open for writing', async () => {
    const path = placeFile(whole);
    const descriptor = openSync(path, 'r+');
    await expect(plan(path)).rejects.toThrow(`(pid ${process.pid}) has it open`);
    closeSync(descriptor);
    expect((await plan(path)).inFile.updates).toBe(5);
  });
});
