// `bartizan stop`: ends the tower on the data directory, and waits until it has gone.
import type { Command } from 'commander';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, OperatorError } from '../../common/errors.js';
import { readIfPresent } from '../../common/files.js';
import { loadSettings } from '../../config/load.js';
import { askTower } from '../../datadir/lock.js';
import { printJson, printLine } from '../output.js';
import { addReport, type ReportFlags } from '../reports.js';

// A tower that cannot stop cleanly gives up after half of this.
const PATIENCE_MS = 120_000;

/** On Linux, false also for a process that is yet to be reaped, and for a pid that belongs to another container. */
async function isTowerProcess(pid: number): Promise<boolean> {
  try {
    process.kill(pid, 0);
    return (await readIfPresent(`/proc/${pid}/cmdline`))?.includes('serve') ?? true;
  } catch (error) {
    if (hasCode(error, 'ESRCH', 'EPERM')) return false;
    throw error;
  }
}

async function stop({ json }: ReportFlags, command: Command): Promise<void> {
  const { networkDir } = await loadSettings(command);
  const tower = await askTower(networkDir, 'stop');
  if (!tower) throw new OperatorError(`no tower is running on ${networkDir}`);
  const { pid } = tower;
  const deadline = performance.now() + PATIENCE_MS;
  while ((await isTowerProcess(pid)) || (await askTower(networkDir, 'info'))?.pid === pid) {
    if (performance.now() > deadline) {
      throw new OperatorError(`the tower (pid ${pid}) was told to stop and still runs: see its log`);
    }
    await sleep(50);
  }
  if (json) printJson({ stopped: true, pid });
  else printLine(`Stopped the tower (pid ${pid}).`);
}

export function addStopCommand(program: Command): void {
  addReport(program, 'stop', 'stop the running tower, and wait until it has gone').action(stop);
}
