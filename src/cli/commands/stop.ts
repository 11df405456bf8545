// `bartizan stop`: ends the tower on the data directory, and waits until it has gone.
import type { Command } from 'commander';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, OperatorError } from '../../common/errors.js';
import { readIfPresent } from '../../common/files.js';
import { loadSettings } from '../../config/load.js';
import { askTower } from '../../control.js';
import { printJson, printLine } from '../output.js';
import { addReport, type ReportFlags } from '../reports.js';

const PATIENCE_MS = 120_000;

/** Whether `pid` is a process that has not ended. One that its parent has yet to reap has ended. */
async function isAlive(pid: number): Promise<boolean> {
  try {
    process.kill(pid, 0);
    return !/\) Z [^)]*$/.test((await readIfPresent(`/proc/${pid}/stat`)) ?? '');
  } catch (error) {
    if (hasCode(error, 'ESRCH')) return false;
    if (hasCode(error, 'EPERM')) return true;
    throw error;
  }
}

async function stop({ json }: ReportFlags, command: Command): Promise<void> {
  const { networkDir } = await loadSettings(command);
  const tower = await askTower(networkDir, 'stop');
  if (!tower) throw new OperatorError(`no tower is running on ${networkDir}`);
  const deadline = performance.now() + PATIENCE_MS;
  // Asking waits out a stopping tower, also one in another container, whose pid means nothing here.
  while ((await askTower(networkDir, 'info'))?.pid === tower.pid && performance.now() < deadline)
    await sleep(50);
  const lastExit = performance.now() + 5000;
  while ((await isAlive(tower.pid)) && performance.now() < lastExit) await sleep(20);
  if (performance.now() >= deadline) {
    throw new OperatorError(`the tower (pid ${tower.pid}) was told to stop and still runs: see its log`);
  }
  if (json) printJson({ stopped: true, pid: tower.pid });
  else printLine(`Stopped the tower (pid ${tower.pid}).`);
}

export function addStopCommand(program: Command): void {
  addReport(program, 'stop', 'stop the running tower, and wait until it has gone').action(stop);
}
