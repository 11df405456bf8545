// Damage in a few words, for the status, the log and a backup's manifest.
import type { Census, Tally } from '../store/damage/census.js';
import type { Finding } from '../store/damage/findings.js';

function describeTally(tally: Tally, backups: string, owners: string): string[] {
  if (tally.damaged_owners === 0) return [];
  const counts: [string, number][] = [
    [`${owners} affected`, tally.damaged_owners],
    [`${owners} whose own row is lost`, tally.lost_records],
    [`${backups} missing`, tally.missing],
    [`${backups} that may be altered`, tally.unproven],
  ];
  return [counts.flatMap(([label, count]) => (count > 0 ? `${label}: ${count}` : [])).join(', ')];
}

/** Empty for a sound store. The losses come first. */
export function listDamage(findings: Finding[], census: Census): string[] {
  return [
    ...describeTally(census.lnd, 'updates', 'lnd sessions'),
    ...describeTally(census.teos, 'appointments', 'teos users'),
    ...census.tables.map((table) => `table ${table} was rebuilt, and rows of it are lost or may be altered`),
    ...findings.map(({ message }) => message),
  ];
}

const MOST_PARTS = 3;

export function summarize(parts: string[]): string | null {
  const rest = parts.length - MOST_PARTS;
  return parts.length === 0
    ? null
    : parts.slice(0, MOST_PARTS).join('; ') + (rest > 0 ? `; and ${rest} more` : '');
}
