// How many backups came in each hour.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';
import type { AdminTables } from '../db/tables/admin.js';

export type HourCount = AdminTables['backups_by_hour'];

export async function addActivity(db: Db, counts: HourCount[]): Promise<void> {
  await db
    .insertInto('backups_by_hour')
    .values(counts)
    .onConflict((conflict) =>
      conflict
        .columns(['hour', 'protocol'])
        .doUpdateSet({ backups: sql`backups_by_hour.backups + excluded.backups` }),
    )
    .execute();
}

export function readActivity(db: Db, since: Date): Promise<HourCount[]> {
  return db.selectFrom('backups_by_hour').selectAll().where('hour', '>=', since).execute();
}
