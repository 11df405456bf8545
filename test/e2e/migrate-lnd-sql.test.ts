// lnd's own tower on SQLite and on Postgres. It needs an lnd with the tags kvdb_sqlite and kvdb_postgres.
import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { fingerprint, newHome } from '../import/importing.js';
import { expectInMempool, mineBreach, runJson } from '../import/justice.js';
import { spawnTower } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { startLnd } from '../support/peers/lnd.js';
import { revokedStates, uploadStates } from '../support/peers/towercheck.js';

// towercheck uploads a state in a session of its own, with two random updates.
const countsOf = (states) => ({ sessions: states.length, updates: 3 * states.length });
// lnd records its scan position only at a breach.
const NO_NETWORK = expect.stringMatching(/tells its network/);

beforeEach((context) => requirePrograms(context, 'bitcoind', 'lnd', 'lncli', 'towercheck'));

async function startOldTower(args) {
  const node = await forThisTest(startBitcoind());
  const old = await forThisTest(startLnd(node, { tower: true, args }));
  const states = await revokedStates(node);
  await old.synced();
  await uploadStates(old.towerUri, states);
  return { node, old, states, home: await newHome() };
}

async function expectJustice({ node, home, states }) {
  for (const state of states) await mineBreach(node, state);
  await spawnTower([...home.flags, ...node.flags]);
  await expectInMempool(
    node,
    states.map(({ justiceTxid }) => justiceTxid),
  );
}

test('a tower on SQLite is imported from its log after a kill, and from its file after a stop', async () => {
  const peers = await startOldTower(['--db.backend=sqlite']);
  const { old, states, home } = peers;
  const folder = dirname(old.towerDatabase);
  expect((await home.run(['import', 'lnd', folder])).stderr).toContain(`in use: lnd (pid ${old.pid()})`);

  await old.kill();
  expect(statSync(join(folder, 'watchtower.sqlite-wal')).size).toBeGreaterThan(0);
  const before = fingerprint(folder);
  expect(await runJson(home, ['import', 'lnd', folder])).toMatchObject({
    added: countsOf(states),
    in_database: countsOf(states),
  });
  expect(fingerprint(folder)).toEqual(before);

  await old.start();
  await old.stop();
  expect(await runJson(home, ['import', 'lnd', old.directory])).toMatchObject({
    added: countsOf([]),
    in_database: countsOf(states),
  });
  await expectJustice(peers);
});

test('a tower on Postgres is imported, with a warning while lnd runs', async () => {
  const url = await createDatabase();
  const peers = await startOldTower(['--db.backend=postgres', `--db.postgres.dsn=${url}`]);
  const { old, states, home } = peers;
  expect(await runJson(home, ['import', 'lnd', url, '--dry-run'])).toMatchObject({
    in_file: countsOf(states),
    warnings: [expect.stringMatching(/another program is connected/), NO_NETWORK],
  });

  await old.stop();
  expect(await runJson(home, ['import', 'lnd', url])).toMatchObject({
    added: countsOf(states),
    in_database: countsOf(states),
    warnings: [NO_NETWORK],
  });
  await expectJustice(peers);
});
