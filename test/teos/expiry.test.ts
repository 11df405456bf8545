import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { lapseUsers } from '../../src/store/teos/expiry.js';
import { readTeosTotals } from '../../src/store/teos/reports.js';
import { sweepSubscriptions } from '../../src/teos/expiry.js';
import { codeOf, newKey } from '../support/teos-user.js';
import { testTeos } from './support.js';

const GRACE = 50;

/** One user, whose subscription runs from block 1,000 to 1,100, with one appointment of two slots. */
async function subscribed() {
  const tower = await testTeos();
  await tower.watchAt(1000);
  const user = await tower.registered();
  const locator = randomBytes(16);
  await user.add({ locator, size: 3000 });
  const keptAt = async (height, state = undefined) => {
    await tower.watchAt(height, state);
    await sweepSubscriptions(tower.services, GRACE);
    return (await tower.db.selectFrom('teos_appointments').select('locator').execute()).length;
  };
  return { ...tower, user, locator, keptAt };
}

test('appointments stay until the grace period ends, and their user can come back', async () => {
  const { db, user, keptAt, keys, towerId } = await subscribed();
  expect(await keptAt(1149)).toBe(1);
  expect(await keptAt(1150)).toBe(0);
  expect(await readTeosTotals(db)).toMatchObject({ users: 0, appointments: 0, bytes: 0 });
  expect(codeOf(await user.add())).toEqual([401, 7]);
  keys.unshift(newKey());
  expect((await user.register()).body).toMatchObject({ available_slots: 18, subscription_expiry: 1250 });
  expect((await user.add()).signer).toEqual(towerId);
});

test('a renewal within the grace period keeps them', async () => {
  const { user, keptAt } = await subscribed();
  await keptAt(1149);
  await user.register();
  expect(await keptAt(1298)).toBe(1);
});

test('a user with more appointments than one statement deletes loses them all', async () => {
  const { fill, user, keptAt } = await subscribed();
  await fill(user, 4500);
  expect(await keptAt(1150)).toBe(0);
});

test('a renewal in the middle of the deletion shows that the subscription was broken', async () => {
  const { db, fill, user, watchAt } = await subscribed();
  await fill(user, 2500);
  await watchAt(1150);
  await lapseUsers(db, GRACE).next();
  expect((await readTeosTotals(db)).appointments).toBe(501);
  expect((await user.register()).body.subscription_start).toBe(1150);
});

test('nothing is deleted while blocks are unread or a penalty is pursued', async () => {
  const { db, user, locator, keptAt, breach } = await subscribed();
  expect(await keptAt(2000, 'catching-up')).toBe(1);
  for (const rescan of [
    { reason: 'pruned', is_gap: true },
    { reason: 'requested', blocks_back: 2016 },
  ]) {
    await db.insertInto('rescans').values(rescan).execute();
    expect(await keptAt(2000)).toBe(1);
    await db.deleteFrom('rescans').execute();
  }
  await breach(user, locator);
  expect(await keptAt(2000)).toBe(1);
  await db.updateTable('breaches').set({ state: 'invalid', closed_at: new Date() }).execute();
  expect(await keptAt(2000)).toBe(0);
});

test('slots come back once, when the pursuit is over', async () => {
  const { db, services, user, locator, keptAt, breach } = await subscribed();
  await breach(user, locator, { state: 'confirmed' });
  await keptAt(1001);
  expect((await user.info()).body.available_slots).toBe(8);
  await db.updateTable('breaches').set({ state: 'final', closed_at: new Date() }).execute();
  await Promise.all([1, 2, 3].map(() => sweepSubscriptions(services, GRACE)));
  expect(codeOf(await user.add({ locator }))).toEqual([400, 35]);
  await keptAt(1002);
  expect((await user.info()).body).toMatchObject({ available_slots: 10, locators: [] });
  expect(codeOf(await user.get(locator))).toEqual([404, 36]);
  expect(await readTeosTotals(db)).toMatchObject({ appointments: 0, bytes: 0 });
});

test('a bad blob earns no refund', async () => {
  const { user, locator, keptAt, breach } = await subscribed();
  await breach(user, locator, { state: 'invalid', closed_at: new Date() });
  await keptAt(1001);
  expect((await user.info()).body.available_slots).toBe(8);
});

test.for([
  ['no height', undefined],
  ['a height that is out of date', 300_000],
])('a subscription made with %s runs its full length from the real one', async ([, height]) => {
  const tower = await testTeos();
  if (height) await tower.watchAt(height, 'no-node');
  const [user, renewer] = [await tower.registered(), await tower.registered()];
  expect((await user.add()).body).toMatchObject({
    start_block: height ?? 0,
    subscription_expiry: (height ?? 0) + 100,
  });
  await tower.watchAt(900_000);
  expect((await user.add()).status).toBe(200);
  expect((await renewer.register()).body.subscription_expiry).toBe(900_200);
  await sweepSubscriptions(tower.services, GRACE);
  const { body } = await user.info();
  expect([body.subscription_expiry, body.locators.length]).toEqual([900_100, 2]);
  await tower.watchAt(900_100);
  expect(codeOf(await user.add())).toEqual([401, 7]);
});
