import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { renewedSubscription } from '../../src/teos/subscription.js';
import { codeOf, newKey, STOCK_HEADERS, teosUser } from '../support/teos-user.js';
import { testTeos } from './support.js';

const terms = ({ body }) => [body.available_slots, body.subscription_expiry];

/** Rate limits then never refill. */
function stopTheClock() {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  onTestFinished(() => clock.mockRestore());
}

test('a renewal adds slots and time as each dialect does, and is never already expired', async () => {
  const tower = await testTeos();
  await tower.watchAt(1000);
  const [rust, python] = [await tower.registered(), await tower.registered('python')];
  await tower.watchAt(1010);
  expect((await rust.register()).body).toMatchObject({
    available_slots: 20,
    subscription_start: 1000,
    subscription_expiry: 1200,
  });
  expect(terms(await python.register())).toEqual([20, 1110]);
  await tower.watchAt(5000);
  expect(terms(await rust.register())).toEqual([30, 5100]);
  expect((await rust.add()).status).toBe(200);
});

test('a user whom the tower has forgotten gets better terms than they last saw', async () => {
  const tower = await testTeos();
  await tower.watchAt(1000);
  const user = await tower.registered();
  await tower.db.deleteFrom('teos_users').execute();
  expect(codeOf(await user.add())).toEqual([401, 7]);
  expect(terms(await user.register())).toEqual([20, 1200]);
});

test.for([
  ['rust', 'python'],
  ['python', 'rust'],
])('a %s user is unharmed by a stranger who registers them as %s', async ([dialect, other]) => {
  const tower = await testTeos();
  await tower.watchAt(1000);
  const first = await tower.registered(dialect);
  await first.register();
  const before = (await first.info()).body.subscription_expiry;
  await tower.registered(other, { key: first.key });
  const reply = await first.add();
  expect(reply.signer).toEqual(tower.towerId);
  expect(reply.body.subscription_expiry).toBeGreaterThanOrEqual(before);

  const { key } = await tower.registered(other);
  const second = await tower.registered(dialect, { key, headers: STOCK_HEADERS[dialect] });
  expect((await second.add()).signer).toEqual(tower.towerId);
});

test("a flood of renewals is limited, and does not stop the user's own", async () => {
  const user = await (await testTeos({ slots: 1 })).registered();
  stopTheClock();
  await Promise.all(Array.from({ length: 60 }, user.register));
  expect(codeOf(await user.register())).toEqual([503, 7]);
  expect(codeOf(await user.add({ size: 62 * 2048 }))).toEqual([401, 7]);
  expect((await user.register()).body.available_slots).toBe(62);
});

test('renewals always raise both numbers, and stay far from the end of their range', () => {
  const amount = fc.integer({ min: 1, max: 2 ** 32 - 1 });
  const held = fc.integer({ min: 0, max: 2 ** 32 - 2 });
  const grants = fc.record({
    slots: amount,
    durationBlocks: amount,
    dialect: fc.constant('rust'),
    isAwaited: fc.boolean(),
  });
  fc.assert(
    fc.property(held, held, grants, fc.nat(2_000_000), (slots, expiry, grant, height) => {
      const old = {
        available_slots: slots,
        subscription_start: 0,
        subscription_expiry: expiry,
        provisional_height: null,
      };
      const renewed = renewedSubscription(old, grant, { height, isCurrent: true });
      for (const field of ['available_slots', 'subscription_expiry']) {
        expect(renewed[field]).toBeGreaterThan(old[field]);
        expect(renewed[field]).toBeLessThanOrEqual(Math.max(old[field] + 1, 0.75 * 2 ** 32));
      }
    }),
    { seed: 9814, numRuns: 500 },
  );
});

test('a full slot count is code 65', async () => {
  const user = await (await testTeos({ slots: 2 ** 32 - 1 })).registered();
  expect(codeOf(await user.register())).toEqual([400, 65]);
});

test('the limit on users holds when they come at once, and spares renewals', async () => {
  const tower = await testTeos({ maxUsers: 3 });
  const known = await tower.registered();
  const replies = await Promise.all(Array.from({ length: 10 }, () => teosUser(tower.port).register()));
  expect(replies.filter(({ status }) => status === 200)).toHaveLength(2);
  expect(replies.filter(({ body }) => body.error_code === 65)).toHaveLength(8);
  expect(codeOf(await teosUser(tower.port, 'python').register())).toEqual([400, -34]);
  expect((await known.register()).status).toBe(200);
});

test('the rate of new users is limited, and spares renewals', async () => {
  const tower = await testTeos({ registrationsPerMinute: 1 });
  stopTheClock();
  const known = await tower.registered();
  expect(codeOf(await teosUser(tower.port).register())).toEqual([503, 7]);
  expect((await known.register()).status).toBe(200);
});

test('a retiring tower serves its users and takes no new ones', async () => {
  const before = await testTeos();
  const { key } = await before.registered();
  const { port } = await testTeos({
    services: before.services,
    keys: () => before.keys,
    access: { retire: true },
  });
  const known = teosUser(port, 'rust', { key });
  expect((await teosUser(port).register()).body).toEqual({
    error: expect.stringContaining('retiring'),
    error_code: 65,
  });
  expect([(await known.register()).status, (await known.add()).status]).toEqual([200, 200]);
});

test('a list of users shuts out all others, also those who registered before', async () => {
  const before = await testTeos();
  const former = await before.registered();
  const key = newKey();
  const allowedUsers = [key.publicKey.toString('hex')];
  const tower = await testTeos({ services: before.services, keys: () => before.keys, allowedUsers });
  expect((await (await tower.registered('rust', { key })).add()).status).toBe(200);
  expect(codeOf(await teosUser(tower.port).register())).toEqual([403, 7]);
  expect(codeOf(await teosUser(tower.port, 'rust', { key: former.key }).add())).toEqual([403, 7]);
});
