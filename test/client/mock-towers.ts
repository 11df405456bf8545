// Loopback towers that keep the rules until a test tells them to break one.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { ByteQueue } from '../../wire/byte-queue.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { ACT_ONE_SIZE, ACT_THREE_SIZE, answerActOne } from '../../wire/handshake.js';
import { decodeMessage, encodeMessage } from '../../wire/messages.js';
import { chainHash } from '../../wire/networks.js';
import { signMessage } from '../../wire/signed-message.js';
import { appointmentReceiptBytes, registrationReceiptBytes } from '../../wire/teos.js';

export const newKey = () => keyPair(randomSecretKey());

/** Listens until the test ends, and resolves to the port. */
export async function serve(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => socket.destroy())));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    sockets.forEach((socket) => socket.destroy());
  });
  return server.address().port;
}

function named(tower, port) {
  const id = tower.key.publicKey.toString('hex');
  const address = { publicKey: tower.key.publicKey, host: '127.0.0.1', port };
  return Object.assign(tower, { id, port, address, uri: `${id}@127.0.0.1:${port}` });
}

const DENIED = [401, { error: 'no slots', error_code: 7 }];

/**
 * A rust-dialect tower for one user. `intercept(route, body, response)` may return `[status, body]` to answer
 * in its place, or true if it has dealt with `response` itself.
 */
export async function mockTeos({ slots = 100 } = {}) {
  const key = newKey();
  const tower = { key, signer: key, slots: 0, start: 100, expiry: 100, requests: [], held: new Map() };
  const sign = (bytes) => signMessage(bytes, tower.signer.secretKey);
  const subscription = () => ({ available_slots: tower.slots, subscription_expiry: tower.expiry });
  const isExpired = () => tower.expiry <= (tower.height ?? tower.start);
  /** As if its database had been deleted. */
  tower.wipe = () => Object.assign(tower, { slots: 0, expiry: tower.start, held: new Map() });
  const routes = {
    '/register'({ user_id }) {
      tower.slots += slots;
      tower.expiry = Math.max(tower.expiry, tower.start) + 4320;
      const receipt = registrationReceiptBytes('rust', {
        userId: Buffer.from(user_id, 'hex'),
        availableSlots: tower.slots,
        subscriptionStart: tower.start,
        subscriptionExpiry: tower.expiry,
      });
      const signed = { subscription_start: tower.start, subscription_signature: sign(receipt) };
      return [200, { user_id, ...subscription(), ...signed }];
    },
    '/add_appointment'({ appointment, signature }) {
      if (tower.slots === 0 || isExpired()) return DENIED;
      tower.slots -= 1;
      tower.held.set(appointment.locator, appointment);
      const receipt = appointmentReceiptBytes('rust', { userSignature: signature, startBlock: 101 });
      const { locator } = appointment;
      return [200, { locator, start_block: 101, signature: sign(receipt), ...subscription() }];
    },
    '/get_subscription_info': () =>
      isExpired() ? DENIED : [200, { ...subscription(), locators: [...tower.held.keys()] }],
    '/get_appointment'({ locator }) {
      if (isExpired()) return DENIED;
      const appointment = tower.held.get(locator);
      return appointment ? [200, { appointment, status: 'being_watched' }] : [404, { error_code: 36 }];
    },
    '/ping': () => [200, ''],
  };
  const server = createHttpServer(async (request, response) => {
    const body = request.method === 'GET' ? {} : await json(request).catch(() => undefined);
    if (!body) return;
    tower.requests.push(request.url);
    const answer = tower.intercept?.(request.url, body, response) ?? routes[request.url](body);
    if (answer === true) return;
    response.writeHead(answer[0]).end(typeof answer[1] === 'string' ? answer[1] : JSON.stringify(answer[1]));
  });
  return named(tower, await serve(server));
}

function keepRules({ sessions }, id, message) {
  const session = sessions.get(id);
  if (message.type === 'deleteSession') return sessions.delete(id) ? 0 : 80;
  if (message.type === 'createSession') {
    if (session?.updates.length > 0) return 60;
    sessions.set(id, { ...message, updates: [] });
    return 0;
  }
  if (!session) return 50;
  if (message.seq > session.maxUpdates) return 71;
  if (![session.updates.length, session.updates.length + 1].includes(message.seq)) return 72;
  session.updates[message.seq - 1] = message.hint.toString('hex');
  return 0;
}

/**
 * A wtwire tower on regtest. `intercept(message)` may return a code to refuse with, a whole reply, `silent`,
 * or `lose` to act on the message and hang up without a reply.
 */
export async function mockWtwire({ features = [1, 3] } = {}) {
  const tower = { key: newKey(), sessions: new Map(), received: [] };
  tower.hints = () => [...tower.sessions.values()].flatMap(({ updates }) => updates);
  const replyTo = (id, message) => {
    if (message.type === 'init') return { type: 'init', features, chainHash: chainHash('regtest') };
    tower.received.push({ id, ...message });
    const fault = tower.intercept?.(message);
    if (typeof fault === 'object' || fault === 'silent') return fault;
    const code = typeof fault === 'number' ? fault : keepRules(tower, id, message);
    const lastApplied = code === 0 ? (message.seq ?? 0) : 0;
    return fault === 'lose'
      ? fault
      : { type: `${message.type}Reply`, code, lastApplied, data: Buffer.alloc(0) };
  };
  const server = createServer({ noDelay: true }, (socket) => {
    const queue = new ByteQueue();
    let handshake, peer, bytes;
    socket.on('data', (chunk) => {
      queue.push(chunk);
      if (!handshake && (bytes = queue.take(ACT_ONE_SIZE))) {
        try {
          handshake = answerActOne([tower.key], bytes);
        } catch {
          return socket.destroy();
        }
        socket.write(handshake.actTwo);
      }
      if (handshake && !peer && (bytes = queue.take(ACT_THREE_SIZE))) peer = handshake.readActThree(bytes);
      while (peer && (bytes = peer.transport.read(queue))) {
        const reply = replyTo(peer.remoteKey.toString('hex'), decodeMessage(bytes));
        if (reply === 'lose') return socket.destroy();
        if (reply !== 'silent') socket.write(peer.transport.encrypt(encodeMessage(reply)));
      }
    });
  });
  return named(tower, await serve(server));
}

/** A SOCKS5 proxy that knows names only, and takes those in `ports` to loopback. */
export async function mockSocks(ports) {
  const asked = [];
  const server = createServer((client) => {
    client.once('data', () => {
      client.write(Buffer.from([5, 0]));
      client.once('data', (request) => {
        const name = request[3] === 3 ? request.toString('latin1', 5, 5 + request[4]) : 'an IP address';
        asked.push(`${name}:${request.readUInt16BE(request.length - 2)}`);
        const hostUnreachable = 4;
        client.write(Buffer.from([5, ports[name] ? 0 : hostUnreachable, 0, 1, 0, 0, 0, 0, 0, 0]));
        if (!ports[name]) return client.end();
        const upstream = connect(ports[name], '127.0.0.1').on('error', () => client.destroy());
        client.pipe(upstream).pipe(client);
      });
    });
  });
  return { asked, address: { host: '127.0.0.1', port: await serve(server) } };
}
