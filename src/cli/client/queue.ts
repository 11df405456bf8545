// `bartizan client`'s commands for the queue and its retrier.
import type { Command } from 'commander';
import type { TowerSummary } from '../../client/known-towers.js';
import { isStopped } from '../../client/retry-policy.js';
import { messageOf } from '../../common/errors.js';
import { createLogger, throttledWarning, type Logger } from '../../common/log.js';
import { loadSettings } from '../../config/load.js';
import { printLine, printTable } from '../output.js';
import { signalled } from '../signals.js';
import { openContext, printRecord, shortId } from './context.js';
import { detailOf, EXIT_PENDING, EXIT_REFUSED, explainPending, keyOf } from './send.js';

function printTowers(towers: TowerSummary[]): void {
  const rows = towers.map(({ id, protocol, uri, state, pending, delivered, refused }) => {
    return [shortId(id), protocol, uri.slice(id.length + 1), state, pending, delivered, refused];
  });
  printTable(rows, ['TOWER', 'PROTOCOL', 'ADDRESS', 'STATE', 'PENDING', 'DELIVERED', 'REFUSED']);
}

export async function listTowers(command: Command): Promise<void> {
  const { client, flags } = await openContext(command);
  const towers = await client.towers();
  if (flags.json) return printRecord({ userId: await client.userId(), towers });
  if (towers.length === 0) printLine('No towers. `bartizan client register` or `open-session` adds one.');
  else printTowers(towers);
  printLine();
  for (const { id, lastError, nextAttemptAt } of towers) {
    const next = nextAttemptAt ? `next attempt due ${nextAttemptAt}` : 'waiting for `bartizan client retry`';
    if (lastError) printLine(`${shortId(id)}: ${lastError} (${next})`);
  }
  printLine(`teos user id: ${await client.userId()}`);
}

export async function listBackups(command: Command): Promise<void> {
  const { client, flags, argument } = await openContext(command);
  const backups = await client.backups(argument, flags.status);
  if (flags.json) return printRecord({ registrations: await client.registrations(argument), backups });
  if (backups.length === 0) return printLine('No backups.');
  const rows = backups.map((entry) => [keyOf(entry), entry.status, detailOf(entry)]);
  printTable(rows, ['LOCATOR OR HINT', 'STATUS', 'DETAIL']);
}

export async function listProofs(command: Command): Promise<void> {
  const { client, flags } = await openContext(command);
  const proofs = await client.proofs();
  if (flags.json) return printRecord({ proofs });
  if (proofs.length === 0) return printLine('No tower has signed with a wrong key.');
  const rows = proofs.map(({ towerId, locator, recoveredId }) => [
    shortId(towerId),
    locator ?? 'registration',
    recoveredId,
  ]);
  printTable(rows, ['TOWER', 'RECEIPT FOR', 'SIGNED BY']);
}

export async function retry(command: Command): Promise<void> {
  const { client, flags, argument } = await openContext(command);
  const refusedBefore = flags.refused ? 0 : (await client.tower(argument)).refused;
  const tower = await client.retry(argument, { refused: flags.refused });
  if (flags.json) printRecord(tower);
  else printTowers([tower]);
  if (tower.pending > 0) explainPending(tower);
  if (tower.refused > refusedBefore) process.exitCode = EXIT_REFUSED;
  else if (tower.pending > 0) process.exitCode = EXIT_PENDING;
}

export async function abandon(command: Command): Promise<void> {
  const { client, flags, argument } = await openContext(command);
  const tower = await client.abandon(argument);
  if (flags.json) return printRecord(tower);
  printLine(`Abandoned ${shortId(tower.id)}, with ${tower.pending} pending and ${tower.refused} refused.`);
  printLine(`Its backups, receipts and keys are kept in ${tower.keptIn}`);
}

function logTower(log: Logger, tower: TowerSummary): void {
  const { id, state, pending, delivered, refused, nextAttemptAt, lastError } = tower;
  const level = isStopped(tower) ? 'error' : lastError || refused > 0 ? 'warn' : 'info';
  const fields = { tower: shortId(id), state, pending, delivered, refused, next_attempt_at: nextAttemptAt };
  log[level](fields, lastError ?? (pending > 0 ? 'backups are pending' : 'nothing is pending'));
}

export async function run(command: Command): Promise<void> {
  const signal = signalled();
  const { client, flags } = await openContext(command);
  const settings = (await loadSettings(command)).log;
  const log = createLogger(flags.json ? { ...settings, format: 'json' } : settings);
  const warn = throttledWarning(log);
  const onError = (error: unknown): void => warn('fault', {}, messageOf(error));
  log.info('the retrier is running');
  await client.towers().then((towers) => towers.forEach((tower) => logTower(log, tower)), onError);
  const retrier = client.startRetrier({ onAttempt: (tower) => logTower(log, tower), onError });
  await signal;
  await retrier.stop();
  log.info('stopped');
}
