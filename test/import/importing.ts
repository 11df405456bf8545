// What the tests of import, backup and restore share.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { planLndImport } from '../../src/import/lnd.js';
import { planTeosImport } from '../../src/import/teos.js';
import { withSourceFile } from '../../src/readers/source-file.js';
import { withSqlite } from '../../src/readers/sqlite.js';
import { runCli } from '../support/cli.js';
import { createDatabase, query } from '../support/database.js';
import { temporaryDirectory } from '../support/services.js';

export const NO_PROGRESS = { stage() {}, advance() {} };
export const OPTIONS = { network: 'regtest', skipNetworkCheck: false, progress: NO_PROGRESS };

export function importLnd({ store }, path, progress = NO_PROGRESS) {
  return withSourceFile(path, 'watchtower.db', async (file) => {
    const plan = await planLndImport(file, { ...OPTIONS, progress });
    return { ...(await plan.write(store)), warnings: plan.warnings };
  });
}

export const withTeosPlan = (path, work) =>
  withSourceFile(path, 'teos_db.sql3', (file) =>
    withSqlite(file, (db) => planTeosImport(file, db, OPTIONS).then(work)),
  );

export const importTeos = ({ store }, path, storeKey = async () => undefined) =>
  withTeosPlan(path, (plan) => plan.write(store, storeKey));

/** Puts `bytes` in a new folder named for a network. */
export function placeFile(bytes, name = 'watchtower.db', network = 'regtest') {
  const folder = join(temporaryDirectory(), network);
  mkdirSync(folder);
  writeFileSync(join(folder, name), bytes);
  return join(folder, name);
}

/** Changes if anything in the folder is written, added or removed. */
export function fingerprint(folder) {
  const files = readdirSync(folder).map((name) => join(folder, name));
  const contents = files.map((path) => createHash('sha256').update(readFileSync(path)).digest('hex'));
  return { contents, times: [folder, ...files].map((path) => statSync(path).mtimeMs) };
}

/** A data directory and a database in which no tower has run. `embedded` leaves the database to the command. */
export async function newHome({ datadir = temporaryDirectory(), embedded = false } = {}) {
  const url = embedded ? undefined : await createDatabase();
  const flags = ['--network', 'regtest', '--datadir', datadir, ...(url ? ['--database-url', url] : [])];
  return {
    datadir,
    networkDir: join(datadir, 'regtest'),
    url,
    flags,
    run: (args, input = '') => runCli([...args, ...flags], { input }),
    query: (text, values = undefined) => query(url, text, values),
  };
}
