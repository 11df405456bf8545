// A tower sleeps while nothing happens, and whatever happens wakes it.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { connectStore } from '../../src/store/db/database.js';
import { readWatchStatus } from '../../src/store/watch/status.js';
import { spawnTower } from '../support/cli.js';
import { faultyNode, hang, refuse } from '../support/faulty-node.js';
import { forThisTest } from '../support/peers/in-test.js';
import { startPostgres } from '../support/peers/postgres.js';
import { inMempool, storeBackup, testWatcher } from '../support/watching.js';

/** As bitcoind's: it returns at a new tip, or when its time is up. */
function allowWaiting(node) {
  node.faults.waitfornewblock = async (_answer, [ms]) => {
    const { tip } = node.chain;
    for (const end = Date.now() + ms; node.chain.tip === tip && Date.now() < end;) await sleep(20);
    return { hash: node.chain.tip.hash, height: node.chain.tip.height };
  };
}

/** An outside Postgres is the test's own, since a write to any database of a server wakes the tower. */
async function waitingTower(database = 'embedded') {
  const node = await faultyNode();
  node.chain.mineEmpty(3);
  allowWaiting(node);
  const postgres = database === 'outside' && (await forThisTest(startPostgres()));
  const tower = await spawnTower([...node.flags, ...(postgres ? ['--database-url', postgres.url] : [])]);
  const store = connectStore({
    url: tower.databaseUrl,
    allowFsyncOff: false,
    log: pino({ level: 'silent' }),
  });
  const onlooker = new pg.Client(tower.databaseUrl);
  await onlooker.connect();
  onTestFinished(async () => void (await Promise.all([store.close(), onlooker.end()])));
  const ask = async (text) => (await onlooker.query(text)).rows[0];
  // The statement that each connection ran last, but for the two that go on.
  const lastWork = `select max(query_start)::text as at from pg_stat_activity where backend_type = 'client backend'
    and pid <> pg_backend_pid() and query !~ 'pg_current_snapshot|pg_backend_pid'`;
  // Heartbeats hide those on an outside Postgres. Only a loop that is awake reads the invites, once a second.
  const readsOfInvites = `select seq_scan + idx_scan from pg_stat_user_tables where relname = 'invites'`;
  const trace = async () =>
    postgres ? ask(readsOfInvites) : [await ask('select pg_current_snapshot()::text'), await ask(lastWork)];
  const isAsleep = async () => {
    const before = await trace();
    await sleep(2500);
    return JSON.stringify(await trace()) === JSON.stringify(before);
  };
  const asleep = () => expect.poll(isAsleep, { timeout: 90_000 }).toBe(true);
  return { node, tower, db: store.db, ask, asleep };
}

test('it writes nothing while it waits, stays watching, and wakes for a block', async () => {
  const { node, tower, db, ask, asleep } = await waitingTower();
  const state = makeRevokedState();
  await storeBackup(db, state);
  await asleep();
  const written = `select pg_current_snapshot()::text, (select heartbeat_at from watcher)`;
  const before = await ask(written);
  const age = 'select extract(epoch from now() - heartbeat_at)::float8 as seconds from watcher';
  await expect.poll(async () => (await ask(age)).seconds, { interval: 1000 }).toBeGreaterThan(11);
  expect(await readWatchStatus(db)).toMatchObject({ state: 'watching' });
  expect((await ask(written)).heartbeat_at).toEqual(before.heartbeat_at);
  expect(node.callsOf('waitfornewblock')).toContainEqual([3000]);

  node.chain.mine([state.breach]);
  await expect.poll(() => inMempool(node, state.justice)).toBe(true);
  // A penalty that waits for a block is offered again, with no other cause than time.
  node.chain.mempool.clear();
  await expect.poll(() => inMempool(node, state.justice), { timeout: 60_000 }).toBe(true);

  process.kill(tower.pid, 'SIGSTOP');
  onTestFinished(() => void process.kill(tower.pid, 'SIGCONT'));
  await expect.poll(() => readWatchStatus(db)).toMatchObject({ state: 'no-watcher' });
});

test('it wakes for a lost lock, a lost node and a late backup that another process stored', async () => {
  const { node, db, ask, asleep } = await waitingTower();
  const state = makeRevokedState();
  node.chain.mine([state.breach]);
  await asleep();
  const holder = `select pid from pg_locks where locktype = 'advisory' and classid = 9911`;
  const { pid } = await ask(holder);
  await ask(`select pg_terminate_backend(${pid})`);
  await expect.poll(async () => (await ask(holder))?.pid ?? pid).not.toBe(pid);

  await asleep();
  await node.stop();
  await expect.poll(() => readWatchStatus(db)).toMatchObject({ state: 'no-node' });
  await node.start();
  await expect.poll(() => readWatchStatus(db)).toMatchObject({ state: 'watching' });

  await asleep();
  await storeBackup(db, state);
  await expect.poll(() => inMempool(node, state.justice)).toBe(true);
});

test('it notices a Postgres that hangs while it waits', async () => {
  const { tower, ask, asleep } = await waitingTower();
  await asleep();
  const { pids } = await ask(
    `select array_agg(pid) as pids from pg_stat_activity where query ~ '^select pg_current_snapshot\\(\\) as seen'`,
  );
  const signal = (name) => pids.forEach((pid) => process.kill(pid, name));
  signal('SIGSTOP');
  onTestFinished(() => signal('SIGCONT'));
  await expect
    .poll(() => tower.logs.map(({ msg }) => msg))
    .toContain('the database cannot be used: no answer in 8 s');
});

test('on an outside Postgres only its heartbeat goes on, and it wakes for a late backup or a read-only server', async () => {
  const { node, tower, db, ask, asleep } = await waitingTower('outside');
  const state = makeRevokedState();
  node.chain.mine([state.breach]);
  await asleep();
  const heartbeat = async () => (await ask('select heartbeat_at from watcher')).heartbeat_at.getTime();
  const before = await heartbeat();
  await expect.poll(heartbeat).toBeGreaterThan(before);
  await storeBackup(db, state);
  await expect.poll(() => inMempool(node, state.justice)).toBe(true);

  node.chain.mine([state.justice]);
  await asleep();
  const health = async () => (await fetch(`${tower.adminUrl}/readyz`)).text();
  await ask('alter system set default_transaction_read_only = on');
  await ask('select pg_reload_conf()');
  await expect.poll(health, { timeout: 60_000 }).toContain('read-only');
});

test.for([
  ['is not allowed', refuse(-32601, 'Method not found')],
  ['hangs', hang],
])('a node whose waitfornewblock %s is polled, and not asked again soon', async ([, fault]) => {
  const node = await faultyNode();
  node.faults.waitfornewblock = fault;
  const tower = await testWatcher([node], { timing: { nodeTimeoutMs: 1000 } });
  await expect.poll(() => node.callsOf('waitfornewblock')).toHaveLength(1);
  node.chain.mineEmpty(2);
  await tower.caughtUp();
  const polls = node.callsOf('getblockchaininfo').length;
  await expect.poll(() => node.callsOf('getblockchaininfo').length).toBeGreaterThan(polls + 10);
  expect(node.callsOf('waitfornewblock')).toHaveLength(1);
});
