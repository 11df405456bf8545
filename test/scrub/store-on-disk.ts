// A tower's data directory with an embedded Postgres whose files a test may damage. It is filled once, and copied.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import {
  chownSync,
  closeSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { withVerifiedBackup } from '../../src/backup/read.js';
import { restoreBackup } from '../../src/backup/restore.js';
import { readSecrets } from '../../src/backup/secrets.js';
import { writeBackup } from '../../src/backup/write.js';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { inviteKey, loadKeyring } from '../../src/datadir/keys.js';
import { Scrub } from '../../src/scrub/scrub.js';
import { withBulk } from '../../src/store/db/bulk.js';
import { FULL_SPEED } from '../../src/store/damage/statements.js';
import { connectStore } from '../../src/store/db/database.js';
import { writeNote } from '../../src/datadir/database-note.js';
import { inFolder, SUPERUSER } from '../../src/store/embedded/cluster.js';
import { startEmbeddedPostgres } from '../../src/store/embedded/postgres.js';
import { findPrograms } from '../../src/store/embedded/programs.js';
import { addInvite } from '../../src/store/tower/invites.js';
import { prepareDatabase } from '../../src/store/db/migrate.js';
import { openSession } from '../../src/store/lnd/sessions.js';
import { commitAppointments } from '../../src/store/teos/commit.js';
import { registerTeosUser } from '../../src/store/teos/users.js';
import { registerTower } from '../../src/store/tower/record.js';
import { signMessage } from '../../wire/signed-message.js';
import { appointmentBytes, breachLocator, encryptPenalty } from '../../wire/teos.js';
import { NO_PROGRESS } from '../import/importing.js';
import { runCli } from '../support/cli.js';
import { createDatabase, query } from '../support/database.js';
import { temporaryDirectory } from '../support/services.js';
import { newKey } from '../support/teos-user.js';

export const PAGE = 8192;
export const ROWS_A_PAGE = 21;
export const [SESSIONS, UPDATES_EACH, APPOINTMENTS_EACH] = [3, 200, 60];
const QUIET = pino({ level: 'silent' });

/** Real breaches: `lnd` is update 30 of session 1, on page 1; `teos` is the first user's third appointment. */
export const STATES = {
  // No search for lost terms would try this fee rate.
  lnd: makeRevokedState({ seed: 'lnd', blobType: 6, sweepFeeRate: 2501n }),
  teos: makeRevokedState({ seed: 'teos' }),
};
export const USERS = [newKey(), newKey()].sort((a, b) => a.publicKey.compare(b.publicKey));
export const USER_IDS = USERS.map(({ publicKey }) => publicKey.toString('hex'));

export function signed(user, locator = randomBytes(16), encryptedBlob = randomBytes(200)) {
  const appointment = { userId: user.publicKey, locator, encryptedBlob, toSelfDelay: 42 };
  return { ...appointment, signature: signMessage(appointmentBytes(appointment), user.secretKey) };
}

/** Appends to a session as uploads do. */
export async function addUpdates(pool, session, count, states = {}) {
  const rows = Array.from(
    { length: count },
    (_, at) => states[at + 1] ?? { hint: randomBytes(16), blob: randomBytes(314) },
  );
  await pool.query(
    `with moved as (
       update sessions set last_applied = last_applied + $2, update_count = update_count + $2, bytes = bytes + 330 * $2
       where id = $1 returning last_applied - $2 as before)
     insert into updates select head, tail, $1, before + n, blob
     from moved, unnest($3::bigint[], $4::bigint[], $5::bytea[]) with ordinality as given (head, tail, blob, n)`,
    [
      session,
      count,
      ...[0, 8].map((at) => rows.map(({ hint }) => hint.readBigInt64BE(at))),
      rows.map(({ blob }) => blob),
    ],
  );
}

/** The last session is a guest's, and each user's last appointment is large enough to be stored apart. */
export async function fill({ db, pool }, networkDir) {
  const { tower, teos } = await loadKeyring(networkDir);
  await prepareDatabase(db, 'regtest');
  const { id } = await registerTower(db, tower.publicKey);
  const salt = randomBytes(32);
  const invite = await addInvite(db, { name: 'guest', salt, publicKey: inviteKey(tower, salt).publicKey });
  for (let session = 1; session <= SESSIONS; session++) {
    const name = { clientKey: newKey().publicKey, inviteId: session === SESSIONS ? invite.id : null };
    await openSession(db, name, { blobType: 6, blobSize: 314, maxUpdates: 1024, sweepFeeRate: 2501 });
    await addUpdates(pool, session, UPDATES_EACH, session === 1 ? { 30: STATES.lnd } : {});
  }
  const { breach, justice } = STATES.teos;
  for (const user of USERS) {
    const terms = {
      available_slots: 1000,
      subscription_start: 0,
      subscription_expiry: 100_000,
      provisional_height: null,
    };
    await registerTeosUser(db, user.publicKey, async () => ({
      ...terms,
      tower_id: teos[0].publicKey,
      dialect: 'rust',
      both_dialects: false,
    }));
    const appointments = Array.from({ length: APPOINTMENTS_EACH - 1 }, () => signed(user));
    if (user === USERS[0])
      appointments[2] = signed(
        user,
        breachLocator('rust', breach.txid),
        encryptPenalty('rust', justice.raw, breach.txid),
      );
    await commitAppointments(pool, [...appointments, signed(user, undefined, randomBytes(20_000))]);
  }
  await pool.query('delete from arrivals');
  return id;
}

const connect = (url) => connectStore({ url, allowFsyncOff: false, log: QUIET, patienceMs: 0 });

export async function withStoreAt(url, work) {
  const store = connect(url);
  return work(store).finally(() => store.close());
}

export async function backUp(url, networkDir, path, passphrase = undefined) {
  const none = join(networkDir, 'none');
  const secrets = await readSecrets({ networkDir, onionKey: none, webhookSecret: none });
  const request = { network: 'regtest', readSecrets: async () => secrets, passphrase, progress: NO_PROGRESS };
  return withStoreAt(url, (store) => writeBackup(store, path, request));
}

/** The URL of a new database. */
export async function restoredFrom(path) {
  const url = await createDatabase();
  await withVerifiedBackup(path, { progress: NO_PROGRESS }, (backup) =>
    withStoreAt(url, (store) => restoreBackup(store, backup, async () => undefined)),
  );
  return url;
}

export const scrubAt = (url, work = (scrub) => scrub.check()) =>
  withStoreAt(url, (store) => withBulk(store, async (bulk) => work(await Scrub.begin(bulk, FULL_SPEED))));

export function repairAt(url, { from = undefined, acceptLoss = false } = {}) {
  const repair = (saved) =>
    scrubAt(url, (scrub) => scrub.repair({ towerId: newKey().publicKey, from: saved, acceptLoss }));
  return from === undefined ? repair() : withVerifiedBackup(from, { progress: NO_PROGRESS }, repair);
}

/** Changes if any backup or any owner's terms or count does. */
export async function digestAt(url) {
  const rows = (list, table) =>
    `(select md5(string_agg(t::text, '' order by t::text)) from (select ${list} from ${table}) t)`;
  const sessions = 'id, client_key, invite_id, blob_type, sweep_fee_rate, last_applied, update_count, bytes';
  const [digest] = await query(
    url,
    `select ${rows('*', 'updates')} as updates, ${rows('*', 'teos_appointments')} as appointments,
      ${rows(sessions, 'sessions')} as sessions, ${rows('*', 'invites')} as invites,
      ${rows('user_id, tower_id, subscription_expiry, appointment_count, bytes', 'teos_users')} as users`,
  );
  return digest;
}

/** By relation. A table's TOAST relation is `TABLE.toast`, and its index `TABLE.toast_index`. */
const FILES = `
  select relname as name, pg_relation_filepath(oid) as path from pg_class where relnamespace = 'public'::regnamespace
  union all select relname || '.toast', pg_relation_filepath(reltoastrelid) from pg_class where reltoastrelid > 0
  union all select relname || '.toast_index', pg_relation_filepath(indexrelid)
  from pg_class join pg_index on indrelid = reltoastrelid`;

function homeAt(datadir, files) {
  const networkDir = join(datadir, 'regtest');
  const cluster = join(networkDir, 'postgres');
  const flags = ['--network', 'regtest', '--datadir', datadir];
  let postgres;
  const fileOf = (relation) => join(cluster, files.get(relation));
  const write = (relation, position, bytes) => {
    const file = openSync(fileOf(relation), 'r+');
    writeSync(file, bytes, 0, bytes.length, position);
    closeSync(file);
  };
  const home = {
    datadir,
    networkDir,
    cluster,
    flags,
    url: undefined,
    fileOf,
    async start() {
      postgres = await startEmbeddedPostgres(cluster, QUIET);
      home.url = postgres.url;
      return home;
    },
    /** Notes where the files are now, since a mend makes new ones. */
    async stop() {
      if (!postgres) return;
      files = new Map((await home.query(FILES)).map(({ name, path }) => [name, path]));
      await postgres.stop();
      postgres = undefined;
    },
    close: () => postgres?.stop(),
    files: () => files,
    query: (text, values = undefined) => query(home.url, text, values),
    withStore: (work) => withStoreAt(home.url, work),
    run: (args, input = '') => runCli([...args, ...flags], { input }),
    scrub: (work = undefined) => scrubAt(home.url, work),
    repair: (options = undefined) => repairAt(home.url, options),
    digest: () => digestAt(home.url),
    /** The default is near the end, in the page's first row or entry. */
    flip(relation, page, offset = PAGE - 12) {
      const position = page * PAGE + offset;
      write(relation, position, Buffer.from([readFileSync(fileOf(relation))[position] ^ 0x10]));
    },
    flipIn(relation, bytes) {
      const position = readFileSync(fileOf(relation)).indexOf(bytes);
      if (position < 0) throw new Error(`the bytes are not in ${relation}`);
      home.flip(relation, 0, position);
    },
    zero: (relation, page, length = PAGE) => write(relation, page * PAGE, Buffer.alloc(length)),
    cut: (relation, pages) => truncateSync(fileOf(relation), pages * PAGE),
    remove: (relation) => rmSync(fileOf(relation)),
  };
  return home;
}

/** Started and empty, as a Postgres that somebody else has set up may be. */
export async function homeWithoutChecksums() {
  const home = homeAt(temporaryDirectory());
  mkdirSync(home.networkDir);
  const { bin, account } = await findPrograms(home.cluster);
  mkdirSync(home.cluster, { mode: 0o700 });
  if (account.uid !== undefined) chownSync(home.cluster, account.uid, account.gid);
  const flags = [`--username=${SUPERUSER}`, '--auth-local=trust', '--auth-host=reject', '--no-sync'];
  execFileSync(join(bin, 'initdb'), flags, inFolder(home.cluster, account));
  onTestFinished(() => home.close());
  return home.start();
}

/** Call it at the top of a file. `template.copy()` gives a stopped copy, with a `backup` and a `digest` to compare. */
export function useFilledStore(prepare = async () => undefined) {
  const template = {};
  let folder;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'bartizan-test-'));
    const home = homeAt(join(folder, 'home'));
    mkdirSync(home.networkDir, { recursive: true });
    await home.start();
    const id = await home.withStore((store) => fill(store, home.networkDir));
    await writeNote(home.networkDir, { kind: 'embedded', id, hasBackups: true });
    await prepare(home);
    await home.scrub();
    template.backup = join(folder, 'tower.backup');
    await backUp(home.url, home.networkDir, template.backup);
    template.digest = await home.digest();
    // Copies then take half as long.
    await home.query('alter database template1 is_template false');
    await home.query('drop database template1');
    await home.stop();
    template.copy = () => {
      const datadir = temporaryDirectory();
      execFileSync('cp', ['-a', home.networkDir, datadir]);
      const copy = homeAt(datadir, home.files());
      onTestFinished(() => copy.close());
      return copy;
    };
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return template;
}
