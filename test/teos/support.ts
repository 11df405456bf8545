// A teos server on a database of its own, and users who speak to it byte by byte.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { Usage } from '../../src/store/usage.js';
import { LOCK_CLASS, LOCK_OBJECT, reportWatcher } from '../../src/store/watch-status.js';
import { startTeosServer } from '../../src/teos/server.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { recoverSigner, signMessage } from '../../wire/signed-message.js';
import { appointmentBytes, appointmentReceiptBytes } from '../../wire/teos.js';
import { testServices } from '../support/services.js';

export const newKey = () => keyPair(randomSecretKey());

/** The headers by which the stock clients are known. */
export const STOCK_HEADERS = { rust: { accept: '*/*' }, python: { 'user-agent': 'python-requests/2.32.3' } };

/** An object is sent as JSON, and a string as it is. */
export async function post(port, route, body, headers = {}, method = 'POST') {
  const sending = request({
    host: '127.0.0.1',
    port,
    path: `/${route}`,
    method,
    agent: false,
    headers: { 'content-type': 'application/json', connection: 'keep-alive', ...headers },
  });
  sending.end(typeof body === 'string' ? body : JSON.stringify(body));
  const [response] = await once(sending, 'response');
  const answer = await text(response);
  return { status: response.statusCode, body: answer && JSON.parse(answer) };
}

export function teosUser(port, dialect = 'rust', { key = newKey(), headers = {} } = {}) {
  const id = key.publicKey.toString('hex');
  const sign = (message) => signMessage(Buffer.from(message), key.secretKey);
  const user = {
    key,
    id,
    register: () => post(port, 'register', { [dialect === 'rust' ? 'user_id' : 'public_key']: id }, headers),
    /** The body of an /add_appointment. */
    signed({ locator = randomBytes(16), size = 100, blob = randomBytes(size), delay = 42 } = {}) {
      return {
        appointment: {
          locator: locator.toString('hex'),
          encrypted_blob: blob.toString('hex'),
          to_self_delay: delay,
        },
        signature: sign(appointmentBytes({ locator, encryptedBlob: blob, toSelfDelay: delay })),
      };
    },
    /** `signer` is the key to which the receipt recovers in this user's dialect. */
    async add(appointment = {}) {
      const sent = user.signed(appointment);
      const reply = await post(port, 'add_appointment', sent, headers);
      if (reply.status !== 200) return reply;
      const receipt = { userSignature: sent.signature, startBlock: reply.body.start_block };
      return {
        ...reply,
        signer: recoverSigner(appointmentReceiptBytes(dialect, receipt), reply.body.signature),
      };
    },
    get(locator) {
      const hex = locator.toString('hex');
      return post(
        port,
        'get_appointment',
        { locator: hex, signature: sign(`get appointment ${hex}`) },
        headers,
      );
    },
    info: () => post(port, 'get_subscription_info', { signature: sign('get subscription info') }, headers),
  };
  return user;
}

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
        `insert into teos_appointments
         select $1, decode(md5(n::text), 'hex'), 'x', 1, '', 0 from generate_series(1, $2) n`,
        [user.key.publicKey, count],
      ),
  };
}

/** A reply's HTTP status and error code. */
export const codeOf = ({ status, body }) => [status, body.error_code];
