// A whole tower on a damaged store: it starts, says so, mends what it may, and punishes what it still can.
import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { loadAdminToken } from '../../src/admin/secrets.js';
import { settingsFrom } from '../../src/config/load.js';
import { startSimulatedNode } from '../../src/demo/simulated-node.js';
import { startTower } from '../../src/tower/tower.js';
import { query } from '../support/database.js';
import { recordingLogger } from '../support/services.js';
import { inMempool } from '../support/watching.js';
import { STATES, useFilledStore } from './store-on-disk.js';

// Behind the real update lie more under its hint than the first look-up reads.
const template = useFilledStore((home) =>
  home.query(
    `with counted as (update sessions set update_count = update_count + 5 where id = 2)
     insert into updates select $1, $2, 2, 200, $3 from generate_series(1, 5)`,
    [STATES.lnd.hint.readBigInt64BE(0), STATES.lnd.hint.readBigInt64BE(8), randomBytes(314)],
  ),
);

async function serve(home, node) {
  const local = ['--listen', '127.0.0.1:0', '--admin-listen', '127.0.0.1:0'];
  const { log, lines } = recordingLogger();
  const tower = await startTower(await settingsFrom([...home.flags, ...local, ...node.flags]), log);
  onTestFinished(() => tower.stop());
  const headers = { authorization: `Bearer ${await loadAdminToken(home.networkDir)}` };
  const get = (path) => fetch(`http://127.0.0.1:${tower.adminAddress.port}${path}`, { headers });
  const status = async () => (await get('/v1/status')).json();
  return {
    ...tower,
    lines,
    get,
    status,
    critical: async () =>
      (await status()).problems.flatMap(({ key, severity }) => (severity === 'critical' ? key : [])),
    query: (text) => query(tower.databaseUrl, text),
  };
}

async function startNode() {
  const node = await startSimulatedNode();
  onTestFinished(() => node.stop());
  node.chain.mineEmpty(2);
  return {
    ...node,
    punished: () => Object.keys(STATES).filter((name) => inMempool(node, STATES[name].justice)),
  };
}

const BREACHES = [STATES.lnd.breach, STATES.teos.breach];
// A status takes many queries.
const SELDOM = { interval: 500, timeout: 90_000 };
const BOTH = ['lnd', 'teos'];

test.each([
  {
    name: 'the very pages that hold the backups, and unreadable owners',
    harm: (home) => [
      home.flip('updates', 1),
      ...['teos_appointments', 'sessions', 'teos_users', 'invites'].map((table) => home.flip(table, 0)),
    ],
  },
  {
    name: 'indexes that cannot be rebuilt over other bad pages, and zeroed owners',
    harm: (home) => {
      for (const table of ['updates', 'teos_appointments']) home.flip(table, 4);
      home.remove('updates_by_hint');
      for (const relation of ['teos_appointments_by_locator', 'teos_appointments_pkey'])
        home.flip(relation, 1);
      for (const table of ['sessions', 'teos_users']) home.zero(table, 0);
    },
  },
])('breaches are punished beside $name', async ({ harm }) => {
  const [home, node] = [template.copy(), await startNode()];
  harm(home);
  node.chain.mine(BREACHES);
  const tower = await serve(home, node);
  await expect.poll(node.punished).toEqual(BOTH);
  await expect
    .poll(async () => (await tower.status()).problems.find(({ key }) => key === 'damage')?.message, SELDOM)
    .toMatch(/lnd sessions affected: 3/);
  expect(await tower.critical()).toEqual(['damage']);
});

test('with the file of every index and of all bookkeeping gone, the tower mends itself and punishes', async () => {
  const [home, node] = [template.copy(), await startNode()];
  const kept =
    /^(updates|teos_appointments|sessions|teos_users|invites|session_gaps|doubted_updates|losses|node_settings|pg_.*)$|\./;
  for (const relation of home.files().keys()) if (!kept.test(relation)) home.remove(relation);
  node.chain.mine(BREACHES);
  const tower = await serve(home, node);
  await expect.poll(node.punished, { timeout: 90_000 }).toEqual(BOTH);
  await expect.poll(tower.critical, SELDOM).toEqual([]);
  expect((await tower.status()).scrub).toMatchObject({
    damage: null,
    last_mended: expect.stringMatching(/rebuilt/),
  });
});

test('a silent loss is found by the weekly scrub, alarms across a restart, and its breach is punished once it is refilled', async () => {
  const [home, node] = [template.copy(), await startNode()];
  home.zero('updates', 1);
  node.chain.mine(BREACHES);
  let tower = await serve(home, node);
  await expect.poll(node.punished).toEqual(['teos']);
  await expect.poll(tower.critical, SELDOM).toEqual([]);

  await tower.query("update scrub set finished_at = now() - interval '7 days'");
  await expect.poll(tower.critical, SELDOM).toEqual(['damage']);
  await tower.stop();
  tower = await serve(home, node);
  expect(await tower.critical()).toContain('damage');
  const metrics = await (await tower.get('/metrics')).text();
  expect(metrics).toMatch(/^bartizan_problem\{key="damage",severity="critical"\} 1$/m);
  expect(metrics).toMatch(/^bartizan_last_scrub_timestamp_seconds \d/m);

  const repaired = await home.run(['scrub', '--repair', '--from', template.backup]);
  expect(repaired).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Mended\n[^]*updates refilled from the backup: 21/),
  });
  await expect.poll(node.punished).toEqual(BOTH);
  await expect.poll(tower.critical, SELDOM).toEqual([]);
});

test('a pursuit whose record was zeroed is taken up again', async () => {
  const [home, node] = [template.copy(), await startNode()];
  node.chain.mine(BREACHES);
  const tower = await serve(home, node);
  await expect.poll(node.punished).toEqual(BOTH);
  await tower.stop();
  node.chain.mempool.clear();
  for (const table of ['breaches', 'breach_transactions', 'breach_outputs']) home.zero(table, 0);
  await serve(home, node);
  await expect.poll(node.punished).toEqual(BOTH);
});
