// Bartizan on one peer beside lnd's tower on Neutrino. Only one of them runs at a time, on the same bitcoind.
import { setTimeout as sleep } from 'node:timers/promises';
import { plural } from '../src/common/format.js';
import { startBitcoind } from '../test/support/peers/bitcoin-nodes.js';
import { waitFor } from '../test/support/peers/daemon.js';
import { startLnd } from '../test/support/peers/lnd.js';
import { revokedStates, uploadStates } from '../test/support/peers/towercheck.js';
import { fullBlockMiner, warmLatestBlocks } from './full-blocks.js';
import { closing, isReady, median, round, secondsToPunish, startBartizan, timed } from './measure.js';
import { familyOf, megabytesOf } from './processes.js';

const SAMPLE_MS = 250;
const SETTLE_MS = 3000;
const HOUR_MS = 3_600_000;

/** Of a process, and with all below it. */
function memoryOf(pid) {
  return [[pid], familyOf(pid)].map((pids) => megabytesOf(pids));
}

async function startBoth(node, cleanup) {
  const tower = await startBartizan({ flags: ['--peer', node.peerAddress] }, cleanup);
  const neutrino = { ...node, kind: 'neutrino', flags: [`--neutrino.connect=${node.peerAddress}`] };
  const lnd = await closing(cleanup, startLnd(neutrino, { tower: true }));
  const hasReadAll = async () =>
    (await isReady(tower)) &&
    JSON.parse((await tower.run(['status', '--json'])).stdout).watch.scanned_height ===
      (await node.rpc('getblockcount'));
  return {
    Bartizan: {
      ...{ uri: tower.uri, pid: () => tower.pid, start: () => tower.start(), stop: () => tower.stop() },
      synced: () => waitFor('the tower to reach the tip', hasReadAll),
    },
    lnd: { ...lnd, uri: lnd.towerUri },
  };
}

/** Runs `work` with only this tower up, once it has read the chain. */
async function alone(tower, work) {
  await tower.start();
  await tower.synced();
  const result = await work();
  await tower.stop();
  return result;
}

/** lnd's tower fails on a breach that has to_remote alone, which leaves eight. */
async function backUp(node, tower, count) {
  const states = (await revokedStates(node))
    .filter(({ name }) => !name.includes('to_remote alone'))
    .slice(0, count);
  await uploadStates(tower.uri, states);
  await tower.synced();
  await sleep(SETTLE_MS);
  return states;
}

async function answerBlocks({ node, mineFullBlock, rounds }, tower) {
  const result = {};
  for (const count of [1, 8]) {
    const seconds = [];
    for (let turn = 0; turn < rounds; turn++) {
      seconds.push(await secondsToPunish(node, mineFullBlock, await backUp(node, tower, count)));
      await node.mine(1);
    }
    result[`block to ${plural(count, 'penalty', 'penalties')}, s`] = round(median(seconds));
  }
  await sleep(SETTLE_MS);
  const [own, all] = memoryOf(tower.pid());
  return { ...result, 'waiting MB': own, 'waiting MB, with Postgres': all };
}

/** From the start of the process until the penalties for the first and the last block are in the mempool. */
async function catchUp(node, tower) {
  const count = async () => (await node.rpc('getrawmempool')).length;
  const before = await count();
  const samples = [];
  const sampling = setInterval(() => samples.push(memoryOf(tower.pid())), SAMPLE_MS);
  const seconds = await timed(() =>
    Promise.all([
      tower.start(),
      waitFor('the penalties', async () => (await count()) >= before + 2, HOUR_MS),
    ]),
  ).finally(() => clearInterval(sampling));
  await tower.stop();
  const [own, all] = [0, 1].map((at) => Math.max(...samples.map((sample) => sample[at])));
  return { 'catching up, s': round(seconds, 1), 'peak MB': own, 'peak MB, with Postgres': all };
}

export async function versusNeutrino({ cleanup, rounds, blocks }) {
  const args = ['-blockfilterindex', '-peerblockfilters'];
  const node = await closing(cleanup, startBitcoind({ listen: true, args }));
  const mineFullBlock = await fullBlockMiner(node);
  const towers = Object.entries(await startBoth(node, cleanup));
  const results = {};
  for (const [, tower] of towers) await tower.stop();
  for (const [name, tower] of towers)
    results[name] = await alone(tower, () => answerBlocks({ node, mineFullBlock, rounds }, tower));

  const states = {};
  for (const [name, tower] of towers) states[name] = await alone(tower, () => backUp(node, tower, 2));
  // The first tower has missed the blocks that funded the second one's channels.
  await alone(towers[0][1], () => sleep(SETTLE_MS));
  // lnd keeps its place only from a block with a match, and else starts at the tip. The first breach shows that it has.
  const breaches = (at) => Object.values(states).map((each) => each[at].breachTx);
  await mineFullBlock(breaches(0));
  for (let mined = 2; mined < blocks; mined++) await mineFullBlock();
  await mineFullBlock(breaches(1));
  await waitFor(
    'the filters',
    async () => {
      const [index] = Object.values(await node.rpc('getindexinfo'));
      return index.best_block_height === (await node.rpc('getblockcount'));
    },
    HOUR_MS,
  );
  for (const [name, tower] of towers) {
    await warmLatestBlocks(node, blocks);
    Object.assign(results[name], await catchUp(node, tower));
  }
  console.log(`The median of ${rounds} full blocks; then ${blocks} full blocks after a stop`);
  console.table(results);
}
