// A teos server on a database of its own.
import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { Usage } from '../../src/store/tower/usage.js';
import { LOCK_CLASS, LOCK_OBJECT, reportWatcher } from '../../src/store/watch/status.js';
import { startTeosServer } from '../../src/teos/server.js';
import { testServices } from '../support/services.js';
import { newKey, teosUser } from '../support/teos-user.js';

/** Registrations grant 10 slots for 100 blocks. No watcher runs: `watchAt` stores what one would. */
export async function testTeos({ services = undefined, maxBytes = 1e9, access = {}, ...settings } = {}) {
  services ??= await testServices();
  const { db } = services.store;
  const keys = settings.keys?.() ?? [newKey()];
  const usage = new Usage(db, maxBytes);
  const server = await startTeosServer(services, {
    listen: { host: '127.0.0.1', port: 0 },
    slots: 10,
    durationBlocks: 100,
    allowedUsers: [],
    maxUsers: 100,
    registrationsPerMinute: 600,
    access: { allow: [], deny: [], retire: false, ...access },
    usage,
    keys: () => keys,
    ...settings,
  });
  onTestFinished(() => server.stop());
  const { port } = server.address;
  let watcher;
  return {
    services,
    db,
    server,
    port,
    keys,
    usage,
    towerId: keys[0].publicKey,
    async registered(dialect = 'rust', options = {}) {
      const user = teosUser(port, dialect, options);
      const { status, body } = await user.register();
      if (status !== 200) throw new Error(body.error);
      return user;
    },
    async watchAt(height, state = 'watching') {
      if (!watcher) {
        watcher = new pg.Client(services.url);
        await watcher.connect();
        onTestFinished(() => watcher.end());
        await watcher.query(`select pg_advisory_lock(${LOCK_CLASS}, ${LOCK_OBJECT}::int)`);
      }
      await db.deleteFrom('scanned_blocks').execute();
      await db
        .insertInto('scanned_blocks')
        .values({ height, hash: randomBytes(32) })
        .execute();
      await reportWatcher(db, { state, reason: null, nodeHeight: height, nodes: [] });
      // A heartbeat that does not age, however slow the test.
      await watcher.query(`update watcher set heartbeat_at = now() + interval '1 hour'`);
    },
    /** The row that the watcher writes when it finds the user's appointment in a block. */
    breach: (user, hint, fields = {}) =>
      db
        .insertInto('breaches')
        .values({
          protocol: 'teos',
          owner: user.key.publicKey,
          hint,
          state: 'sent',
          breach_txid: Buffer.from(`01${'00'.repeat(31)}`, 'hex'),
          penalty_txid: Buffer.from(`02${'00'.repeat(31)}`, 'hex'),
          penalty: Buffer.from('beef', 'hex'),
          penalty_hash: randomBytes(32),
          ...fields,
        })
        .execute(),
    /** Puts many appointments straight into the table. */
    fill: (user, count) =>
      services.store.pool.query(
        `with counted as (
           update teos_users set appointment_count = appointment_count + $2, bytes = bytes + 121 * $2
           where user_id = $1
         )
         insert into teos_appointments
         select $1, decode(md5(n::text), 'hex'), 'x', 1, '', 0 from generate_series(1, $2) n`,
        [user.key.publicKey, count],
      ),
  };
}
