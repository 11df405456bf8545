// `bartizan check`: prints each step of a trial as it ends.
import type { Command } from 'commander';
import { checkTower, type CheckStep } from '../../client/check.js';
import type { TowerStep } from '../../client/errors.js';
import { parseTowerUri } from '../../client/tower-uri.js';
import { formatAddress } from '../../common/address.js';
import { OperatorError } from '../../common/errors.js';
import { loadSettings } from '../../config/load.js';
import { printLine } from '../output.js';
import { EXIT_INTERRUPTED, interruption } from '../signals.js';
import { printRecord, type Flags } from './context.js';

const EXIT_CODES: Partial<Record<TowerStep, number>> = { dns: 2, proxy: 2, tcp: 2, handshake: 3, chain: 4 };
const EXIT_REFUSED = 5;

export async function check(command: Command): Promise<void> {
  const flags = command.opts<Flags>();
  const tower = parseTowerUri(command.args[0] ?? '');
  if (tower.tls)
    throw new OperatorError('a wtwire tower has no https address, and `check` tries no other kind');
  const { network } = await loadSettings(command);
  const passed: Partial<Record<TowerStep, string>> = {
    dns: `${tower.host} resolves`,
    tcp: `connected to ${formatAddress(tower)}${flags.socksProxy ? ' through the proxy' : ''}`,
    handshake: 'the tower holds this key',
    chain: `the tower is on ${network}`,
    session: 'a trial session was opened',
    update: 'a trial backup was accepted',
    delete: 'the trial session was deleted',
  };
  const printStep = ({ step, ok, error }: CheckStep): void =>
    printLine(`${ok ? 'ok    ' : 'FAILED'}  ${step.padEnd(9)}  ${error ?? passed[step]}`);

  const signal = interruption();
  const report = await checkTower({
    tower,
    network,
    policy: flags,
    timeoutMs: flags.timeout,
    socksProxy: flags.socksProxy || undefined,
    signal,
    onStep: flags.json ? undefined : printStep,
  });

  const { failedStep, leftoverSession } = report;
  if (failedStep) process.exitCode = EXIT_CODES[failedStep] ?? EXIT_REFUSED;
  if (signal.aborted) process.exitCode = EXIT_INTERRUPTED;
  if (flags.json) return printRecord(report);
  if (failedStep === 'chain') printLine('If that is the chain you meant, name it with --network.');
  if (leftoverSession) printLine(`The tower may still hold the trial session ${leftoverSession}.`);
  if (report.ok) printLine('The tower takes backups. Whether it watches the chain, no client can see.');
}
