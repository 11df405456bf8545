// A data directory and a database with something of everything.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { planLndImport } from '../../src/import/lnd.js';
import { withSourceFile } from '../../src/readers/source-file.js';
import { withSqlite } from '../../src/readers/sqlite.js';
import { planTeosImport } from '../../src/import/teos.js';
import { importKey, loadKeyring } from '../../src/datadir/keys.js';
import { randomSecretKey } from '../../wire/curve.js';
import { lndTowerFile, randomSession } from '../readers/bolt-file.js';
import { newHome, OPTIONS, placeFile } from '../import/importing.js';
import { randomAppointment, randomUser, teosTowerFile, trackedAppointment } from '../import/teos-file.js';
import { testServices } from '../support/services.js';

/** Two sessions with `updates` + 2 updates, a teos user with two appointments, and a breach. */
export async function filledHome(updates = 3) {
  const home = await newHome();
  const { store } = await testServices({ url: home.url });
  const sessions = [randomSession(updates, { maxUpdates: 65535 }), randomSession(2, { blobType: 26 })];
  await withSourceFile(placeFile(lndTowerFile(sessions)), '', async (file) =>
    (await planLndImport(file, OPTIONS)).write(store),
  );
  await withSourceFile(
    teosTowerFile([randomUser([randomAppointment(), trackedAppointment(0)])]),
    '',
    (file) =>
      withSqlite(file, async (db) =>
        (await planTeosImport(file, db, OPTIONS)).write(store, (key) =>
          importKey(home.networkDir, 'teos', key),
        ),
      ),
  );
  await home.query(`
    insert into invites (name, salt, public_key) values ('tab\tand ünïcode', 'salt', 'key');
    update sessions set invite_id = 1 where blob_type = 26;
    insert into session_gaps (session_id, first_seq, last_seq) values (1, 900, 901);
    insert into scanned_blocks (height, hash) values (500, sha256('block'));
    delete from rescans`);
  for (const protocol of ['lnd', 'lnd', 'teos'])
    await importKey(home.networkDir, protocol, randomSecretKey());
  writeFileSync(join(home.networkDir, 'onion.key'), 'ED25519-V3:made-up');
  writeFileSync(join(home.networkDir, 'webhook.secret'), `${'made-up-'.repeat(8)}\n`);
  return { ...home, store, keyring: await loadKeyring(home.networkDir) };
}
