// The alerts of a tower, run by themselves and quickly.
import { expect, onTestFinished } from 'vitest';
import { startAlerts } from '../../src/admin/alerts/start.js';
import { displayHash } from '../../wire/hash.js';
import { temporaryDirectory, testServices } from '../support/services.js';
import { addBreach, randomKey, receiver, stageWatcher } from './support.js';

const QUICK = {
  lookMs: 40,
  briskMs: 20,
  problemMs: 0,
  outageMs: 60,
  recoveryMs: 100,
  firstRetryMs: 10,
  stuckQuietMs: 0,
};
export const NO_NODE = { state: 'no-node', reason: 'bitcoind is down' };

export function run(services, settings, timing = {}) {
  const all = { networkDir: temporaryDirectory(), heartbeatIntervalMs: 20, ...settings };
  const alerts = startAlerts(services, all, { ...QUICK, ...timing });
  onTestFinished(() => alerts.stop());
  return { ...alerts, networkDir: all.networkDir };
}

export async function stage() {
  const services = await testServices();
  return { services, db: services.store.db, say: await stageWatcher(services.url), hook: await receiver() };
}

/** Waits until all that was due has gone out, by sending two more breaches through the queue. */
export async function typesOnceDrained(db, hook) {
  const markers = [];
  for (let round = 0; round < 2; round++) {
    markers.push(displayHash((await addBreach(db, { breach_height: null })).breach_txid));
    await expect
      .poll(() => hook.accepted().some(({ data }) => data.breach_txid === markers[round]))
      .toBe(true);
  }
  return hook.accepted().flatMap(({ type, data }) => (markers.includes(data.breach_txid) ? [] : type));
}

export const withoutProblems = (types) => types.filter((type) => !type.startsWith('problem_'));

/** What a webhook was told of problems, as "TYPE KEY". */
export const problemsTold = (hook, only) =>
  hook
    .accepted()
    .flatMap(({ type, data: { key } }) => (key && key === (only ?? key) ? `${type} ${key}` : []));

/** Returns the invite's id, which is the `party` of its lnd breaches. */
export async function addGuest(db, name, settings = {}) {
  const invite = { name, salt: Buffer.alloc(32), public_key: randomKey() };
  const { id } = await db.insertInto('invites').values(invite).returning('id').executeTakeFirstOrThrow();
  await db
    .insertInto('node_settings')
    .values({ node: `invite:${id}`, ...settings })
    .execute();
  return id;
}
