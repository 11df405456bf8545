// `npx tsx bench/scrub.ts`: the time and memory of a scrub, a backup and a repair of a large store. Linux only.
import { closeSync, openSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { TowerProcess } from '../test/support/command.js';
import { peerDirectory } from '../test/support/peers/daemon.js';
import { bulkLoad } from './bulk-load.js';
import { measureCommand, round, withDatabase } from './measure.js';
import { endedChildrenCpuSeconds } from './processes.js';

const [SMALL, LARGE] = [100_000, 1_000_000];

async function measure(step, args) {
  const cpuBefore = endedChildrenCpuSeconds();
  const { seconds, megabytes } = await measureCommand([...args, ...tower.flags]);
  console.log(
    `${step}: ${seconds} s, ${round(endedChildrenCpuSeconds() - cpuBefore, 1)} s of CPU, ${megabytes} MiB`,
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
