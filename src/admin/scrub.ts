// What the status says of scrubbing and damage.
import { countAcceptedLosses, readScrubRecord } from '../store/damage/records.js';
import type { Db } from '../store/db/database.js';
import { formatAge, plural } from '../common/format.js';

export interface ScrubStatus {
  last_scrub_at: string | null;
  /** What is wrong with the store, in words. */
  damage: string | null;
  damaged_since: string | null;
  last_mended: string | null;
  last_mended_at: string | null;
  /** Backups whose loss the operator has accepted. */
  accepted_losses: number;
}

export async function readScrubStatus(db: Db): Promise<ScrubStatus> {
  const record = await readScrubRecord(db);
  return {
    last_scrub_at: record.finished_at?.toISOString() ?? null,
    damage: record.damage ?? record.suspicion,
    damaged_since: record.damaged_since?.toISOString() ?? null,
    last_mended: record.mended,
    last_mended_at: record.mended_at?.toISOString() ?? null,
    accepted_losses: await countAcceptedLosses(db),
  };
}

export const explainDamage = (damage: string): string =>
  `the store is damaged (${damage}): bartizan scrub names what is lost, and --repair mends it`;

export function describeScrub({
  last_scrub_at,
  damage,
  last_mended_at,
  accepted_losses,
}: ScrubStatus): string {
  if (damage !== null) return 'damaged';
  return [
    last_scrub_at === null ? 'not checked yet' : 'sound',
    ...(accepted_losses > 0 ? [`${plural(accepted_losses, 'backup')} given up as lost`] : []),
    ...(last_mended_at === null ? [] : [`mended ${formatAge(last_mended_at)}`]),
  ].join('; ');
}
