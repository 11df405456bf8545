import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { ChangeDetector } from '../../../src/store/db/changes.js';
import { forThisTest } from '../../support/peers/in-test.js';
import { startPostgres } from '../../support/peers/postgres.js';

test('every transaction that ends is a change, unless it is overlooked in time', async () => {
  const { url } = await forThisTest(startPostgres({ settings: { autovacuum: 'off' } }));
  const pool = new pg.Pool({ connectionString: url });
  const slow = await pool.connect();
  onTestFinished(() => (slow.release(), pool.end()));
  const write = async (on = pool) => BigInt((await on.query('select pg_current_xact_id() as id')).rows[0].id);
  const changes = new ChangeDetector({ pool });
  const look = async () => [await changes.hasChanged(), await changes.hasChanged()];
  expect(await look()).toEqual([true, false]);

  changes.overlook(await write());
  expect(await look()).toEqual([false, false]);

  await write();
  changes.overlook(await write());
  expect(await look(), 'a write beside an overlooked one').toEqual([true, false]);

  const late = await write();
  expect(await look()).toEqual([true, false]);
  changes.overlook(late);
  await write();
  expect(await look(), 'a write after one that was overlooked too late').toEqual([true, false]);

  await slow.query('begin');
  await write(slow);
  changes.overlook(await write());
  expect(await look(), 'a transaction under way').toEqual([false, false]);
  await slow.query('commit');
  changes.overlook(await write());
  expect(await look(), 'its end, after a later one').toEqual([true, false]);
});
