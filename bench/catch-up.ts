// Catching up on full blocks with a large store: made-up blocks from bitcoind, and real ones from a simulated node.
import { setTimeout as sleep } from 'node:timers/promises';
import { hasMainnetVectors } from '../test/wire/mainnet.js';
import { bulkLoad, withStoppedDatabase } from './bulk-load.js';
import { fullBlockMiner, warmLatestBlocks } from './full-blocks.js';
import { load, median, round, startBartizan, timed, withDatabase } from './measure.js';
import { bytesWrittenBy, cpuSecondsOf, familyOf } from './processes.js';
import { serveRealBlocks } from './real-blocks.js';

const MOST_REAL_BLOCKS = 250;
// As many as come between two checkpoints.
const FURTHER_BLOCKS = 3;
const LOOK_MS = 100;
const START_MS = 5000;

async function scannedHeight(client) {
  return (await client.query('select max(height) as height from scanned_blocks')).rows[0].height ?? 0;
}

async function untilRead(client, height) {
  while ((await scannedHeight(client)) < height) await sleep(LOOK_MS);
}

/** Timed from the first of the blocks that is seen to be read, so the start is left out. */
async function catchUp(tower, flags, tip, count) {
  // It then reads this chain as it would its first.
  await withStoppedDatabase(tower, (client) => client.query('truncate scanned_blocks'));
  await tower.start(flags);
  return withDatabase(tower.databaseUrl, async (client) => {
    await untilRead(client, tip - count + 1);
    const read = () => [cpuSecondsOf([tower.pid]), cpuSecondsOf(familyOf(tower.pid).slice(1))];
    const [blocks, before] = [tip - (await scannedHeight(client)), read()];
    const seconds = await timed(() => untilRead(client, tip));
    const [own, postgres] = read().map((cpu, at) => round(((cpu - before[at]) * 1000) / blocks, 1));
    return {
      'blocks/s': round(blocks / seconds, 1),
      'CPU ms a block': own,
      "Postgres's": postgres,
      'peak MB': tower.peakMegabytes,
    };
  });
}

/** With the vacuum and the checkpoint that follow from them. */
function reportWrites(tower, node, mineFullBlock) {
  return withDatabase(tower.databaseUrl, async (client) => {
    const settle = async () => {
      for (const statement of ['vacuum scanned_blocks', 'checkpoint']) await client.query(statement);
      return bytesWrittenBy(familyOf(tower.pid).slice(1));
    };
    // The tower looks through its small tables as it starts.
    await sleep(START_MS);
    const before = await settle();
    for (let mined = 0; mined < FURTHER_BLOCKS; mined++) await mineFullBlock();
    await untilRead(client, await node.rpc('getblockcount'));
    const kilobytes = Math.round(((await settle()) - before) / FURTHER_BLOCKS / 1000);
    console.log(`A further block writes ${kilobytes} kB`);
  });
}

/** The towers take turns, since the machine's speed drifts. Each one's median round is shown. */
async function compare(towers, rounds, title, ...chain) {
  const taken = towers.map(() => []);
  for (let turn = 0; turn < rounds; turn++) {
    for (const [at, { tower }] of towers.entries()) {
      taken[at].push(await catchUp(tower, ...chain));
      await tower.stop();
    }
  }
  const rows = taken.map((results, at) => {
    const rates = results.map((each) => each['blocks/s']);
    return { tower: towers[at].name, ...results[rates.indexOf(median(rates))], rounds: rates.join(' ') };
  });
  console.log(title);
  console.table(rows);
}

export async function catchingUp({ node, cleanup, largest, blocks, rounds, against }) {
  const mineFullBlock = await fullBlockMiner(node);
  const towers = [];
  for (const checkout of against ? [against, undefined] : [undefined]) {
    const tower = await startBartizan(node, cleanup, [], checkout);
    await tower.stop();
    await bulkLoad(tower, largest);
    towers.push({ name: checkout ?? 'this checkout', tower });
  }
  for (let mined = 0; mined < blocks; mined++) await mineFullBlock();
  await warmLatestBlocks(node, blocks);
  await compare(
    towers,
    rounds,
    `${blocks} made-up blocks`,
    node.flags,
    await node.rpc('getblockcount'),
    blocks,
  );
  const tower = await towers.at(-1).tower.start();
  await reportWrites(tower, node, mineFullBlock);
  await load(tower.uri, { clients: 1000, seconds: 15 });
  console.log(`Peak after 1,000 clients upload, with the recent blocks full: ${tower.peakMegabytes} MB`);
  await tower.stop();

  if (!hasMainnetVectors)
    return console.log('Real blocks are left out: give their folder in TEST_MAINNET_VECTORS');
  const count = Math.min(blocks, MOST_REAL_BLOCKS);
  const simulated = cleanup.adopt(await serveRealBlocks(count));
  await compare(towers, rounds, `${count} real blocks`, simulated.flags, count, count);
}
