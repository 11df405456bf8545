// What the status says of `bartizan verify`.
import { formatAge, formatCount, plural } from '../common/format.js';
import type { Db } from '../store/db/database.js';
import { listVerifications, type Verification } from '../store/tower/verifications.js';

export type VerificationStatus = Omit<Verification, 'verified_at'> & { verified_at: string };

export const NEVER_VERIFIED = 'bartizan verify checks a node against this tower';

const PROOFS = {
  signatures: 'all signatures checked',
  sample: 'not all signatures checked',
  presence: 'presence only',
};

export async function readVerifications(db: Db): Promise<VerificationStatus[]> {
  return (await listVerifications(db)).map((row) => ({ ...row, verified_at: row.verified_at.toISOString() }));
}

export function describeVerification({
  name,
  proof,
  revoked,
  guarded,
  unguarded,
}: VerificationStatus): string {
  if (revoked === 0) return `${name} had no revoked state`;
  if (unguarded > 0) return `${name} had ${formatCount(unguarded)} of ${plural(revoked, 'state')} unguarded`;
  return `${name} had ${plural(guarded, 'state')} guarded and none unguarded (${PROOFS[proof]})`;
}

/** Undefined if there are none. It names no node, since readers without the token see problems too. */
export function explainUnguarded(results: VerificationStatus[]): string | undefined {
  const bad = results.filter(({ unguarded }) => unguarded > 0);
  const [newest] = bad
    .map(({ verified_at }) => verified_at)
    .sort()
    .reverse();
  if (newest === undefined) return undefined;
  const count = bad.reduce((sum, { unguarded }) => sum + unguarded, 0);
  return (
    `bartizan verify found ${plural(count, 'revoked state')} unguarded ${formatAge(newest)}. ` +
    'Import the tower that has them or close their channels, and verify again'
  );
}
