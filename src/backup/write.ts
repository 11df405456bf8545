// Writes one snapshot of the database, and the tower's secrets, to a file that appears whole or not at all.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { open, rename, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Network } from '../../wire/networks.js';
import { OperatorError } from '../common/errors.js';
import { syncDirectory } from '../common/files.js';
import type { Progress } from '../common/progress.js';
import { removeLater } from '../common/scratch.js';
import { withBulk, type Bulk } from '../store/db/bulk.js';
import type { Census } from '../store/damage/census.js';
import { modelOf } from '../store/damage/schema.js';
import { paceOf } from '../store/damage/statements.js';
import type { Store } from '../store/db/database.js';
import { beginSnapshot, readSequences, readTowerRecord, requireKnownMigrations } from '../store/db/dump.js';
import { appliedMigrations } from '../store/db/migrate.js';
import { prepare, survey } from './damaged.js';
import { FRAME, frameWriter, MAX_FRAME_SIZE, type WriteFrame } from './frames.js';
import type { Contents, Manifest, Secrets } from './manifest.js';

export interface BackupRequest {
  network: Network;
  /** Called once the snapshot is taken, so that every key that its rows need is on disk. */
  readSecrets: (databaseId: string) => Promise<Secrets>;
  passphrase: string | undefined;
  progress: Progress;
}

interface Snapshot extends Contents {
  /** The public key that the database was first served with. */
  firstKey: Buffer | undefined;
  census: Census;
  /** What had to be mended before the store could be read. */
  mended: string[];
}

export type Written = Snapshot & { path: string };

async function writeTable(
  bulk: Bulk,
  source: string,
  write: WriteFrame,
  progress: Progress,
): Promise<number> {
  const frame = Buffer.allocUnsafe(MAX_FRAME_SIZE);
  let filled = 0;
  const chunks = bulk.copyOut(source);
  let next = await chunks.next();
  for (; !next.done; next = await chunks.next()) {
    progress.advance(next.value.length);
    for (let rest = next.value; rest.length > 0;) {
      if (filled === frame.length) await write(FRAME.rows, frame).then(() => (filled = 0));
      const copied = rest.copy(frame, filled);
      [filled, rest] = [filled + copied, rest.subarray(copied)];
    }
  }
  await write(FRAME.rows, frame.subarray(0, filled));
  await write(FRAME.tableEnd, Buffer.from(String(next.value)));
  return next.value;
}

async function writeSnapshot(bulk: Bulk, file: FileHandle, request: BackupRequest): Promise<Snapshot> {
  const { db } = bulk;
  const { network, progress } = request;
  const migrations = await appliedMigrations(db);
  if (migrations.length === 0) throw new OperatorError('the database holds no tower: check --database-url');
  requireKnownMigrations(migrations, 'the database');
  const tower = await readTowerRecord(db);
  if (tower.network !== network) throw new OperatorError(`the database is not that of a ${network} tower`);
  const tables = await modelOf(db, migrations);
  const site = { db, tables, pace: paceOf(progress) };
  const prepared = await prepare(site);
  const write = await frameWriter(file, request.passphrase);

  return bulk.transaction(async () => {
    await beginSnapshot(db, tables);
    if ((await appliedMigrations(db)).length !== migrations.length) {
      throw new OperatorError('the database was migrated just now: run the backup again');
    }
    const sequences = await readSequences(db, tables);
    const secrets = await request.readSecrets(tower.id);
    const createdAt = new Date();
    const { damage, census, torn, sourceOf } = await survey(site, prepared);
    const manifest: Manifest = {
      network,
      created_at: createdAt.toISOString(),
      migrations,
      tables: tables.map(({ name, columns }) => ({ name, columns })),
      sequences,
      ...(damage.length > 0 && { damage, torn_tables: torn }),
      secrets,
    };
    await write(FRAME.manifest, Buffer.from(JSON.stringify(manifest)));
    progress.stage('Writing bytes');
    const rows: Contents['rows'] = {};
    for (const table of tables) rows[table.name] = await writeTable(bulk, sourceOf(table), write, progress);
    await write(FRAME.end, Buffer.alloc(0));
    return { manifest, rows, firstKey: tower.public_key ?? undefined, census, mended: prepared.mended };
  });
}

/**
 * Replaces what is at `path`, and only once the new file is on disk. The backup of a damaged store goes beside
 * it instead, since the old file may have the very rows that are lost.
 */
export async function writeBackup(store: Store, path: string, request: BackupRequest): Promise<Written> {
  const draft = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  const file = await open(draft, 'wx', 0o600);
  const removeDraft = removeLater(draft);
  try {
    const written = await withBulk(store, (bulk) => writeSnapshot(bulk, file, request));
    await file.sync();
    const target = written.manifest.damage && existsSync(path) ? `${path}.partial` : path;
    await rename(draft, target);
    await syncDirectory(dirname(path));
    return { ...written, path: target };
  } finally {
    await file.close();
    removeDraft();
  }
}
