// What each release stored opens, whole, with today's code.
import { createHmac } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { BLOCK_HEADER_SIZE, parseBlock } from '../../wire/block.js';
import { compactSize } from '../../wire/bytes.js';
import { displayHash } from '../../wire/hash.js';
import { outlineTransaction } from '../../wire/transaction-outline.js';
import { parseTransaction } from '../../wire/transaction.js';
import { makeAppointment } from '../../src/client/index.js';
import { newHome } from '../import/importing.js';
import { spawnTower } from '../support/cli.js';
import { faultyNode } from '../support/faulty-node.js';
import { testServices } from '../support/services.js';
import { askClient, askCommands, askEmbeddedPostgres } from './answers.js';
import { readFolder, writeFolder } from './files.js';
import { openClientOf } from './fill-client.js';
import { lndClient, newState, numbered, penaltyOf, teosClient } from './fill-tower.js';
import { alertReceiver, askAdmin, commandsOn, eventually, readAdmin } from './operator.js';
import { listReleases, PASSPHRASE, readRelease } from './release.js';
import { loadDatabase, readDatabase } from './tables.js';

vi.setConfig({ testTimeout: 5 * 60_000 });

const RELEASES = listReleases().map(readRelease);
/** A restore makes these anew. */
const NOT_RESTORED = ['watcher', 'bartizan_migration', 'bartizan_migration_lock'];
const SECRETS = /^(tower\.key|keys\/.+|onion\.key|webhook\.secret)$/;

const transactionOf = (hex) => parseTransaction(Buffer.from(hex, 'hex'));

async function emptyHome() {
  const home = await newHome();
  return { ...home, run: commandsOn(home.flags) };
}

/** Postgres puts a row wherever it has room. */
const inOrder = ({ tables, sequences }) => [
  Object.entries(tables).map(([name, rows]) => [name, rows.map((row) => JSON.stringify(row)).sort()]),
  sequences,
];

async function storedHome({ database, datadir }) {
  const home = await emptyHome();
  await loadDatabase(home.url, database);
  expect(inOrder(await readDatabase(home.url))).toEqual(inOrder(database));
  writeFolder(home.networkDir, datadir);
  return home;
}

/** A migration may add rows and columns. One that moves stored values must say here where they went. */
async function expectEveryRow({ url }, { database }, except = []) {
  const { tables, sequences } = await readDatabase(url);
  for (const [name, rows] of Object.entries(database.tables).filter(([name]) => !except.includes(name)))
    expect(tables[name], name).toEqual(
      expect.arrayContaining(rows.map((row) => expect.objectContaining(row))),
    );
  for (const [name, last] of Object.entries(database.sequences))
    expect(sequences[name], name).toBeGreaterThanOrEqual(last);
}

/** Early simulated blocks did not commit to their witnesses. Without those they are valid, under the same hash. */
function validBlock(raw) {
  const block = parseBlock(raw);
  if (block.transaction(0).inputs[0].witness.length > 0) return raw;
  const stripped = block.txids.map((_, index) => outlineTransaction(block.rawTransaction(index)).stripped());
  return Buffer.concat([raw.subarray(0, BLOCK_HEADER_SIZE), compactSize(stripped.length), ...stripped]);
}

/** Starts a tower on the chain as the release left it, but with an empty mempool. */
async function startOn(home, { world }) {
  const [node, receiver] = [await faultyNode(), await alertReceiver()];
  for (const raw of world.blocks.map((hex) => Buffer.from(hex, 'hex'))) {
    const block = parseBlock(raw);
    const transactions = block.txids.map((_, index) => block.transaction(index));
    const { hash: previousHash, height } = node.chain.tip;
    node.chain.connect({
      hash: displayHash(block.hash),
      previousHash,
      height: height + 1,
      time: block.time,
      transactions,
      raw: validBlock(raw),
    });
  }
  node.pruneBelow(world.pruneHeight);
  // The clock of the machine that stored them may have been ahead of this one's.
  await home.query('update alerts set next_attempt_at = now()');
  const tower = await spawnTower([
    ...home.flags,
    ...node.flags,
    ...receiver.flags,
    '--teos-listen',
    '127.0.0.1:0',
  ]);
  return { tower, node, receiver };
}

/** Publishes the breaches. Their penalties, and those that were on their way, must be all that the tower sends. */
async function expectJustice({ tower, node }, { world }, states) {
  node.chain.mine([world.deleted, ...states].map(({ breach }) => transactionOf(breach)));
  await eventually(() =>
    [...node.chain.mempool.values()].map(({ raw }) => raw.toString('hex')).sort(),
  ).toEqual([...world.pursued, ...states].map(({ penalty }) => penalty).sort());
  const deleted = displayHash(transactionOf(world.deleted.breach).txid);
  expect((await askAdmin(tower, `/v1/breaches/${deleted}`)).status).toBe(404);
}

/** Each knows the tower by another of its keys: its own, an invite's, the derived teos id, and imported ones. */
async function expectClientsToGoOn({ tower }, { world }) {
  for (const session of world.sessions)
    await lndClient(tower, session).sendUpdates(numbered([newState(session.policy)], session.nextSeq));
  for (const user of world.users)
    await teosClient(tower, user).addAppointment(makeAppointment(penaltyOf(newState()), user.dialect));
  const { problems } = await readAdmin(tower, '/v1/status');
  expect(problems.filter(({ severity }) => severity === 'critical').map(({ key }) => key)).toEqual(['gaps']);
  expect(problems.filter(({ key }) => key.includes('key'))).toEqual([]);
}

/** Those that waited arrive as they were written, under the stored secret, and no other comes again. */
async function expectAlerts({ receiver }, { database, datadir }, held = []) {
  const bodies = () => receiver.alerts.map(({ body }) => body);
  const stored = (isDelivered) =>
    database.tables.alerts
      .filter((row) => (row.delivered_at !== null) === isDelivered)
      .map(({ body }) => body);
  await eventually(bodies).toEqual(expect.arrayContaining([...stored(false), ...held]));
  const seen = (body) => (JSON.parse(body).type === 'breach_seen' ? JSON.parse(body).data.breach_txid : body);
  expect(bodies().filter((body) => stored(true).map(seen).includes(seen(body)))).toEqual([]);
  for (const { headers, body } of receiver.alerts) {
    const mac = createHmac('sha256', datadir['webhook.secret'].text.trim());
    expect(headers['x-bartizan-signature']).toBe(
      `sha256=${mac.update(`${headers['x-bartizan-timestamp']}.${body}`).digest('hex')}`,
    );
  }
}

/** Points the folder at the tower's new ports, and sends what was pending there. No other stored address is dialled. */
async function deliverPending({ tower }) {
  const client = await openClientOf(tower.networkDir);
  const { pubkey, listeners, teos_listeners } = tower.info;
  const real = (await client.towers()).filter(({ state }) => state === 'reachable');
  for (const { id, delivered, protocol } of real) {
    const [address] = protocol === 'teos' ? teos_listeners : listeners;
    const file = join(tower.networkDir, 'client/towers', id, 'tower.json');
    writeFileSync(file, readFileSync(file, 'utf8').replace(/127\.0\.0\.1:\d+/, address));
    expect(await client.deliver(id)).toMatchObject({
      state: 'reachable',
      pending: 0,
      delivered: delivered + 1,
    });
  }
  const sessions = (await client.sessions()).filter(({ towerId }) => towerId === pubkey);
  expect(sessions.map(({ state }) => state)).toEqual(['full', 'full']);
}

async function restore(release, kind) {
  const home = await emptyHome();
  const restored = await home.run('restore', [release.backup(kind)], { input: PASSPHRASE });
  expect(restored).toMatchObject({ ...release.answers.backup, encrypted: kind === 'encrypted' });
  await expectEveryRow(home, release, NOT_RESTORED);
  const secrets = Object.entries(release.datadir).filter(([name]) => SECRETS.test(name));
  expect(readFolder(home.networkDir)).toMatchObject(Object.fromEntries(secrets));
  return home;
}

describe.each(RELEASES)('release $name', (release) => {
  const { answers, datadir, world } = release;

  test('its database and data directory give the same answers, and the tower carries on', async () => {
    const home = await storedHome(release);
    expect(await askCommands(home.run)).toMatchObject(answers.commands);
    await expectEveryRow(home, release);
    expect(readFolder(home.networkDir)).toMatchObject(datadir);

    const running = await startOn(home, release);
    expect((await askAdmin(running.tower, '/v1/info', datadir['admin.token'].text)).status).toBe(200);
    await deliverPending(running);
    await expectJustice(running, release, [...world.guarded, ...world.pendingInClient]);
    await expectClientsToGoOn(running, release);
    // Early releases held one alert, and later ones a list.
    const held = [JSON.parse(datadir['unqueued-alert.json'].text)].flat().map(({ body }) => body);
    await expectAlerts(running, release, held);
  });

  test('its data directory still tells another database from its own', async () => {
    const home = await newHome();
    await testServices({ url: home.url });
    writeFolder(home.networkDir, datadir);
    const { code, stderr } = await home.run(['backup', join(home.datadir, 'empty.backup')]);
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining('not the database') });
  });

  test('its client folder gives the same answers', async () => {
    const { networkDir } = await newHome({ embedded: true });
    writeFolder(networkDir, datadir);
    expect(await askClient(await openClientOf(networkDir))).toMatchObject(answers.client);
  });

  test('its plain backup restores whole, and the tower carries on', async () => {
    const running = await startOn(await restore(release, 'plain'), release);
    await expectJustice(running, release, world.guarded);
    await expectClientsToGoOn(running, release);
    await expectAlerts(running, release);
  });

  test('its encrypted backup restores whole', () => restore(release, 'encrypted'));
});

test("the embedded Postgres can open every release's folder", async () => {
  const today = await askEmbeddedPostgres();
  for (const { name, answers } of RELEASES) expect(today, name).toEqual(answers.embedded);
});
