// A store that is not in memory. Run it under a memory limit, which then holds the node and the load tool too.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../test/support/peers/daemon.js';
import { revokedStates, uploadStates } from '../test/support/peers/towercheck.js';
import { bulkLoad } from './bulk-load.js';
import { fullBlockMiner } from './full-blocks.js';
import {
  duringUploads,
  isReady,
  load,
  measureCommand,
  round,
  secondsToPunish,
  startBartizan,
} from './measure.js';

const UPLOAD_SECONDS = 20;
const HEAD_START_MS = 15_000;
const LOADS = {
  '1 client, a dial for each update': { clients: 1, perDial: 1 },
  '64 clients': { clients: 64 },
};

/** Restarts the tower with none of its store in the kernel's cache or in Postgres's. */
async function startCold(tower) {
  await tower.stop();
  for (const entry of readdirSync(join(tower.networkDir, 'postgres'), {
    recursive: true,
    withFileTypes: true,
  })) {
    if (entry.isFile())
      execFileSync('dd', [
        `if=${join(entry.parentPath, entry.name)}`,
        'iflag=nocache',
        'count=0',
        'status=none',
      ]);
  }
  await tower.start();
  await waitFor('the tower to watch', () => isReady(tower));
}

export async function coldStore({ node, cleanup, largest }) {
  const limit = Math.min(process.constrainedMemory() || Infinity, totalmem());
  console.log(`${largest} updates, with ${Math.round(limit / 2 ** 20)} MiB for everything`);
  const mineFullBlock = await fullBlockMiner(node);
  const tower = await startBartizan(node, cleanup);
  await tower.stop();
  await bulkLoad(tower, largest);
  await tower.start();
  const punish = async (when, around) => {
    const states = await revokedStates(node);
    await uploadStates(tower.uri, states);
    await startCold(tower);
    const [seconds] = await around(() => secondsToPunish(node, mineFullBlock, states));
    console.log(`From a block to its 12 penalties, ${when}: ${round(seconds)} s`);
    await node.mine(1);
  };

  await punish('alone', async (work) => [await work()]);
  await punish('while 64 clients upload', (work) => duringUploads(tower, 8, work));
  for (const [name, shape] of Object.entries(LOADS)) {
    await startCold(tower);
    const { updatesPerSecond, p99Ms } = await load(tower.uri, { ...shape, seconds: UPLOAD_SECONDS });
    console.log(`${name}: ${updatesPerSecond} updates/s, p99 ${round(p99Ms, 1)} ms`);
  }
  const file = join(tower.datadir, 'tower.backup');
  for (const command of [['scrub'], ['backup', file]]) {
    await punish(`during a ${command[0]}`, async (work) => {
      const running = measureCommand([...command, ...tower.flags]);
      const [seconds, { seconds: total, megabytes }] = await Promise.all([
        sleep(HEAD_START_MS).then(work),
        running,
      ]);
      if (total < HEAD_START_MS / 1000 + seconds)
        console.log(`The ${command[0]} ended before the next figure was taken`);
      console.log(`${command[0]}: ${total} s, ${megabytes} MB`);
      return [seconds];
    });
  }
}
