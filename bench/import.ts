// `npx tsx bench/import.ts WATCHTOWER_DB`, after a build: time and peak memory of moving a regtest tower's data.
import { once } from 'node:events';
import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { program } from 'commander';
import { spawnCli } from '../test/support/command.js';
import { peerDirectory } from '../test/support/peers/daemon.js';
import { round, timed } from './measure.js';

// The kernel's own record of the peak, which sampling from outside could miss.
const REPORT_PEAK = `process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS))`;

const [source] = program.argument('<watchtower.db>').parse().args;
const folder = peerDirectory('bench');
const backup = join(folder, 'tower.backup');

/** Each step includes starting and stopping the embedded Postgres. */
async function measure(step, datadir, args) {
  const flags = ['--json', '--network', 'regtest', '--datadir', join(folder, datadir)];
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(REPORT_PEAK)}` };
  const child = spawnCli([...args, ...flags], env);
  const ending = Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  const seconds = await timed(() => ending);
  const [stdout, stderr, [code]] = await ending;
  if (code !== 0) throw new Error(`${step} failed:\n${stderr}`);
  const report = JSON.parse(stdout);
  const peak = Math.round(Number(/^peak (\d+)$/m.exec(stderr)[1]) / 1024);
  return { step, updates: (report.in_file ?? report).updates, seconds: round(seconds, 1), 'peak MiB': peak };
}

try {
  console.table([
    await measure('dry run', 'first', ['import', 'lnd', source, '--dry-run']),
    await measure('import', 'first', ['import', 'lnd', source]),
    await measure('import again', 'first', ['import', 'lnd', source]),
    await measure('backup', 'first', ['backup', backup]),
    await measure('restore', 'second', ['restore', backup]),
  ]);
  const size = (path) => `${Math.round(statSync(path).size / 2 ** 20)} MiB`;
  console.log(`The source is ${size(source)}, and the backup ${size(backup)}.`);
} finally {
  rmSync(folder, { recursive: true });
}
