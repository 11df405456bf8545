// The last result of `bartizan verify` for each node.
import type { Db } from '../db/database.js';
import type { VerifyTables } from '../db/tables/verify.js';

export type Verification = VerifyTables['verifications'];

/** False if a result for later states stands: an old export says nothing of what has been lost since. */
export async function recordVerification(db: Db, result: Verification): Promise<boolean> {
  const { numInsertedOrUpdatedRows } = await db
    .insertInto('verifications')
    .values(result)
    .onConflict((conflict) =>
      conflict
        .column('name')
        .doUpdateSet(result)
        .where((row) =>
          row.or([row('verifications.verified_at', '<=', result.verified_at), row.lit(result.unguarded > 0)]),
        ),
    )
    .executeTakeFirstOrThrow();
  return numInsertedOrUpdatedRows === 1n;
}

/** Those with unguarded states first, and then the newest. */
export function listVerifications(db: Db): Promise<Verification[]> {
  return db
    .selectFrom('verifications')
    .selectAll()
    .orderBy('unguarded', 'desc')
    .orderBy('verified_at', 'desc')
    .execute();
}

/** False if there is none of that name. */
export async function forgetVerification(db: Db, name: string): Promise<boolean> {
  const { numDeletedRows } = await db.deleteFrom('verifications').where('name', '=', name).executeTakeFirst();
  return numDeletedRows > 0n;
}
