import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { loadAdminToken } from '../../src/admin/secrets.js';
import { startAdmin } from '../../src/admin/server.js';
import { addInvite } from '../../src/store/tower/invites.js';
import { LOCK_CLASS, LOCK_OBJECT } from '../../src/store/watch/status.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { temporaryDirectory, testServices } from '../support/services.js';

export const randomKey = () => keyPair(randomSecretKey()).publicKey;
export const invite = (db, name, more = {}) =>
  addInvite(db, { name, salt: randomKey(), publicKey: randomKey(), ...more });
export const minutesAgo = (minutes) => new Date(Date.now() - minutes * 60_000);

/** Writes what a watcher at `height` would, and holds its lock. Call the result to change what it says. */
export async function stageWatcher(url, height = 1000) {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`select pg_advisory_lock(${LOCK_CLASS}, ${LOCK_OBJECT}::int)`);
  const say = async ({
    state = 'watching',
    reason = null,
    scanned = height,
    node = scanned,
    more = [],
  } = {}) => {
    const nodes = [
      { name: 'bitcoind 127.0.0.1:8332', state: reason ? 'down' : 'ok', detail: reason, height: node },
      ...more,
    ];
    await client.query(`insert into scanned_blocks values ($1, $2) on conflict do nothing`, [
      scanned,
      randomBytes(32),
    ]);
    await client.query(
      `insert into watcher (state, reason, node_height, nodes, heartbeat_at) values ($1, $2, $3, $4, now() + '1 hour')
       on conflict (singleton) do update set state = $1, reason = $2, node_height = $3, nodes = $4`,
      [state, reason, node, JSON.stringify(nodes)],
    );
  };
  await say();
  return say;
}

const insert = (db, table, values) =>
  db.insertInto(table).values(values).returningAll().executeTakeFirstOrThrow();

export function addSession(db, { updates = 0, ...values } = {}) {
  return insert(db, 'sessions', {
    client_key: randomKey(),
    blob_type: 6,
    blob_size: 314,
    max_updates: 1024,
    sweep_fee_rate: 2500,
    last_applied: updates,
    update_count: updates,
    bytes: 330 * updates,
    last_used_at: updates > 0 ? new Date() : null,
    ...values,
  });
}

export function addBreach(db, values = {}) {
  return insert(db, 'breaches', {
    protocol: 'lnd',
    owner: randomKey(),
    hint: randomBytes(16),
    breach_txid: randomBytes(32),
    breach_height: 990,
    state: 'sent',
    penalty: randomBytes(200),
    penalty_txid: randomBytes(32),
    penalty_hash: randomBytes(32),
    amount: 1_250_000,
    fee: 1900,
    fee_rate: 2500,
    csv_delay: 144,
    ...values,
  });
}

export function addStuck(db, values = {}) {
  return insert(db, 'stuck_sessions', { client_key: randomKey(), client_seq: 12, tower_seq: 7, ...values });
}

export function addTeosUser(db, appointments) {
  return insert(db, 'teos_users', {
    user_id: randomKey(),
    tower_id: randomKey(),
    dialect: 'rust',
    available_slots: 100,
    subscription_start: 1,
    subscription_expiry: 5000,
    appointment_count: appointments,
    bytes: 500 * appointments,
    last_used_at: minutesAgo(30),
  });
}

/** An admin server. `get` sends the token unless `headers` is given; unlike fetch, it may set Host. */
export async function testAdmin({
  services = undefined,
  hosts = [],
  info = {},
  alertSetup = undefined,
} = {}) {
  services ??= await testServices();
  const networkDir = temporaryDirectory();
  const pubkey = randomKey().toString('hex');
  const tower = { pubkey, listeners: ['[::]:9911'], uris: [`${pubkey}@tower.example:9911`], ...info };
  const listen = { host: '127.0.0.1', port: 0 };
  const admin = await startAdmin(services, { listen, hosts, networkDir, info: () => tower, alertSetup });
  onTestFinished(() => admin.stop());
  const token = await loadAdminToken(networkDir);
  const get = async (path, headers = { authorization: `Bearer ${token}` }, method = 'GET') => {
    const [response] = await once(
      request({ ...admin.address, path, headers, method, agent: false }).end(),
      'response',
    );
    const body = await text(response);
    const json = response.headers['content-type']?.includes('json') ? JSON.parse(body) : undefined;
    return { status: response.statusCode, headers: response.headers, body, json };
  };
  const origin = `http://127.0.0.1:${admin.address.port}`;
  return { ...admin, services, db: services.store.db, networkDir, info: tower, token, origin, get };
}

/** A webhook or heartbeat receiver. Set `answer` to a function from a call to its status. */
export async function receiver() {
  const calls = [];
  const self = {
    calls,
    answer: () => 200,
    accepted: () => calls.filter(({ status }) => status === 200).map(({ body }) => JSON.parse(body)),
    types: () => self.accepted().map(({ type }) => type),
  };
  const server = createServer(async (incoming, response) => {
    const call = {
      method: incoming.method,
      path: incoming.url,
      headers: incoming.headers,
      body: await text(incoming),
    };
    call.status = self.answer(call);
    calls.push(call);
    if (call.status) response.writeHead(call.status, { location: '/elsewhere' }).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  self.url = `http://127.0.0.1:${server.address().port}/hook/s3cret-path`;
  return self;
}
