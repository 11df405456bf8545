import { expect, test } from 'vitest';
import { query } from '../support/database.js';
import { expectExactStore, expectNoneLost } from '../support/peers/audit.js';
import { startBusyClients } from '../support/peers/busy-clients.js';
import { Cheaters } from '../support/peers/cheaters.js';
import { forThisTest } from '../support/peers/in-test.js';
import { startPostgres, startStandby } from '../support/peers/postgres.js';
import { stageSimulatedNode } from '../support/peers/staged-chains.js';
import { expectReady, readiness } from '../support/peers/towers.js';
import { faultyProxy } from '../support/proxy.js';
import { startTowers } from './cluster.js';

const CLIENTS = 8;

/** The towers know one address, which `failOver` moves to the standby as a virtual IP would. */
async function startReplicatedCluster() {
  // The towers must not follow a server whose default is to commit without waiting.
  const primary = await forThisTest(startPostgres({ settings: { synchronous_commit: 'off' } }));
  const replication = await faultyProxy({ path: primary.socket });
  const standby = await forThisTest(startStandby(primary, { name: 'standby', port: replication.port }));
  await query(primary.url, "alter system set synchronous_standby_names = 'standby'");
  await query(primary.url, 'select pg_reload_conf()');
  const replicas = () => query(primary.url, 'select sync_state from pg_stat_replication');
  await expect.poll(replicas).toEqual([{ sync_state: 'sync' }]);

  const leader = { path: primary.socket };
  const { port } = await faultyProxy(leader);
  const url = Object.assign(new URL(primary.url), { host: `127.0.0.1:${port}`, search: '' }).href;
  const chain = await forThisTest(stageSimulatedNode(2));
  const towers = await startTowers([url, url], chain);
  const uris = towers.map((tower) => tower.uri);
  const clients = await forThisTest(startBusyClients(uris, { count: CLIENTS }));
  await clients.allServed();

  async function failOver() {
    await primary.kill();
    expect(await query(standby.url, 'select pg_promote() as promoted')).toEqual([{ promoted: true }]);
    await expectNoneLost(standby.url, clients);
    leader.path = standby.socket;
  }
  return { primary, standby, replication, towers, clients, cheaters: new Cheaters(chain, clients), failOver };
}

test('a failover under load loses no acknowledged update, and the watch goes on', async () => {
  const { standby, towers, clients, cheaters, failOver } = await startReplicatedCluster();
  const states = [cheaters.revoke(), cheaters.revoke()];
  await Promise.all(states.map((state) => state.backUp()));
  await expect.poll(() => clients.acknowledged.length).toBeGreaterThan(200);

  await cheaters.mine(states[0]);
  await Promise.all([failOver(), cheaters.mine(states[1])]);

  await expectExactStore(standby.url, clients);
  expect(await cheaters.unpunished()).toEqual([]);
  await expectReady(...towers);
});

test('no ok goes out while the standby is unreachable, not even for an update that the primary holds', async () => {
  const { primary, standby, replication, towers, clients, failOver } = await startReplicatedCluster();
  const anotherRefusal = () => {
    const before = clients.temporaryFailures;
    return expect.poll(() => clients.temporaryFailures, { timeout: 60_000 }).toBeGreaterThan(before);
  };

  replication.cut();
  // Each client may have one ok on its way, for an update that the standby had flushed.
  const mostAcknowledged = clients.acknowledged.length + CLIENTS;
  await anotherRefusal();
  for (const tower of towers) await expect.poll(() => readiness(tower)).toMatchObject({ status: 503 });

  // A restart shows the commits that were waiting, so the clients' resends now find their updates stored.
  await primary.kill();
  await primary.start();
  const waiting = () => query(primary.url, "select from pg_stat_activity where wait_event = 'SyncRep'");
  await expect.poll(waiting).not.toEqual([]);
  await anotherRefusal();
  expect(clients.acknowledged.length).toBeLessThanOrEqual(mostAcknowledged);

  await failOver();
  await expectExactStore(standby.url, clients);
  await expectReady(...towers);
});
