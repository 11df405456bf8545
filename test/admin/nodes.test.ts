import { describe, expect, it } from 'vitest';
import { healthCheck } from '../../src/admin/health.js';
import { findNode, reportNodes } from '../../src/admin/node-lookup.js';
import { causesOf } from '../../src/admin/node-words.js';
import { verdictOf } from '../../src/admin/status.js';
import { deleteSession } from '../../src/store/lnd/session-deletion.js';
import { revokeInvite } from '../../src/store/tower/invites.js';
import { changeNode, changingNodes } from '../../src/store/tower/node-settings.js';
import { readAlertAddresses, readNodeOfBreach } from '../../src/store/tower/nodes.js';
import { sessionAt, startServer, terms, update } from '../lnd/harness.js';
import { query } from '../support/database.js';
import { testServices } from '../support/services.js';
import { newKey, teosUser } from '../support/teos-user.js';
import { testTeos } from '../teos/support.js';
import {
  addBreach,
  addSession,
  addTeosUser,
  invite,
  minutesAgo,
  randomKey,
  stageWatcher,
  testAdmin,
} from './support.js';

const DAY = 24 * 60;
const change = (db, node, changes) => changingNodes(db, (inner) => changeNode(inner, node, changes));
const nodeOf = (db, name) => findNode(db, true, name);
const problemsOf = async ({ store, troubles }) =>
  (await healthCheck(store.db, troubles)()).problems.filter(({ key }) => key.includes('node'));
const keysOf = async (services) => (await problemsOf(services)).map(({ key }) => key);

describe('an lnd node', () => {
  it('is near its quota, then refused, in every process, until the quota is raised', async () => {
    const tower = await startServer();
    const other = await testAdmin({ services: await testServices({ url: tower.url }) });
    await stageWatcher(tower.url);
    const session = await sessionAt(await tower.invite('O’Brien', 1000)).fill(2);
    expect(await keysOf(other.services)).toEqual([]);
    expect(await session.code(update(3))).toBe(0);
    expect(await keysOf(other.services)).toEqual(['node-quota:invite:1']);
    expect(await tower.rows('node_refusals')).toEqual([]);

    expect(await session.code(update(4))).toBe(40);
    const status = (await other.get('/v1/status')).json;
    expect(status).toMatchObject({
      ready: true,
      problems: [
        { key: 'node-refused:invite:1', severity: 'warning', node: { id: 'invite:1', name: 'O’Brien' } },
        { key: 'node-quota:invite:1', message: expect.stringMatching(/^O’Brien: 99% .*990 B of 1 kB/) },
      ],
      nodes: [
        { id: 'own', state: 'unused' },
        { name: 'O’Brien', state: 'refused', bytes: 990, max_bytes: 1000, refusal: { cause: 'quota' } },
      ],
    });
    expect(causesOf(status.problems, status.nodes)).toMatchObject([
      { who: 'O’Brien', words: expect.stringContaining('quota is used up') },
    ]);

    // A guest who has given up is as unguarded as before.
    await query(tower.url, `update node_refusals set last_at = last_at - interval '9 days'`);
    await query(tower.url, `update sessions set last_used_at = last_used_at - interval '9 days'`);
    expect(await keysOf(tower)).toContain('node-refused:invite:1');
    await change(tower.db, 'invite:1', { maxBytes: 10_000 });
    expect(await keysOf(tower)).toEqual([]);
  });

  it.each([
    ['tower-full', ['--max-bytes', '700'], (session) => session.code(update(3))],
    ['max-sessions', ['--max-sessions', '1'], (_, tower) => tower.session().code(terms())],
    ['sessions-per-minute', ['--sessions-per-minute', '1'], (_, tower) => tower.session().code(terms())],
    ['terms', [], (_, tower) => tower.session().code(terms({ sweepFeeRate: 1n }))],
    ['protocol', [], (session) => session.code(update(1))],
    ['stuck', [], (session) => session.code(update(9))],
  ])('is refused for %s', async (cause, flags, ask) => {
    const tower = await startServer(flags);
    expect(await ask(await tower.session().fill(2), tower)).not.toBe(0);
    expect(await nodeOf(tower.db, 'own')).toMatchObject({ refused: true, refusal: { cause } });
    expect(await keysOf(tower)).toEqual(['node-refused:own']);
  });

  it('is no longer refused once what was refused succeeds, and not for asking what lnd often asks', async () => {
    const tower = await startServer();
    const session = await tower.session().fill(2);
    expect(await session.code(terms())).toBe(60);
    expect(await tower.session().code({ type: 'deleteSession' })).toBe(80);
    expect(await keysOf(tower)).toEqual([]);
    await session.code(update(1));
    await session.code(update(3));
    expect(await keysOf(tower)).toEqual([]);

    // Channels of one kind are backed up, and those of another get no session.
    await tower.session().code(terms({ blobType: 1234 }));
    await session.code(update(4));
    expect(await keysOf(tower)).toEqual(['node-refused:own']);
    await tower.session().code(terms());
    expect(await keysOf(tower)).toEqual([]);
  });

  it('is shown as refused under a revoked invite, which is no problem', async () => {
    const tower = await startServer();
    const session = await sessionAt(await tower.invite('bob')).fill(1);
    await revokeInvite(tower.db, 'BOB');
    await session.code(update(2));
    expect(await nodeOf(tower.db, 'bob')).toMatchObject({ state: 'revoked', refusal: { cause: 'revoked' } });
    expect(await keysOf(tower)).toEqual([]);
  });
});

describe('silence', () => {
  it('is a problem after 30 days, or after what is set for the node, or never', async () => {
    const services = await testServices();
    const { db } = services.store;
    await query(services.url, `update tower set created_at = now() - interval '1 year'`);
    const { id } = await invite(db, 'alice');
    await addSession(db, { updates: 5, invite_id: id, last_used_at: minutesAgo(29 * DAY) });
    // The owner has no node here, and is not asked for one.
    expect(await keysOf(services)).toEqual([]);

    await addSession(db, { updates: 5, last_used_at: minutesAgo(200 * DAY) });
    await addSession(db);
    expect(await problemsOf(services)).toMatchObject([
      { key: 'node-silent:own', message: expect.stringMatching(/^own: silent for 200 days/) },
    ]);
    await change(db, 'own', { maxSilenceMs: 0 });
    await change(db, 'invite:1', { maxSilenceMs: 7 * 86_400_000, name: 'Alice' });
    expect(await problemsOf(services)).toMatchObject([
      { key: 'node-silent:invite:1', node: { name: 'Alice' } },
    ]);
  });

  it('counts from the making of an unused invite, and outlasts the deletion of sessions, but not of a trial', async () => {
    const services = await testServices();
    const { db } = services.store;
    const { id: invite_id } = await invite(db, 'alice');
    await query(services.url, `update invites set created_at = now() - interval '40 days'`);
    await deleteSession(db, (await addSession(db, { updates: 1, invite_id })).id);
    expect((await problemsOf(services))[0].message).toMatch(/^alice: no first backup has come in 40 days/);

    const { id, last_used_at } = await addSession(db, { updates: 9, invite_id });
    await deleteSession(db, id);
    expect(await nodeOf(db, 'alice')).toMatchObject({
      state: 'ok',
      last_backup_at: last_used_at.toISOString(),
    });
  });
});

describe('a teos user', () => {
  it('is refused while no process has a teos listener', async () => {
    const teos = await testTeos();
    const other = await testServices({ url: teos.services.url });
    const users = [await teos.registered(), await teos.registered()];
    expect(await keysOf(other)).toEqual([]);

    await teos.server.stop();
    await expect.poll(() => keysOf(other)).toEqual(users.map(({ id }) => `node-refused:teos:${id}`).sort());
    expect(causesOf(await problemsOf(other), null)).toMatchObject([
      { who: expect.stringContaining(', teos 0'), words: expect.stringContaining('--teos-listen') },
    ]);
  });

  it('is still served after the listener has lost its connection', async () => {
    const teos = await testTeos();
    await teos.registered();
    const holder = `select pid from pg_locks where mode = 'ShareLock' and locktype = 'advisory'
      and database = (select oid from pg_database where datname = current_database())`;
    const [{ pid }] = await query(teos.services.url, holder);
    await query(teos.services.url, `select pg_terminate_backend(${pid}, 10000)`);
    await expect.poll(() => keysOf(teos.services)).toEqual([]);
  });

  it('is refused until it renews, and a stranger leaves no row', async () => {
    const teos = await testTeos({ slots: 1 });
    const user = await teos.registered();
    await user.add();
    await user.add();
    await teosUser(teos.port).add();
    expect(await nodeOf(teos.db, user.id.slice(0, 12))).toMatchObject({ refusal: { cause: 'subscription' } });
    expect(await query(teos.services.url, 'select node from node_refusals')).toEqual([
      { node: `teos:${user.id}` },
    ]);
    await user.register();
    await user.add();
    expect(await keysOf(teos.services)).toEqual([]);
  });

  it('brings its settings to an invite, and belongs to one invite until that is revoked', async () => {
    const { db } = (await testServices()).store;
    const { user_id: teosUserId } = await addTeosUser(db, 1);
    const url = 'https://ntfy.example/carol';
    await change(db, `teos:${teosUserId.toString('hex')}`, { alertUrl: url, maxSilenceMs: 0 });
    await invite(db, 'carol', { teosUserId, maxSilenceMs: 5000 });
    expect(await readAlertAddresses(db)).toEqual([{ nodeId: 'invite:1', url }]);
    expect((await reportNodes(db, false)).nodes.slice(1)).toMatchObject([
      { name: 'carol', backups: 1, max_silence_seconds: 5 },
    ]);

    await expect(invite(db, 'carol 2', { teosUserId })).rejects.toThrow(/"carol" admits that teos user/);
    await revokeInvite(db, 'carol');
    await invite(db, 'carol 2', { teosUserId });
    expect((await nodeOf(db, teosUserId.toString('hex'))).name).toBe('carol 2');
  });

  it('is one of a bounded list, with the troubled first and the named always', async () => {
    const services = await testServices();
    const teos = await testTeos({ services });
    const { user_id } = await addTeosUser(teos.db, 1);
    await change(teos.db, `teos:${user_id.toString('hex')}`, { name: 'carol' });
    await query(
      services.url,
      `insert into teos_users (user_id, tower_id, dialect, available_slots, subscription_start, subscription_expiry,
         appointment_count, last_used_at)
       select '\\x02' || sha256(n::text::bytea), '', 'rust', 1, 1, 9, 1, now() - (n % 10 / 9) * interval '99 days'
       from generate_series(1, 300) n`,
    );
    const { nodes, unlisted_nodes } = await reportNodes(teos.db, true);
    expect(nodes.map(({ state }) => state)).toEqual(['unused', 'ok', ...Array(20).fill('silent')]);
    expect(unlisted_nodes).toBe(280);
    expect((await problemsOf(services)).slice(20)).toMatchObject([
      { message: expect.stringMatching(/^10 more/) },
    ]);
  });
});

describe('names', () => {
  it('cannot be mistaken for one another', async () => {
    const { db } = (await testServices()).store;
    await invite(db, "O'Brien");
    await invite(db, 'Straße');
    await change(db, 'own', { name: 'home' });
    for (const name of ['o’brien', 'STRASSE', 'Ｈome', 'ho\u200dme', 'Own'])
      await expect(invite(db, name), name).rejects.toThrow(/there is already/);
    await expect(change(db, 'invite:2', { name: 'HOME' })).rejects.toThrow(/mistaken/);
    await change(db, 'invite:1', { name: 'O’Brien' });
    const race = await Promise.allSettled([invite(db, 'alice'), invite(db, 'Alice')]);
    expect(race.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  });

  it('that an earlier release let stand side by side are each found, and can be parted', async () => {
    const { db } = (await testServices()).store;
    for (const name of ['alice', 'Alice'])
      await db.insertInto('invites').values({ name, salt: randomKey(), public_key: randomKey() }).execute();
    expect((await nodeOf(db, 'Alice')).id).toBe('invite:2');
    await change(db, 'invite:2', { name: 'Alice B' });
    expect((await nodeOf(db, 'ALICE')).id).toBe('invite:1');
  });

  it('and alert addresses are kept from readers without the token', async () => {
    const { db, get, services } = await testAdmin();
    await stageWatcher(services.url);
    const alertUrl = 'https://ntfy.example/s3cret';
    const { id } = await invite(db, 'Zoë', { maxBytes: 1000, alertUrl });
    await addSession(db, { updates: 3, invite_id: id });
    const user = (await addTeosUser(db, 2)).user_id.toString('hex');
    services.troubles.raise('guest-alerts', 'warning', 'the alert address of Zoë fails');
    for (const path of ['/readyz', '/metrics']) {
      const { body } = await get(path, {});
      expect(body).toContain('node-quota:invite:1');
      expect(body).not.toMatch(new RegExp(`Zoë|${user.slice(0, 12)}`));
    }
    expect((await get('/metrics', { authorization: 'Bearer wrong' })).body).toContain(
      'bartizan_node_stored_bytes{node="invite:1"} 990',
    );
    expect((await get('/metrics')).body.split('\n')).toEqual(
      expect.arrayContaining([
        'bartizan_node_max_bytes{node="invite:1",name="Zoë"} 1000',
        `bartizan_node_refusal{node="teos:${user}",name="teos ${user.slice(0, 16)}",cause="teos-off"} 1`,
      ]),
    );
    expect((await get('/v1/nodes', {})).status).toBe(401);
    expect((await get('/v1/nodes/nobody')).status).toBe(404);
    for (const path of ['/metrics', '/v1/status', '/v1/nodes', '/v1/nodes/zo%C3%AB', '/page/parts']) {
      const { body } = await get(path);
      expect(body).toContain('Zoë');
      expect(body).not.toContain('s3cret');
    }
    expect(await readAlertAddresses(db)).toEqual([{ nodeId: 'invite:1', url: alertUrl }]);
  });
});

describe('a breach', () => {
  it('names its node, whatever the protocol and the age of its record', async () => {
    const { db, get, services } = await testAdmin();
    await stageWatcher(services.url);
    const [guest, stranger] = [newKey().publicKey, (await addTeosUser(db, 1)).user_id];
    await invite(db, 'alice', { teosUserId: guest });
    const { client_key } = await addSession(db, { invite_id: 1 });
    const records = [
      [{ party: 0 }, 'own'],
      [{ party: 1 }, 'alice'],
      [{ party: null, owner: client_key }, 'alice'],
      [{ party: -1, protocol: 'teos', owner: guest }, 'alice'],
      [{ party: -1, protocol: 'teos', owner: stranger }, `teos ${stranger.toString('hex', 0, 8)}`],
    ];
    for (const [values, name] of records) {
      const { id } = await addBreach(db, values);
      expect((await get(`/v1/breaches/${id}`)).json.node.name).toBe(name);
    }
    expect(await readNodeOfBreach(db, 4)).toEqual({ id: 'invite:1', name: 'alice' });
    expect(await readNodeOfBreach(db, 99)).toBeUndefined();
    expect((await get('/v1/status')).json.nodes.map((node) => node.open_breaches)).toEqual([1, 3, 1]);
  });

  it.each([
    ['invalid', { state: 'invalid', penalty: null, is_checked: false, to_local: 0 }, 'bad'],
    ['refused', { state: 'detected', last_refusal: 'fee too low', last_refusal_kind: 'fee' }, 'bad'],
    ['only relayed', { state: 'detected', last_refusal: 'p2p', last_refusal_kind: 'relayed' }, 'warn'],
    ['sent', {}, 'warn'],
  ])('whose penalty is %s leaves the tower ready, with the right verdict', async (_, values, tone) => {
    const { db, get, services } = await testAdmin();
    await stageWatcher(services.url);
    await addBreach(db, values);
    const status = (await get('/v1/status')).json;
    expect([status.ready, verdictOf(status).tone]).toEqual([true, tone]);
  });
});
