// The tower with a growing store: upload rate, memory, start-up, deletion, a breach in a full block.
import { waitFor } from '../test/support/peers/daemon.js';
import { revokedStates, uploadStates } from '../test/support/peers/towercheck.js';
import { connectStore } from '../src/store/db/database.js';
import { deleteSession } from '../src/store/lnd/session-deletion.js';
import { pino } from 'pino';
import { bulkLoad, LARGEST_SESSION, USUAL_SESSION } from './bulk-load.js';
import { fullBlockMiner } from './full-blocks.js';
import {
  bytesPerUpdate,
  duringUploads,
  isReady,
  load,
  median,
  round,
  secondsToPunish,
  startBartizan,
  timed,
  withDatabase,
} from './measure.js';

const SIZES = [0, 100_000, 1_000_000, 10_000_000];
const SAMPLES = 3;

/** Until the deletion has committed, and until the tower has removed the last of the updates. */
async function secondsToDelete(tower, size) {
  const store = connectStore({ url: tower.databaseUrl, allowFsyncOff: false, log: pino({ level: 'error' }) });
  try {
    const full = store.db
      .selectFrom('sessions')
      .select('id')
      .where('max_updates', '=', size)
      .where('last_applied', '=', size);
    const session = await full.orderBy('id').executeTakeFirst();
    if (!session) return {};
    const deleted = await timed(() => deleteSession(store.db, session.id));
    const isPurged = async () =>
      !(await store.db.selectFrom('deleted_sessions').selectAll().executeTakeFirst());
    const purged = deleted + (await timed(() => waitFor('the purge', isPurged)));
    return { deleted: round(deleted), purged: round(purged, 1) };
  } finally {
    await store.close();
  }
}

/** The load's own updates go again, and the room they took, so that each size starts from what it says. */
function removeUploads(tower) {
  return withDatabase(tower.databaseUrl, async (client) => {
    await client.query(`
      with gone as (delete from sessions where max_updates = 65535 returning id)
      delete from updates where session_id = any (array(select id from gone))`);
    await client.query('vacuum full updates');
  });
}

async function measureSize({ node, tower, mineFullBlock, rounds, seconds }, size) {
  await removeUploads(tower);
  await tower.stop();
  await bulkLoad(tower, size);
  const startUp = await timed(() => tower.start());
  await waitFor('the tower to watch', () => isReady(tower));
  const rates = [];
  for (let turn = 0; turn < rounds; turn++)
    rates.push((await load(tower.uri, { clients: 64, seconds })).updatesPerSecond);
  const bytes = await bytesPerUpdate(tower.databaseUrl);

  const [punishments, p99s] = [[], []];
  for (let sample = 0; sample < SAMPLES; sample++) {
    const states = await revokedStates(node);
    await uploadStates(tower.uri, states);
    const [taken, uploads] = await duringUploads(tower, 4, () =>
      secondsToPunish(node, mineFullBlock, states),
    );
    punishments.push(taken);
    p99s.push(uploads.p99Ms);
    await node.mine(1);
  }
  const [usual] = await duringUploads(tower, 2, () => secondsToDelete(tower, USUAL_SESSION));
  const [largest, uploads] = await duringUploads(tower, 15, () => secondsToDelete(tower, LARGEST_SESSION));
  p99s.push(uploads.p99Ms);
  const result = {
    stored: size,
    'updates/s': median(rates),
    'bytes each': bytes,
    'peak MB': tower.peakMegabytes,
    'start s': round(startUp),
    'worst penalty s': round(Math.max(...punishments)),
    'upload p99 ms meanwhile': round(Math.max(...p99s), 0),
    'delete 1,024 s': usual.deleted,
    'delete 65,535 s': largest.deleted,
    'purged s': largest.purged,
  };
  console.error(JSON.stringify({ ...result, rates }));
  return result;
}

/** A client's first update includes its dial, and all dial at once: in a short run those are over 1% of all. */
async function crowd({ tower }) {
  for (const seconds of [5, 30]) {
    const { updatesPerSecond, p50Ms, p99Ms } = await load(tower.uri, { clients: 1000, seconds });
    const waits = `median ${round(p50Ms, 0)} ms, p99 ${round(p99Ms, 0)} ms`;
    console.log(
      `1,000 clients for ${seconds} s: ${updatesPerSecond} updates/s, ${waits}, peak ${tower.peakMegabytes} MB`,
    );
  }
}

export async function scale(options) {
  const mineFullBlock = await fullBlockMiner(options.node);
  const run = { ...options, mineFullBlock, tower: await startBartizan(options.node, options.cleanup) };
  const results = [];
  for (const size of SIZES.filter((each) => each <= options.largest))
    results.push(await measureSize(run, size));
  console.table(results);
  await crowd(run);
}
