// After backups are queued: one attempt at each tower, and a report of where each backup now is.
import type { BackupEntry, QueuedBackup } from '../../client/backup-client.js';
import type { TowerSummary } from '../../client/known-towers.js';
import { isStopped } from '../../client/retry-policy.js';
import { messageOf } from '../../common/errors.js';
import { printTable } from '../output.js';
import { printNote, printRecord, shortId, type Context } from './context.js';

export const EXIT_REFUSED = 1;
export const EXIT_PENDING = 2;

/** What a tower knows the backup by. */
export const keyOf = ({ backup }: BackupEntry): string =>
  'locator' in backup ? backup.locator : backup.hint;

export function detailOf(entry: BackupEntry): string {
  if (entry.status !== 'delivered') return entry.status === 'refused' ? entry.reason : '';
  const { receipt } = entry;
  return 'seq' in receipt
    ? `update ${receipt.seq} of session ${shortId(receipt.sessionId)}`
    : `receipt verified; watched from block ${receipt.startBlock}, ${receipt.availableSlots} slots left`;
}

export function explainPending(tower: TowerSummary): void {
  const id = shortId(tower.id);
  const remedy = isStopped(tower)
    ? `Nothing is sent to it until \`bartizan client retry ${id}\`.`
    : '`bartizan client run` keeps trying.';
  const cause = tower.lastError ?? 'another command is sending to it';
  printNote(`Tower ${id} has ${tower.pending} pending, safe on disk: ${cause}. ${remedy}`);
}

export async function sendQueued({ client, flags }: Context, queued: QueuedBackup[]): Promise<void> {
  const towerIds = flags.queueOnly ? [] : [...new Set(queued.flatMap(({ towerIds }) => towerIds))];
  await Promise.all(
    towerIds.map((id) =>
      client.deliver(id).then(
        (tower) => tower.pending > 0 && explainPending(tower),
        // The backups are queued, and the other towers may still take them.
        (error: unknown) => printNote(`Tower ${shortId(id)}: ${messageOf(error)}`),
      ),
    ),
  );

  const entries: (BackupEntry & { towerId: string })[] = [];
  for (const { id, towerIds } of queued) {
    for (const towerId of towerIds) {
      const entry = await client.backup(towerId, id);
      if (entry) entries.push({ towerId, ...entry });
    }
  }
  if (flags.json) printRecord({ backups: entries });
  else {
    const rows = entries.map((entry) => [
      shortId(entry.towerId),
      keyOf(entry),
      entry.status,
      detailOf(entry),
    ]);
    const isTeos = entries.some(({ backup }) => 'locator' in backup);
    printTable(rows, ['TOWER', isTeos ? 'LOCATOR' : 'HINT', 'STATUS', 'DETAIL']);
  }
  const statuses = entries.map(({ status }) => status);
  if (statuses.includes('refused')) process.exitCode = EXIT_REFUSED;
  else if (statuses.includes('pending') && !flags.queueOnly) process.exitCode = EXIT_PENDING;
}
