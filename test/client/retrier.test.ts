import { describe, expect, test } from 'vitest';
import { TowerError } from '../../src/client/index.js';
import { afterFailure, completeRetryPolicy, isDue, REACHABLE } from '../../src/client/retry-policy.js';
import { temporaryDirectory } from '../support/services.js';
import { mockTeos, mockWtwire } from './mock-towers.js';
import { manualClock, openClient, runRetrier, somePenalty, someUpdate } from './samples.js';

const HOUR = 3_600_000;

describe('the schedule', () => {
  const policy = completeRetryPolicy({ maxIntervalMs: 5000, maxRetryTimeMs: 15_000, idleDelayMs: HOUR });
  const down = new TowerError('tcp', 'down');

  test('doubles to its cap, goes idle when its time is up, and starts afresh', () => {
    let [health, now] = [REACHABLE, 0];
    const pauses = Array.from({ length: 8 }, () => {
      health = afterFailure(health, down, { now, dice: 0, policy });
      const pause = Date.parse(health.nextAttemptAt) - now;
      now += pause;
      expect([isDue(health, now - 1), isDue(health, now)]).toEqual([false, true]);
      return health.state === 'idle' ? `idle ${pause}` : pause;
    });
    expect(pauses).toEqual([1000, 2000, 4000, 5000, 5000, `idle ${HOUR}`, 1000, 2000]);
  });

  test('takes at most a quarter off by chance, and is not put off by a clock set back', () => {
    const health = afterFailure(REACHABLE, down, { now: HOUR, dice: 1, policy });
    expect(Date.parse(health.nextAttemptAt)).toBe(HOUR + 750);
    expect(isDue(health, 0)).toBe(true);
  });
});

const PROTOCOLS = {
  teos: {
    start: mockTeos,
    add: (client, tower) => client.register(tower.uri),
    queue: (client) => client.queueAppointment(somePenalty()),
    passing: () => [503, { error_code: 32 }],
    permanent: () => [403, { error_code: 7 }],
    silent: () => true,
  },
  wtwire: {
    start: mockWtwire,
    add: (client, tower) => client.openSession(tower.uri),
    queue: (client) => client.queueUpdate(someUpdate()),
    passing: () => 40,
    permanent: () => 50,
    silent: () => 'silent',
  },
};

describe.each(Object.keys(PROTOCOLS))('with a %s tower', (name) => {
  const protocol = PROTOCOLS[name];

  async function failing(intercept) {
    const [clock, directory, tower] = [manualClock(), temporaryDirectory(), await protocol.start()];
    const client = await openClient({ clock, directory, timeoutMs: HOUR, retry: { idleDelayMs: 8 * HOUR } });
    await protocol.add(client, tower);
    tower.intercept = intercept;
    await protocol.queue(client);
    const retrier = runRetrier(client);
    /** Lets seconds pass until the probe holds. */
    const ticking = (probe) => expect.poll(() => (clock.advance(1000), probe()), { interval: 5 });
    const state = () => retrier.attempts.at(-1)?.state;
    return { clock, directory, tower, client, retrier, ticking, state };
  }

  test('backs off, goes idle, and wakes by itself', async () => {
    const { clock, tower, retrier, ticking, state } = await failing(protocol.passing);
    await ticking(() => retrier.attempts.length).toBeGreaterThanOrEqual(3);
    for (const [index, attempt] of retrier.attempts.slice(1).entries()) {
      expect(attempt.lastFailureAt >= retrier.attempts[index].nextAttemptAt).toBe(true);
    }
    clock.advance(HOUR);
    await ticking(state).toBe('idle');
    const due = Date.parse(retrier.attempts.at(-1).nextAttemptAt);
    expect(due - clock.now()).toBeGreaterThan(7 * HOUR);

    tower.intercept = undefined;
    clock.advance(due - clock.now() - 10_000);
    await ticking(state).toBe('reachable');
    expect(clock.now()).toBeGreaterThanOrEqual(due);
    expect(retrier.attempts.at(-1)).toMatchObject({ pending: 0, delivered: 1, failures: 0 });
    expect(retrier.errors).toEqual([]);
  });

  test('an idle tower wakes when another process says so', async () => {
    const { clock, directory, tower, ticking, state } = await failing(protocol.passing);
    await ticking(state).toBe('retrying');
    clock.advance(HOUR);
    await ticking(state).toBe('idle');
    expect(await (await openClient({ directory, clock })).retry(tower.id)).toMatchObject({
      state: 'retrying',
    });
    tower.intercept = undefined;
    await ticking(state).toBe('reachable');
  });

  test('stops on a permanent error and keeps queueing, while another tower is served', async () => {
    const { clock, tower, client, retrier, ticking, state } = await failing(protocol.permanent);
    await ticking(state).toBe('failed');
    tower.intercept = undefined;
    const other = await protocol.start();
    await protocol.add(client, other);
    clock.advance(100 * HOUR);
    await protocol.queue(client);
    await ticking(state).toBe('reachable');
    await retrier.stop();
    expect(retrier.attempts.map(({ id }) => id)).toEqual([tower.id, other.id]);
    expect(await client.retry(tower.id)).toMatchObject({ state: 'reachable', pending: 0, delivered: 2 });
  });

  test('a tower that hangs delays neither another nor a stop, which is no failure', async () => {
    const { tower, client, retrier, ticking } = await failing(protocol.silent);
    const other = await protocol.start();
    await protocol.add(client, other);
    for (const delivered of [1, 2]) {
      await protocol.queue(client);
      await ticking(() => client.tower(other.id)).toMatchObject({ delivered });
    }
    await retrier.stop();
    expect(await client.tower(tower.id)).toMatchObject({ pending: 3, failures: 0 });
    expect(retrier.errors).toEqual([]);
  });
});

test('a new backup is sent although no time passes', async () => {
  const [tower, client] = [await mockTeos(), await openClient({ clock: manualClock() })];
  runRetrier(client);
  await client.register(tower.uri);
  await client.queueAppointment(somePenalty());
  await expect.poll(() => tower.held.size).toBe(1);
});
