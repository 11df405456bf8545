// What only the operator starts, once the tables can be read: bringing back owners and rows, and giving up the rest.
import { messageOf } from '../common/errors.js';
import type { Bulk } from '../store/db/bulk.js';
import { acceptLosses } from '../store/damage/accept.js';
import { tellsOfCutFile } from '../store/db/damage-errors.js';
import * as owners from '../store/damage/owners.js';
import { restoreForeignKeys } from '../store/damage/rebuild.js';
import { loadSaved, refill, type SavedTables } from '../store/damage/refill.js';
import { blame, relationsOf } from '../store/damage/relations.js';
import { BULK_TABLES } from '../store/damage/schema.js';
import { lockingTransaction } from '../store/damage/statements.js';
import { listTears } from '../store/damage/tears.js';
import type { Db } from '../store/db/database.js';
import type { Inspection } from './inspect.js';
import { reindex, renewFiles, type Mending } from './mend.js';

export interface Repair {
  /** The teos id, for a user of whom nothing is left but appointments. */
  towerId: Buffer;
  from?: SavedTables;
  acceptLoss?: boolean;
}

const counted = (counts: Record<string, number>): string[] =>
  Object.entries(counts).flatMap(([label, count]) => (count > 0 ? `${label}: ${count}` : []));

/** Only an attempt to add to a file shows whether Postgres remembers pages that were cut off it. */
async function addRows<Result>(mending: Mending, work: (db: Db) => Promise<Result>): Promise<Result> {
  try {
    return await lockingTransaction(mending.db, mending.pace, work);
  } catch (error) {
    for (const { name } of tellsOfCutFile(messageOf(error)) ? mending.tables : []) {
      if (!blame(messageOf(error), await relationsOf(mending.db, name))) continue;
      await renewFiles(mending, name);
      return addRows(mending, work);
    }
    throw error;
  }
}

/** An entry that a lost row has left in an index would lead to the row that next takes its place. */
async function clearStaleEntries(mending: Mending, losses: Record<string, number>): Promise<void> {
  for (const table of mending.tables) {
    if (losses[table.name] && !mending.reindexed.has(table.name)) await reindex(mending, table, false);
  }
}

export async function rebuildOwners(
  mending: Mending,
  inspection: Inspection,
  towerId: Buffer,
): Promise<void> {
  const { pace, rereading } = mending;
  const { lnd, teos } = inspection.census;
  pace.stage('Mending sessions and users');
  const losses: Record<string, number> = {
    sessions: lnd.lost_records,
    updates: lnd.missing,
    teos_users: teos.lost_records,
    teos_appointments: teos.missing,
  };
  await clearStaleEntries(mending, losses);
  const circumstances = {
    tornTables: [...(await listTears(mending.db)), ...BULK_TABLES.filter((table) => losses[table])],
    soundHeight: rereading.soundHeight,
  };
  const done = await addRows(mending, async (db) => {
    const results = counted({
      'invites that are lost, and now revoked': await owners.standInForInvites(db),
      'sessions rebuilt': lnd.lost_records > 0 ? await owners.rebuildSessions(db, circumstances) : 0,
      'sessions whose terms will be searched for at a breach': await owners.forgetDisputedTerms(db),
      'teos users rebuilt': teos.lost_records > 0 ? await owners.rebuildUsers(db, towerId, circumstances) : 0,
    });
    await restoreForeignKeys(
      db,
      mending.tables.flatMap(({ foreignKeys }) => foreignKeys),
    );
    if (results.length > 0) await rereading.sinceSound(db);
    return results;
  });
  mending.done.push(...done);
}

export async function refillFrom(mending: Mending, bulk: Bulk, saved: SavedTables): Promise<void> {
  const { pace, rereading } = mending;
  await loadSaved(bulk, saved);
  pace.stage('Refilling');
  const done = await addRows(mending, async (db) => {
    const { updates, appointments, records, uncounted, soundHeight = Infinity } = await refill(db);
    const results = counted({
      'updates refilled from the backup': updates,
      'appointments refilled from the backup': appointments,
      "sessions' terms and invites taken from the backup": records,
      'losses of unknown size, taken to be no more than the backup has': uncounted,
    });
    if (results.length > 0) await rereading.sinceSound(db, Math.min(soundHeight, rereading.soundHeight ?? 0));
    return results;
  });
  mending.done.push(...done);
}

/** Call it right after an inspection that found the tables sound. */
export async function giveUpLosses({ db, pace, rereading, done }: Mending): Promise<void> {
  const count = await lockingTransaction(db, pace, (inner) => acceptLosses(inner, rereading.soundHeight));
  done.push(`accepted the loss; backups that are now on record as unguarded: ${count}`);
}
