import { createHmac, randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { claimAlert, queueAlerts } from '../../src/store/tower/alerts.js';
import { displayHash } from '../../wire/hash.js';
import { createDatabase, query } from '../support/database.js';
import { faultyDatabase } from '../support/proxy.js';
import { testServices } from '../support/services.js';
import { NO_NODE, problemsTold, run, stage, typesOnceDrained, withoutProblems } from './alerting.js';
import { addBreach, addStuck, minutesAgo, receiver, stageWatcher } from './support.js';

const change = (db, { id }, values) => db.updateTable('breaches').set(values).where('id', '=', id).execute();
const signature = (secret, { headers, body }) =>
  `sha256=${createHmac('sha256', secret).update(`${headers['x-bartizan-timestamp']}.${body}`).digest('hex')}`;

describe('breach alerts', () => {
  it('follows a breach from seen through stuck to confirmed, signed with a secret that it keeps', async () => {
    const { services, db, say, hook } = await stage();
    const { networkDir } = run(services, { webhookUrl: hook.url });
    const breach = await addBreach(db);
    expect(await typesOnceDrained(db, hook)).toEqual(['breach_seen']);
    const [call] = hook.calls;
    expect(call.headers['x-bartizan-signature']).toBe(
      signature(readFileSync(join(networkDir, 'webhook.secret'), 'utf8').trim(), call),
    );
    expect(JSON.parse(call.body)).toMatchObject({
      network: 'regtest',
      text: expect.stringContaining('134 blocks left'),
      data: { breach_txid: displayHash(breach.breach_txid), blocks_left: 134 },
    });

    await say({ scanned: 990 + 72 });
    await expect.poll(hook.types).toContain('penalty_stuck');
    await change(db, breach, { state: 'confirmed', spent_height: 1063 });
    await expect.poll(hook.types).toContain('penalty_confirmed');
    await change(db, breach, { state: 'final', closed_at: new Date() });
    expect(
      withoutProblems(await typesOnceDrained(db, hook)).filter((type) => type !== 'breach_seen'),
    ).toEqual(['penalty_stuck', 'penalty_confirmed']);
  });

  it('gives each alert once and in order, with three processes and breaches that confirmed unseen', async () => {
    const { services, db, hook } = await stage();
    for (const each of [
      services,
      await testServices({ url: services.url }),
      await testServices({ url: services.url }),
    ]) {
      run(each, { webhookUrl: hook.url, webhookSecret: 'given' });
    }
    const breaches = [];
    for (let count = 0; count < 20; count++)
      breaches.push(await addBreach(db, { state: 'confirmed', spent_height: 991 }));
    await expect.poll(() => hook.calls.length).toBeGreaterThanOrEqual(40);
    expect(await typesOnceDrained(db, hook)).toHaveLength(40);
    for (const { breach_txid } of breaches) {
      const own = hook.accepted().filter(({ data }) => data.breach_txid === displayHash(breach_txid));
      expect(own.map(({ type }) => type)).toEqual(['breach_seen', 'penalty_confirmed']);
    }
    expect(hook.calls[0].headers['x-bartizan-signature']).toBe(signature('given', hook.calls[0]));
  });

  const [breach_txid, winner] = [randomBytes(32), randomBytes(32)];
  const INVALID = {
    state: 'invalid',
    cause: 'junk',
    penalty: null,
    penalty_txid: null,
    closed_at: new Date(),
  };
  const REFUSED = { state: 'detected', last_refusal: 'min relay fee not met' };
  it.for([
    ['a bad blob', [INVALID], ['breach_seen', 'penalty_invalid']],
    ['a bad blob beside a good one', [INVALID, {}], ['breach_seen']],
    ['a refusal', [REFUSED], ['breach_seen', 'penalty_refused']],
    ['a refusal beside a rival that is sent', [REFUSED, {}], ['breach_seen']],
    ['a penalty that was given to peers', [{ ...REFUSED, last_refusal_kind: 'relayed' }], ['breach_seen']],
    ['a loss', [{ state: 'settled', settled_by: 'cheater' }], ['breach_seen', 'breach_settled']],
    [
      'two rival penalties',
      [
        { state: 'confirmed', penalty_txid: winner },
        { state: 'settled', settled_by: 'victim', settled_txid: winner },
      ],
      ['breach_seen', 'penalty_confirmed'],
    ],
    ['a breach closed long ago', [{ state: 'final', closed_at: minutesAgo(8 * 24 * 60) }], []],
  ])('tells the right things of %s', async ([, rows, types]) => {
    const { services, db, hook } = await stage();
    for (const row of rows) await addBreach(db, { breach_txid, ...row });
    run(services, { webhookUrl: hook.url });
    expect(withoutProblems(await typesOnceDrained(db, hook))).toEqual(types);
  });

  it('tells of stuck sessions together, and again only for new ones', async () => {
    const { services, db, hook } = await stage();
    await Promise.all([addStuck(db), addStuck(db), addStuck(db, { last_seen_at: minutesAgo(61) })]);
    run(services, { webhookUrl: hook.url });
    expect(withoutProblems(await typesOnceDrained(db, hook))).toEqual(['sessions_stuck']);
    await addStuck(db, { tower_seq: null });
    expect(await typesOnceDrained(db, hook)).toContain('sessions_stuck');
    expect(hook.accepted().flatMap(({ data }) => data.stuck_sessions ?? [])).toEqual([2, 3]);
    await db.deleteFrom('stuck_sessions').execute();
    await expect
      .poll(() => problemsTold(hook, 'stuck-sessions').map((line) => line.split(' ')[0]))
      .toEqual(['sessions_stuck', 'sessions_stuck', 'problem_ended']);
  });
});

describe('delivery', () => {
  it('retries the same alert across a restart, follows no redirect, warns, and logs no URL', async () => {
    const { services, db, hook } = await stage();
    hook.answer = () => 307;
    const first = run(services, { webhookUrl: hook.url });
    await addBreach(db);
    await expect.poll(() => hook.calls.length).toBeGreaterThan(2);
    expect(services.troubles.list()).toMatchObject([
      { key: 'webhook', severity: 'warning', message: expect.stringContaining('307') },
    ]);
    await first.stop();

    hook.answer = () => 200;
    run(services, { webhookUrl: hook.url });
    await expect.poll(hook.types).toEqual(['breach_seen']);
    await expect.poll(() => services.troubles.list()).toEqual([]);
    expect(new Set(hook.calls.map(({ path, body }) => path + body)).size).toBe(1);
    expect(JSON.stringify(services.lines)).not.toContain('s3cret');
  });

  it('lets no refused alert hold up another breach', async () => {
    const { services, db, hook } = await stage();
    const refused = displayHash((await addBreach(db, { state: 'confirmed' })).breach_txid);
    hook.answer = ({ body }) => (body.includes(refused) && body.includes('breach_seen') ? 400 : 200);
    run(services, { webhookUrl: hook.url });
    expect(await typesOnceDrained(db, hook)).toEqual([]);
  });

  it('stops while a receiver hangs, and hands the alert back', async () => {
    const { services, db, hook } = await stage();
    hook.answer = () => undefined;
    const alerts = run(services, { webhookUrl: hook.url });
    await addBreach(db);
    await expect.poll(() => hook.calls.length).toBe(1);
    await alerts.stop();
    expect(await claimAlert(db, 'webhook', 0)).toMatchObject({ type: 'breach_seen', last_error: null });
  });

  it('takes over an alert from a process that died while sending it', async () => {
    const { services, db, hook } = await stage();
    await queueAlerts(db, [{ key: 'k', subject: 's', type: 't', body: '{"type":"orphan"}' }]);
    await claimAlert(db, 'webhook', 100);
    run(services, { webhookUrl: hook.url });
    await expect.poll(hook.types).toEqual(['orphan']);
  });
});

describe('not watching', () => {
  it('tells each outage and each return once, with two processes', async () => {
    const { services, db, say, hook } = await stage();
    for (const each of [services, await testServices({ url: services.url })])
      run(each, { webhookUrl: hook.url }, { outageMs: 300, recoveryMs: 300 });
    for (let outage = 0; outage < 2; outage++) {
      await say(NO_NODE);
      await expect.poll(() => hook.types().at(-1)).toBe('not_watching');
      await say();
      await expect.poll(() => hook.types().at(-1)).toBe('watching_again');
    }
    expect(await typesOnceDrained(db, hook)).toEqual([
      'not_watching',
      'watching_again',
      'not_watching',
      'watching_again',
    ]);
    expect(hook.accepted()[0].data.reason).toBe('bitcoind is down');
  });

  it('says nothing of an outage shorter than the limit', async () => {
    const { services, db, say, hook } = await stage();
    run(services, { webhookUrl: hook.url }, { outageMs: 3_600_000 });
    await say(NO_NODE);
    expect(await typesOnceDrained(db, hook)).toEqual([]);
  });

  it.for(['cut', 'freeze'])('goes out after a %s of Postgres, and its end after a restart', async (fault) => {
    const url = await createDatabase();
    const proxy = await faultyDatabase(url);
    const services = await testServices({ url: proxy.url, patienceMs: 4000 });
    await stageWatcher(url);
    const hook = await receiver();
    hook.answer = () => (hook.calls.length === 0 ? 500 : 200);
    proxy[fault]();
    const { networkDir, stop } = run(services, { webhookUrl: hook.url }, { outageMs: 0 });
    await expect
      .poll(() => problemsTold(hook).sort())
      .toEqual(['not_watching not-watching', 'problem_began database']);
    expect(
      hook
        .accepted()
        .map(({ data }) => data.reason)
        .join(),
    ).toContain('the database cannot be used');
    const file = join(networkDir, 'unqueued-alert.json');
    await expect
      .poll(() => JSON.parse(readFileSync(file, 'utf8')).map(({ isDelivered }) => isDelivered))
      .toEqual([true, true]);
    await stop();

    proxy.mend();
    const restarted = await testServices({ url });
    run(restarted, { webhookUrl: hook.url, networkDir });
    await expect.poll(hook.types).toContain('watching_again');
    await expect.poll(hook.types).toContain('problem_ended');
    expect(await typesOnceDrained(restarted.store.db, hook)).toHaveLength(4);
    expect(problemsTold(hook, 'not-watching')).toEqual([
      'not_watching not-watching',
      'watching_again not-watching',
    ]);
    expect(problemsTold(hook, 'database')).toEqual(['problem_began database', 'problem_ended database']);
    expect(existsSync(file)).toBe(false);
  });

  it('is not told again when Postgres then fails too, unless it was still undelivered', async () => {
    const url = await createDatabase();
    const proxy = await faultyDatabase(url);
    const services = await testServices({ url: proxy.url });
    await (
      await stageWatcher(url)
    )(NO_NODE);
    const [hook, phone] = [await receiver(), await receiver()];
    hook.answer = () => 500;
    run(services, { webhookUrl: hook.url, ntfyUrl: phone.url }, { problemMs: 200 });
    const outages = () => phone.calls.filter(({ headers }) => headers.title.includes('not watching'));
    await expect
      .poll(() => outages().length > 0 && hook.calls.some(({ body }) => body.includes('not_watching')))
      .toBe(true);
    // By the time that this is told, the tower has read that the outage arrived.
    services.troubles.raise('scrub', 'warning', 'a marker');
    await expect.poll(() => phone.calls.map(({ body }) => body).join()).toContain('a marker');

    proxy.cut();
    await expect
      .poll(() => phone.calls.map(({ body }) => body).join())
      .toContain('the database cannot be used');
    hook.answer = () => 200;
    await expect.poll(hook.types).toContain('not_watching');
    proxy.mend();
    await expect.poll(() => problemsTold(hook)).toContain('problem_ended database');
    expect(problemsTold(hook, 'not-watching')).toEqual(['not_watching not-watching']);
    const bodies = hook.calls.map(({ body }) => body).filter((body) => body.includes('not_watching'));
    expect([new Set(bodies).size, outages().length]).toEqual([1, 1]);
  });

  it('goes out when Postgres can be read but not written', async () => {
    const { services, say, hook } = await stage();
    await query(services.url, 'alter table alerts add check (false)');
    await say(NO_NODE);
    run(services, { webhookUrl: hook.url });
    await expect
      .poll(() => problemsTold(hook).sort())
      .toEqual(['not_watching not-watching', 'problem_began outage-alerts']);
  });
});

describe('the heartbeat', () => {
  it('beats only while the tower is ready', async () => {
    const { services, db, say, hook } = await stage();
    const heart = await receiver();
    await say(NO_NODE);
    run(services, { webhookUrl: hook.url, heartbeatUrl: heart.url.replace('//', '//user:pass@') });
    await expect.poll(hook.types).toEqual(['not_watching']);
    services.troubles.raise('storing', 'critical', 'disk full');
    await say();
    await typesOnceDrained(db, hook);
    expect(heart.calls).toEqual([]);

    services.troubles.clear('storing');
    await expect.poll(() => heart.calls.length).toBeGreaterThan(2);
    expect(heart.calls[0]).toMatchObject({
      method: 'GET',
      headers: { authorization: `Basic ${btoa('user:pass')}` },
    });
  });

  it('warns while it fails, and tries again before its next turn', async () => {
    const { services, hook } = await stage();
    hook.answer = () => 502;
    run(services, { heartbeatUrl: hook.url, heartbeatIntervalMs: 3_600_000 });
    await expect
      .poll(() => services.troubles.list())
      .toMatchObject([{ severity: 'warning', message: 'heartbeat failed: HTTP 502' }]);
    hook.answer = () => 200;
    await expect.poll(() => services.troubles.list()).toEqual([]);
  });
});
