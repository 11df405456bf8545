import { expect, onTestFinished, test } from 'vitest';
import { createDatabase, query } from '../support/database.js';
import { expectExactStore } from '../support/peers/audit.js';
import { startBusyClients } from '../support/peers/busy-clients.js';
import { Cheaters } from '../support/peers/cheaters.js';
import { forThisTest } from '../support/peers/in-test.js';
import { stageSimulatedNode } from '../support/peers/staged-chains.js';
import { expectReady, readiness } from '../support/peers/towers.js';
import { faultyDatabase } from '../support/proxy.js';
import { startTowers, watchers } from './cluster.js';

const BREACHES = 6;

/** Each tower reaches the database through a link of its own. */
async function startCluster(size) {
  const url = await createDatabase();
  const chain = await forThisTest(stageSimulatedNode(BREACHES));
  const links = await Promise.all(Array.from({ length: size }, () => faultyDatabase(url)));
  const towers = await startTowers(
    links.map((link) => link.url),
    chain,
  );
  const clients = await forThisTest(startBusyClients(towers.map((tower) => tower.uri)));
  return { url, chain, links, towers, clients, cheaters: new Cheaters(chain, clients) };
}

test('three towers take turns with the same sessions, and one of them watches', async () => {
  const { url, towers, clients, cheaters } = await startCluster(3);
  const sessionsSeenByAll = () => {
    const urisBySession = new Map();
    for (const { session, uri } of clients.acknowledged) {
      urisBySession.set(session, new Set(urisBySession.get(session)).add(uri));
    }
    return [...urisBySession.values()].filter((uris) => uris.size === towers.length).length;
  };
  await expect.poll(sessionsSeenByAll).toBeGreaterThanOrEqual(8);
  expect(await watchers(url)).toHaveLength(1);

  const states = Array.from({ length: BREACHES }, () => cheaters.revoke());
  await Promise.all(states.map((state) => state.backUp()));
  await cheaters.mine(...states);
  expect(await cheaters.unpunished()).toEqual([]);
  expect(await query(url, 'select from breaches')).toHaveLength(BREACHES);
  await expectExactStore(url, clients);
  expect(clients.temporaryFailures).toBe(0);
});

test.for([
  {
    fate: 'killed',
    strike: ({ tower }) => tower.kill(),
    revive: ({ tower }) => tower.start(),
  },
  {
    fate: 'cut off from the database',
    strike: ({ link }) => link.freeze(),
    async revive({ tower, link }) {
      await expect.poll(() => readiness(tower)).toMatchObject({ status: 503 });
      link.mend();
    },
  },
  {
    fate: 'paused',
    strike: ({ tower }) => process.kill(tower.pid, 'SIGSTOP'),
    revive: ({ tower }) => process.kill(tower.pid, 'SIGCONT'),
  },
])('when the watcher is $fate, another takes over with no block unread', async ({ fate, strike, revive }) => {
  const { url, chain, links, towers, clients, cheaters } = await startCluster(2);
  const states = Array.from({ length: BREACHES }, () => cheaters.revoke());
  await Promise.all(states.map((state) => state.backUp()));
  // A backup that the watcher has not yet seen is compared with past blocks, which would hide an unread one.
  const queued = (await query(url, 'select hint_heads from arrivals')).map((row) => row.hint_heads);
  await expect
    .poll(() => query(url, 'select from arrivals where hint_heads = any($1)', [queued]))
    .toEqual([]);
  const [first] = await watchers(url);
  const victim = { tower: towers[first], link: links[first] };
  onTestFinished(() => victim.tower.kill());

  await cheaters.mine(states[0]);
  const struckAt = performance.now();
  await strike(victim);
  for (const state of states.slice(1, -1)) await cheaters.mine(state);
  const scanned = async () => (await query(url, 'select max(height) from scanned_blocks'))[0].max;
  await expect.poll(scanned).toBe(await chain.height());
  const seconds = (performance.now() - struckAt) / 1000;
  if (process.env.TEST_TIMINGS) console.log(`watcher ${fate}: taken over in ${seconds.toFixed(1)} s`);
  expect(await watchers(url)).toEqual([1 - first]);
  expect(await cheaters.unpunished()).toEqual([]);

  await revive(victim);
  await expectReady(...towers);
  await cheaters.mine(states.at(-1));
  expect(await cheaters.unpunished()).toEqual([]);
  expect(await watchers(url)).toEqual([1 - first]);
  expect(await query(url, 'select from breaches')).toHaveLength(BREACHES);
  await expectExactStore(url, clients);
});
