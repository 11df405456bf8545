// `npx tsx bench/scrub.ts`: the time and memory of a scrub, a backup and a repair of a large store. Linux only.
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, rmSync, writeSync } from 'node:fs';
import { loadavg } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { spawnCli, TowerProcess } from '../test/support/command.js';
import { peerDirectory } from '../test/support/peers/daemon.js';
import { bulkLoad } from './bulk-load.js';
import { round, timed, withDatabase } from './measure.js';

const [SMALL, LARGE] = [100_000, 1_000_000];
const TICKS_A_SECOND = 100;

/** Of the children that have ended, and so of the Postgres that each has started and stopped. */
function childrenCpuSeconds() {
  const [user, system] = readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ').slice(13);
  return (Number(user) + Number(system)) / TICKS_A_SECOND;
}

async function measure(step, args) {
  const cpuBefore = childrenCpuSeconds();
  const child = spawnCli([...args, ...tower.flags]);
  for (const stream of [child.stdout, child.stderr]) stream.resume();
  let kilobytes = 0;
  const seconds = await timed(async () => {
    for (const ended = once(child, 'exit'); child.exitCode === null; await Promise.race([ended, sleep(50)])) {
      const status = readFileSync(`/proc/${child.pid}/status`, 'utf8');
      kilobytes = Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? kilobytes);
    }
  });
  if (child.exitCode !== 0) throw new Error(`${step} exited with ${child.exitCode}`);
  const cpu = round(childrenCpuSeconds() - cpuBefore, 1);
  console.log(
    `${step}: ${round(seconds, 1)} s, ${cpu} s of CPU, ${Math.round(kilobytes / 1024)} MiB, load ${loadavg()[0]}`,
  );
}

const tower = await new TowerProcess(peerDirectory('bench')).start();
try {
  const { rows } = await withDatabase(tower.databaseUrl, (client) =>
    client.query("select pg_relation_filepath('updates') as path"),
  );
  await tower.stop();
  for (const updates of [SMALL, LARGE]) {
    await bulkLoad(tower, updates);
    await measure(`scrub of ${updates} updates`, ['scrub']);
  }
  const backup = join(tower.datadir, 'tower.backup');
  await measure('backup', ['backup', backup]);
  const file = openSync(join(tower.networkDir, 'postgres', rows[0].path), 'r+');
  writeSync(file, 'damage', 1000 * 8192 + 4000);
  closeSync(file);
  await measure('repair of one page from the backup', ['scrub', '--repair', '--from', backup]);
} finally {
  await tower.stop();
  rmSync(tower.datadir, { recursive: true });
}
