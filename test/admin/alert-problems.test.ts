// Every problem is told when it begins and when it ends, once.
import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import { describe, expect, it, vi } from 'vitest';
import { HeldAlerts } from '../../src/admin/alerts/held.js';
import { ProblemAlerts } from '../../src/admin/alerts/problems.js';
import { temporaryDirectory, testServices } from '../support/services.js';
import { problemsTold, run, stage, typesOnceDrained } from './alerting.js';
import { receiver } from './support.js';

const delivered = (db) => db.selectFrom('alerts').where('delivered_at', 'is not', null).execute();

describe('a problem', () => {
  it('is told with its key as it begins, worsens, eases and ends, across a restart', async () => {
    const { services, db, hook } = await stage();
    const told = () =>
      hook.accepted().map(({ type, data, priority }) => `${type} ${data.key} ${data.severity} ${priority}`);
    const first = run(services, { webhookUrl: hook.url });
    services.troubles.raise('max-bytes', 'warning', 'nearly full');
    await expect.poll(() => delivered(db)).toHaveLength(1);
    await first.stop();
    run(services, { webhookUrl: hook.url });
    services.troubles.raise('max-bytes', 'critical', 'full');
    await expect.poll(told).toHaveLength(2);
    services.troubles.raise('max-bytes', 'warning', 'nearly full');
    await expect.poll(told).toHaveLength(3);
    services.troubles.clear('max-bytes');
    await expect
      .poll(told)
      .toEqual([
        'problem_began max-bytes warning default',
        'problem_began max-bytes critical high',
        'problem_began max-bytes warning default',
        'problem_ended max-bytes warning low',
      ]);
  });

  it('of one process is not ended by another, until that process has died', async () => {
    const { services, db, hook } = await stage();
    const timing = { recoveryMs: 1000 };
    const troubled = run(services, { webhookUrl: hook.url }, timing);
    run(await testServices({ url: services.url }), { webhookUrl: hook.url }, timing);
    services.troubles.raise('a-new-kind', 'critical', 'something that no table knows');
    await expect.poll(hook.types).toEqual(['problem_began']);
    await sleep(2500);
    expect(await typesOnceDrained(db, hook)).toEqual(['problem_began']);
    await troubled.stop();
    await expect
      .poll(() => problemsTold(hook))
      .toEqual(['problem_began a-new-kind', 'problem_ended a-new-kind']);
  });

  it('of a channel is told through the other', async () => {
    const { services, hook } = await stage();
    const phone = await receiver();
    phone.answer = () => 403;
    run(services, { webhookUrl: hook.url, ntfyUrl: phone.url });
    services.troubles.raise('damage', 'critical', 'a page is unreadable');
    await expect.poll(() => problemsTold(hook)).toEqual(['problem_began damage', 'problem_began ntfy']);
    phone.answer = () => 200;
    await expect.poll(() => problemsTold(hook).at(-1)).toBe('problem_ended ntfy');
    expect(new Set(phone.calls.map(({ headers }) => headers.title))).toEqual(
      new Set(['Bartizan (regtest): the store is damaged']),
    );
  });
});

/** The real timing, on a clock that the test moves. */
async function onClock() {
  const services = await testServices();
  const { db } = services.store;
  let now = 0;
  const timing = { lookMs: 10_000, briskMs: 2000, problemMs: 10_000, outageMs: 30_000, recoveryMs: 15_000 };
  const alerts = new ProblemAlerts(services, new HeldAlerts(services.log, temporaryDirectory()), timing);
  return {
    async last(seconds, problems, channels = ['webhook']) {
      const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
      now += seconds * 1000;
      const back = `interval '${seconds} s'`;
      await sql
        .raw(`update told_problems set changed_at = changed_at - ${back}, doubted_at = doubted_at - ${back}`)
        .execute(db);
      await alerts.observe({ watch: {}, problems }, channels).finally(() => clock.mockRestore());
    },
    told: async (channel = 'webhook') =>
      (
        await db.selectFrom('alerts').select('body').where('channel', '=', channel).orderBy('id').execute()
      ).map(({ body }) => JSON.parse(body)),
  };
}

const problem = (key, severity = 'critical', more = {}) => ({
  key,
  severity,
  message: `words on ${key}`,
  since: null,
  ...more,
});
const ofNode = (id, name) =>
  problem(`node-refused:${id}`, 'warning', { message: `${name}: refused`, node: { id, name } });

describe('over time', () => {
  it.for([
    ['every few seconds', 2, 2],
    ['every minute', 15, 4],
  ])('a problem that flaps %s is told, but makes no flood', async ([, step, expected]) => {
    const { last, told } = await onClock();
    for (let cycle = 0; cycle < 25; cycle++)
      for (const isOn of [1, 1, 0, 0, 0, 0]) await last(step, isOn ? [problem('storing')] : []);
    expect((await told()).at(-1).type).toBe('problem_began');
    for (let hour = 0; hour < 2; hour++) await last(3600, []);
    const types = (await told()).map(({ type }) => type);
    expect(types).toEqual(
      Array(expected / 2)
        .fill(['problem_began', 'problem_ended'])
        .flat(),
    );
  });

  it('a blip is not told', async () => {
    const { last, told } = await onClock();
    for (let hour = 0; hour < 20; hour++) {
      await last(3600, []);
      await last(10, [problem('storing')]);
      await last(2, [problem('storing')]);
    }
    expect(await told()).toEqual([]);
  });

  it('a problem of every node is spread over the hours', async () => {
    const { last, told } = await onClock();
    const all = Array.from({ length: 45 }, (_, id) => ofNode(`invite:${id}`, `guest ${id}`));
    await last(10, all);
    await last(10, [...all, problem('storing')]);
    await last(10, [...all, problem('storing')]);
    expect(await told()).toHaveLength(31);
    await last(3600, [...all, problem('storing')]);
    expect(await told()).toHaveLength(46);
  });

  it("a guest hears of its own troubles and of outages, and nothing of the tower's own words", async () => {
    const { last, told } = await onClock();
    const all = [
      ...[ofNode('invite:1', 'Alice'), ofNode('invite:2', 'Bob'), problem('not-watching'), problem('damage')],
      ...[problem('set-aside'), problem('max-bytes', 'warning'), problem('breach-invalid', 'warning')],
    ];
    for (const problems of [all, all, [], []]) await last(30, problems, ['invite:1']);
    const alerts = await told('invite:1');
    expect(alerts.map(({ type, data }) => `${type} ${data.key}`).sort()).toEqual([
      'not_watching not-watching',
      'problem_began damage',
      'problem_began node-refused:invite:1',
      'problem_ended damage',
      'problem_ended node-refused:invite:1',
      'watching_again not-watching',
    ]);
    expect(alerts[0]).toMatchObject({ title: 'Alice is being refused', priority: 'high' });
    expect(JSON.stringify(alerts)).not.toMatch(/Bob|words on/);
  });
});

describe('a waiting tower', () => {
  /** Services that note the SQL of their queries. */
  function noting(services) {
    const queries = [];
    const plugin = {
      transformQuery: ({ node, queryId }) => (
        queries.push(services.store.db.getExecutor().compileQuery(node, queryId).sql),
        node
      ),
      transformResult: async ({ result }) => result,
    };
    return {
      queries,
      noted: { ...services, store: { ...services.store, db: services.store.db.withPlugin(plugin) } },
    };
  }

  it('writes nothing while a problem lasts', async () => {
    const { services, db, hook } = await stage();
    const { queries, noted } = noting(services);
    services.troubles.raise('scrub', 'warning', 'it lasts');
    run(noted, { webhookUrl: hook.url });
    const looks = () => queries.filter((query) => query.includes('from told_problems')).length;
    await expect.poll(() => delivered(db)).toHaveLength(1);
    for (let round = 0; round < 2; round++) {
      queries.length = 0;
      await expect.poll(looks).toBeGreaterThan(5);
    }
    expect(queries.filter((query) => /\b(insert|update|delete)\b/.test(query))).toEqual([]);
  });

  it('looks at once at a trouble of its own', async () => {
    const { services, hook } = await stage();
    const { queries, noted } = noting(services);
    run(noted, { webhookUrl: hook.url }, { lookMs: 3_600_000 });
    await expect.poll(() => queries.join()).toContain('from told_problems');
    services.troubles.raise('storing', 'critical', 'disk full');
    await expect.poll(() => problemsTold(hook)).toEqual(['problem_began storing']);
  });

  it('with no channel asks nothing, until it is woken to a guest with an address', async () => {
    const { services, db, hook } = await stage();
    const { queries, noted } = noting(services);
    services.troubles.raise('storing', 'critical', 'disk full');
    const alerts = run(noted, {});
    await expect.poll(() => queries.length).toBe(1);
    await sleep(300);
    await db.insertInto('node_settings').values({ node: 'own', alert_url: hook.url }).execute();
    expect(queries).toHaveLength(1);
    alerts.wake();
    await expect.poll(() => problemsTold(hook)).toEqual(['problem_began storing']);
  });
});
