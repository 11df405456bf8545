import { once } from 'node:events';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createRoutes } from '../../src/admin/routes.js';
import { startAdmin } from '../../src/admin/server.js';
import { recordGap } from '../../src/store/watch/rescans.js';
import { displayHash } from '../../wire/hash.js';
import { createDatabase } from '../support/database.js';
import { faultyDatabase } from '../support/proxy.js';
import { temporaryDirectory, testServices } from '../support/services.js';
import {
  addBreach,
  addSession,
  addStuck,
  addTeosUser,
  minutesAgo,
  stageWatcher,
  testAdmin,
} from './support.js';

const PRIVATE = [
  '/v1/status',
  '/v1/info',
  '/v1/activity',
  '/v1/sessions',
  '/v1/sessions/1',
  '/v1/breaches',
  '/v1/breaches/1',
  '/v2/watchtower/server',
  '/page/parts',
];
const OPEN = ['/', '/healthz', '/readyz', '/metrics', '/page/script.js', '/page/style.css', '/page/icon.svg'];
const keysOf = ({ json }) => json.problems.map(({ key }) => key);

describe('access', () => {
  it('needs the token for all that tells of the tower, and shows no key without it', async () => {
    const { get, token, info, services, networkDir } = await testAdmin();
    services.troubles.raise(`key-${info.pubkey}`, 'warning', `something about ${info.pubkey}`);
    expect(statSync(join(networkDir, 'admin.token')).mode & 0o777).toBe(0o600);
    for (const path of PRIVATE) {
      for (const headers of [
        {},
        { authorization: `Bearer ${token}0` },
        { authorization: token },
        { cookie: `token=${token}` },
      ]) {
        expect([path, (await get(`${path}?token=${token}`, headers)).status]).toEqual([path, 401]);
      }
    }
    for (const path of OPEN) {
      const { status, body } = await get(path, {});
      expect([path, status]).toEqual([path, path === '/readyz' ? 503 : 200]);
      expect(body).not.toMatch(new RegExp(`${info.pubkey}|${token}|tower\\.example`));
    }
  });

  it('locks the old token out once its file is gone', async () => {
    const { get, networkDir } = await testAdmin();
    expect((await get('/v1/info')).status).toBe(200);
    rmSync(join(networkDir, 'admin.token'));
    expect((await get('/v1/info')).status).toBe(401);
  });

  it('refuses other names and other origins, even with the token', async () => {
    const { get, token, origin } = await testAdmin({ hosts: ['tower.lan'] });
    const cases = [
      [{ host: 'rebound.example:9912' }, 403],
      [{ host: 'localhost.rebound.example' }, 403],
      [{ host: '127.0.0.1.rebound.example' }, 403],
      [{ origin: 'https://other.example' }, 403],
      [{ origin: 'http://127.0.0.1:1' }, 403],
      [{ origin: 'null' }, 403],
      [{ origin }, 200],
      [{ host: 'LOCALHOST:8000', origin: 'http://localhost:8000' }, 200],
      [{ host: '[::1]:9912' }, 200],
      [{ host: 'Tower.lan:9912' }, 200],
      [{ origin: 'https://tower.lan' }, 200],
    ];
    for (const [headers, status] of cases) {
      for (const path of ['/v1/info', '/metrics', '/']) {
        const response = await get(path, { authorization: `Bearer ${token}`, ...headers });
        expect([headers, response.status]).toEqual([headers, status]);
        expect(response.headers['access-control-allow-origin']).toBeUndefined();
        expect(response.headers['cache-control']).toBe('no-store');
        expect(response.headers['content-security-policy']).toContain("default-src 'none'");
      }
    }
  });

  it('refuses a public address, however the server listens', async () => {
    const routes = createRoutes(await testServices(), { hosts: [] }, {});
    const statusFrom = async (remoteAddress) =>
      (
        await routes.request(
          '/',
          { headers: { host: 'localhost' } },
          { incoming: { socket: { remoteAddress } } },
        )
      ).status;
    for (const address of ['203.0.113.5', '::ffff:203.0.113.5', '2001:db8::1', undefined]) {
      expect([address, await statusFrom(address)]).toEqual([address, 403]);
    }
    for (const address of [
      '::1',
      '172.17.0.1',
      '::ffff:192.168.1.20',
      '100.64.0.9',
      'fd00::5',
      'fe80::1%eth0',
    ]) {
      expect([address, await statusFrom(address)]).toEqual([address, 200]);
    }
  });

  it('answers a probe under any name, keeping the causes for known ones', async () => {
    const { get } = await testAdmin();
    expect((await get('/healthz', { host: 'tower:9912' })).status).toBe(200);
    const { status, json } = await get('/readyz', { host: 'tower:9912' });
    expect([status, json.problems[0].message]).toEqual([503, 'not-watching']);
  });
});

describe('starting', () => {
  it('names a taken port and a damaged token, and leaves nothing running', async () => {
    const services = await testServices();
    const rival = createServer();
    await once(rival.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void rival.close());
    const networkDir = temporaryDirectory();
    const settings = { listen: { host: '127.0.0.1', port: rival.address().port }, hosts: [], networkDir };
    await expect(startAdmin(services, settings)).rejects.toThrow(/--admin-listen.*another program/);
    writeFileSync(join(networkDir, 'admin.token'), '\n');
    await expect(startAdmin(services, settings)).rejects.toThrow(/admin\.token must hold/);
    expect(services.events.eventNames()).toEqual([]);
  });

  it('finds a free loopback port when two towers take the default', async () => {
    const services = await testServices();
    const settings = { listen: undefined, hosts: [], networkDir: temporaryDirectory() };
    const both = [await startAdmin(services, settings), await startAdmin(services, settings)];
    await Promise.all(both.map((admin) => admin.stop()));
    expect(both.map(({ address }) => address.host)).toEqual(['127.0.0.1', '127.0.0.1']);
    expect(both[1].address.port).not.toBe(both[0].address.port);
  });
});

describe('/readyz', () => {
  it('follows the watcher, unread blocks and the troubles of this process', async () => {
    const { get, services, db } = await testAdmin();
    expect(await get('/readyz')).toMatchObject({
      status: 503,
      body: expect.stringContaining('no tower process'),
    });
    const say = await stageWatcher(services.url);
    expect(await get('/readyz')).toMatchObject({ status: 200, json: { ready: true, problems: [] } });
    await say({ state: 'no-node', reason: 'bitcoind refuses the password' });
    expect(await get('/readyz')).toMatchObject({
      status: 503,
      body: expect.stringContaining('refuses the password'),
    });
    await say();

    services.troubles.raise('tor', 'warning', 'no onion');
    expect((await get('/readyz')).status).toBe(200);
    services.troubles.raise('storing', 'critical', 'disk full');
    expect(keysOf(await get('/readyz'))).toEqual(['storing', 'tor']);
    expect((await get('/readyz')).status).toBe(503);
    services.troubles.clear('storing');

    await recordGap(db, 10, 20);
    expect(await get('/readyz')).toMatchObject({
      status: 503,
      body: expect.stringContaining('blocks 10 to 20'),
    });
    services.troubles.raise('gaps', 'critical', 'the same, as the watcher says it');
    expect(keysOf(await get('/readyz'))).toEqual(['gaps', 'tor']);
  });

  it('warns of penalties in trouble and of stuck sessions, and stays ready', async () => {
    const { get, services, db } = await testAdmin();
    await stageWatcher(services.url);
    await addBreach(db, { breach_height: 1000 - 71 });
    await addStuck(db, { last_seen_at: minutesAgo(61) });
    expect(keysOf(await get('/readyz'))).toEqual([]);
    await addBreach(db, { breach_height: 1000 - 72 });
    await addBreach(db, { state: 'detected', last_refusal: 'mempool min fee not met' });
    await addBreach(db, { state: 'settled', settled_by: 'cheater' });
    await addStuck(db, { last_seen_at: minutesAgo(59) });
    const response = await get('/readyz');
    expect(keysOf(response)).toEqual([
      'breach-lost',
      'deadline',
      'penalty-refused',
      'stuck-sessions',
      'node-refused:own',
    ]);
    expect(response.status).toBe(200);
  });

  it('warns for a day of a breach whose every blob is invalid', async () => {
    const { get, services, db } = await testAdmin();
    await stageWatcher(services.url);
    const invalid = { state: 'invalid', cause: 'junk', closed_at: new Date() };
    await addBreach(db, { ...invalid, breach_height: 1000 - 144 });
    await addBreach(db, { ...invalid, breach_txid: (await addBreach(db)).breach_txid });
    expect(keysOf(await get('/readyz'))).toEqual([]);
    await addBreach(db, { ...invalid, breach_height: 1000 - 143 });
    expect(keysOf(await get('/readyz'))).toEqual(['breach-invalid']);
  });

  it.for(['cut', 'freeze'])('gives the cause after a %s of Postgres, and recovers', async (fault) => {
    const url = await createDatabase();
    const proxy = await faultyDatabase(url);
    // The pool would wait for ever, so an answer can come only from the check's own limit.
    const services = await testServices({ url: proxy.url, patienceMs: 0 });
    const { get } = await testAdmin({ services });
    await stageWatcher(url);
    expect((await get('/readyz')).status).toBe(200);

    proxy[fault]();
    const answers = await Promise.all(Array.from({ length: 20 }, () => get('/readyz')));
    expect(answers.map((each) => [each.status, ...keysOf(each)])).toEqual(Array(20).fill([503, 'database']));
    expect(services.store.pool.waitingCount).toBe(0);
    expect((await get('/healthz')).status).toBe(200);
    expect((await get('/v1/status')).json).toMatchObject({ ready: false, watching: false, backups: null });
    expect((await get('/page/parts')).body).toContain('The database cannot be used');
    const { body } = await get('/metrics');
    expect(body).toContain('bartizan_ready 0');
    expect(body).not.toContain('bartizan_sessions');

    proxy.mend();
    await expect.poll(async () => (await get('/readyz')).status).toBe(200);
  });
});

describe('the API', () => {
  it("answers /v2/watchtower/server in lnd's shape, to lnd's header too", async () => {
    const { get, info, token } = await testAdmin({ info: { teos_id: '02aa' } });
    expect((await get('/v2/watchtower/server', { 'Grpc-Metadata-macaroon': token })).json).toEqual({
      pubkey: Buffer.from(info.pubkey, 'hex').toString('base64'),
      listeners: info.listeners,
      uris: info.uris,
    });
  });

  it('sums up both protocols, breaches and healing, without reading the updates', async () => {
    const { get, services, db } = await testAdmin();
    await (
      await stageWatcher(services.url)
    )({ node: 1002 });
    const used = await addSession(db, { updates: 10 });
    const adopted = await addSession(db, {
      updates: 2,
      blob_type: null,
      sweep_fee_rate: null,
      last_used_at: minutesAgo(5),
    });
    await db
      .insertInto('session_gaps')
      .values({ session_id: adopted.id, first_seq: 1, last_seq: 40 })
      .execute();
    await addStuck(db, { client_key: used.client_key });
    await addTeosUser(db, 3);
    await addBreach(db, { state: 'confirmed', breach_height: 900 });
    await addBreach(db);
    await addBreach(db, { state: 'final', closed_at: new Date() });
    await db.schema.dropTable('updates').execute();

    expect((await get('/v1/status')).json).toMatchObject({
      network: 'regtest',
      ready: true,
      watching: true,
      watch: { scanned_height: 1000, node_height: 1002 },
      backups: {
        bytes: 12 * 330 + 1500,
        last_backup_at: used.last_used_at.toISOString(),
        lnd: { sessions: 2, updates: 12 },
        teos: { users: 1, appointments: 3 },
      },
      breaches: {
        open: 2,
        by_state: { detected: 0, sent: 1, confirmed: 1, final: 1 },
        most_urgent: [
          { state: 'sent', blocks_left: 132 },
          { state: 'confirmed', blocks_left: null },
        ],
      },
      healing: {
        stuck_sessions: 1,
        adopted_sessions: 1,
        unguarded_updates: 40,
        latest_stuck: [{ client_key: used.client_key.toString('hex'), client_seq: 12, tower_seq: 7 }],
        latest_gaps: [{ session: adopted.id, first_seq: 1, last_seq: 40 }],
      },
    });
    expect((await get('/v1/sessions')).json.sessions).toMatchObject([
      { type: 'adopted', adopted: true, stuck: false, unguarded: [{ first_seq: 1, last_seq: 40 }] },
      { type: 'anchors', adopted: false, stuck: true, unguarded: [] },
    ]);
  });

  it('pages with no row left out, and finds rows by id, key and txid', async () => {
    const { get, db } = await testAdmin();
    const sessions = [];
    for (let count = 0; count < 4; count++) sessions.push(await addSession(db));
    expect((await get('/v1/sessions?limit=2')).json).toMatchObject({
      sessions: [{ id: 4 }, { id: 3 }],
      next: 3,
    });
    expect((await get('/v1/sessions?limit=2&after=3')).json).toMatchObject({
      sessions: [{ id: 2 }, { id: 1 }],
      next: null,
    });
    const key = sessions[1].client_key.toString('hex');
    for (const name of [2, key, key.slice(0, 9).toUpperCase()])
      expect((await get(`/v1/sessions/${name}`)).json.id).toBe(2);

    await addBreach(db, { closed_at: new Date() });
    const breach = await addBreach(db);
    const txid = displayHash(breach.breach_txid);
    for (const name of [2, txid, txid.slice(0, 16), displayHash(breach.penalty_txid)]) {
      expect((await get(`/v1/breaches/${name}`)).json).toMatchObject({
        id: 2,
        raw_penalty: breach.penalty.toString('hex'),
      });
    }
    expect((await get('/v1/breaches?open=true')).json.breaches).toMatchObject([{ id: 2 }]);
    await addBreach(db, { breach_txid: breach.breach_txid });
    expect((await get(`/v1/breaches/${txid}`)).json.error).toMatch(/more than one.*3, 2/);
  });

  it('names what is wrong with a request', async () => {
    const { get } = await testAdmin();
    for (const [path, status, error] of [
      ['/v1/sessions?limit=0', 400, /limit must/],
      ['/v1/sessions?limit=1001', 400, /limit must/],
      ['/v1/sessions?after=1e3', 400, /after must/],
      ['/v1/sessions?invite=%00', 400, /no invite/],
      ['/v1/breaches?open=yes', 400, /open must/],
      ['/v1/activity?range=constructor', 400, /range must/],
      ["/v1/sessions/1'--", 400, /names no session/],
      ['/v1/breaches/abc', 400, /names no breach/],
      ['/v1/sessions/999999999999999', 404, /no session/],
      ['/v1/nothing', 404, /no such route/],
    ]) {
      expect(await get(path)).toMatchObject({ status, json: { error: expect.stringMatching(error) } });
    }
    expect((await get('/v1/sessions/1', undefined, 'DELETE')).status).toBe(405);
  });

  it('counts backups by hour, across a restart and over several processes', async () => {
    const first = await testAdmin();
    const second = await testAdmin({ services: await testServices({ url: first.services.url }) });
    const old = new Date(Math.floor(Date.now() / 3_600_000 - 100) * 3_600_000);
    await first.db
      .insertInto('backups_by_hour')
      .values({ hour: old, protocol: 'lnd', backups: 100 })
      .execute();
    first.services.events.emit('committed', 'lnd', 5, 0.001);
    first.services.events.emit('committed', 'teos', 2, 0.001);
    second.services.events.emit('committed', 'lnd', 1, 0.001);
    await first.stop();

    const totals = async (range) => {
      const bars = (await second.get(`/v1/activity?range=${range}`)).json.activity;
      return [bars.length, ...['lnd', 'teos'].map((name) => bars.reduce((sum, bar) => sum + bar[name], 0))];
    };
    expect(await totals('48h')).toEqual([48, 6, 2]);
    expect(await totals('30d')).toEqual([30, 106, 2]);
  });
});
