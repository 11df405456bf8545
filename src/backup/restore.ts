// Loads a verified backup in one transaction: the file's schema, its rows, and then the later migrations.
import { OperatorError } from '../common/errors.js';
import { withBulk } from '../store/db/bulk.js';
import { dropForeignKeys, restoreForeignKeys } from '../store/damage/rebuild.js';
import { recordSuspicion } from '../store/damage/records.js';
import { modelOf } from '../store/damage/schema.js';
import { recordLostPages } from '../store/damage/tears.js';
import type { Db, Store } from '../store/db/database.js';
import * as dump from '../store/db/dump.js';
import { appliedMigrations, prepareDatabase } from '../store/db/migrate.js';
import { requestRescan } from '../store/watch/rescans.js';
import { damagedBackup } from './frames.js';
import type { VerifiedBackup } from './read.js';

// Half the usual ten minutes, because blocks can come faster than that for weeks.
const FAST_BLOCK_MS = 5 * 60_000;
const SPARE_BLOCKS = 2016;

/** A tower that was started once and has served nobody may go. */
async function clearDatabase(db: Db): Promise<void> {
  const applied = await appliedMigrations(db);
  if (applied.length === 0) return;
  dump.requireKnownMigrations(applied, 'the database');
  const tables = await dump.tablesOf(db, applied);
  const requireEmpty = async (): Promise<void> => {
    const holdings = await dump.describeHoldings(db);
    if (holdings.length === 0) return;
    throw new OperatorError(
      `the database is not empty (${holdings.join(', ')}), and a restore never overwrites one. ` +
        "Give an empty database, or move the embedded one's postgres folder away",
    );
  };
  // Checked before the lock too, which would stall a tower elsewhere that is using this database.
  await requireEmpty();
  await dump.lockTables(db, tables);
  await requireEmpty();
  await dump.dropSchema(db, tables);
}

/** `beforeCommit` writes the keys. Returns the database's id. */
export function restoreBackup(
  store: Store,
  backup: VerifiedBackup,
  beforeCommit: () => Promise<void>,
): Promise<string> {
  const { manifest } = backup;
  return withBulk(store, (bulk) =>
    bulk.transaction(async () => {
      const { db } = bulk;
      await clearDatabase(db);
      const tables = await dump.createEmptySchema(db, manifest.migrations);
      const [ours, theirs] = [tables, manifest.tables].map((list) => list.map(dump.copyTarget).sort().join());
      const isOurs = ({ table }: dump.SequencePosition): boolean => tables.some(({ name }) => name === table);
      if (ours !== theirs || !manifest.sequences.every(isOurs))
        throw damagedBackup('its tables are not those of its migrations');
      // The backup of a damaged store may have rows whose parent was lost.
      const keys = (await modelOf(db, manifest.migrations)).flatMap(({ foreignKeys }) => foreignKeys);
      await dropForeignKeys(db, keys);
      await backup.load((table, data) => bulk.copyIn(dump.copyTarget(table), data));
      await restoreForeignKeys(db, keys);
      await dump.setSequences(db, manifest.sequences);
      await dump.analyzeTables(db, tables);
      await prepareDatabase(db, manifest.network);
      await dump.forgetWatcher(db);
      // The tower goes on from the backup's scan position. Without one it would start at today's block.
      // A damaged store may have missed breaches.
      if (!backup.rows.scanned_blocks || manifest.damage) {
        const age = Math.max(0, Date.now() - Date.parse(manifest.created_at));
        await requestRescan(db, { blocksBack: SPARE_BLOCKS + Math.ceil(age / FAST_BLOCK_MS) });
      }
      if (manifest.damage) await recordSuspicion(db, 'it was restored from the backup of a damaged store');
      for (const table of manifest.torn_tables ?? []) await recordLostPages(db, table);
      const tower = await dump.readTowerRecord(db);

      await beforeCommit();
      return tower.id;
    }),
  );
}
