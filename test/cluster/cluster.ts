// Several tower processes with one key and one database, and the means to tell which of them watches.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { loadKeyring, TOWER_KEY_FILE } from '../../src/datadir/keys.js';
import { LOCK_CLASS } from '../../src/store/watch/status.js';
import { query } from '../support/database.js';
import { expectReady, spawnSteadyTower } from '../support/peers/towers.js';
import { temporaryDirectory } from '../support/services.js';

const LOCK_HOLDERS = `
  select application_name from pg_locks join pg_stat_activity using (pid)
  where locktype = 'advisory' and classid = ${LOCK_CLASS} and granted and datname = current_database()`;

/** One tower for each of `urls`, which all lead to one database. They start at once, and are ready. */
export async function startTowers(urls, chain) {
  const original = temporaryDirectory();
  await loadKeyring(original);
  const towers = await Promise.all(
    urls.map((given, index) => {
      const datadir = temporaryDirectory();
      cpSync(join(original, TOWER_KEY_FILE), join(datadir, 'regtest', TOWER_KEY_FILE));
      const url = new URL(given);
      url.searchParams.set('application_name', `tower-${index}`);
      return spawnSteadyTower(['--datadir', datadir, '--database-url', url.href, ...chain.flags]);
    }),
  );
  await expectReady(...towers);
  return towers;
}

/** The indexes of the towers that hold a lock in Postgres. */
export async function watchers(databaseUrl) {
  const rows = await query(databaseUrl, LOCK_HOLDERS);
  return rows.map((row) => Number(row.application_name.replace('tower-', '')));
}
