import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { codeOf, post, STOCK_HEADERS, teosUser } from '../support/teos-user.js';
import { testTeos } from './support.js';

/** A bare connection. `closed` resolves to all that the tower sent on it. */
async function dial(port, first = '') {
  const socket = connect(port, '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  let received = '';
  socket.on('data', (data) => (received += data));
  socket.on('error', () => socket.destroy());
  const closed = new Promise((done) => socket.on('close', () => done(received)));
  await once(socket, 'connect');
  socket.write(first);
  return { socket, closed };
}

const head = (length) => `POST /add_appointment HTTP/1.1\r\nHost: tower\r\nContent-Length: ${length}\r\n\r\n`;
const TRY_AGAIN = /^HTTP\/1.1 503 [^]*"error_code":7\}$/;

test('/ping is empty, and whatever is not a route is refused in JSON', async () => {
  const { port } = await testTeos();
  expect(await post(port, 'ping', '', {}, 'GET')).toEqual({ status: 200, body: '' });
  expect(codeOf(await post(port, '', {}))).toEqual([404, 6]);
  expect(codeOf(await post(port, 'get_appointment?locator=00', '', {}, 'GET'))).toEqual([405, 6]);
  const plain = { 'content-type': 'text/plain' };
  expect(codeOf(await post(port, 'register', {}, plain))).toEqual([415, 6]);
  expect(codeOf(await post(port, 'register', {}, { ...plain, ...STOCK_HEADERS.python }))).toEqual([400, -65]);
  const headers = { 'content-type': 'Application/JSON; charset=utf-8', 'transfer-encoding': 'chunked' };
  expect((await teosUser(port, 'rust', { headers }).register()).status).toBe(200);
  expect(await (await dial(port, '\x16\x03\x01 hello')).closed).toMatch(/^HTTP\/1.1 400 [^]*plain HTTP/);
});

test('the largest blob is taken, and a larger body is read to its end and refused for good', async () => {
  const tower = await testTeos({ slots: 1000 });
  const user = await tower.registered();
  expect((await user.add({ size: 409_600 })).body.available_slots).toBe(800);
  expect(codeOf(await user.add({ size: 5_000_000 }))).toEqual([413, 34]);
  expect(codeOf(await post(tower.port, 'register', { padding: 'x'.repeat(9000) }))).toEqual([413, 34]);
});

test('large bodies share a budget that small ones do not need, and give it back', async () => {
  const tower = await testTeos({ slots: 10_000, limits: { largeBodyBytes: 100_000 } });
  const user = await tower.registered();
  const addLarge = async () => codeOf(await user.add({ size: 20_000 }));
  const hog = await dial(tower.port, head(200_000) + ' '.repeat(90_000));
  await user.info();
  await expect.poll(addLarge).toEqual([503, 7]);
  expect((await user.add()).status).toBe(200);
  hog.socket.destroy();
  await expect.poll(addLarge).toEqual([200, undefined]);
  for (let round = 0; round < 3; round++) expect(await addLarge()).toEqual([200, undefined]);
});

test('at the limit of connections the idlest is told to try again, and a user is served', async () => {
  const tower = await testTeos({ limits: { connections: 4 } });
  const dropped = once(tower.services.events, 'connectionDropped');
  const idle = [];
  for (let count = 0; count < 4; count++) idle.push(await dial(tower.port, head(100)));
  expect((await (await tower.registered()).add()).status).toBe(200);
  expect(await idle[0].closed).toMatch(TRY_AGAIN);
  expect(await dropped).toEqual(['teos', 'limit']);
});

test('a request that never ends is told to try again', async () => {
  const { port } = await testTeos({ limits: { requestMs: 300 } });
  const slow = await Promise.all(['', 'POST /add', `${head(100)}{`].map((first) => dial(port, first)));
  for (const { closed } of slow) expect(await closed).toMatch(TRY_AGAIN);
});

test('a denied address is answered, so that its client keeps the appointment', async () => {
  const { port } = await testTeos({ access: { deny: ['127.0.0.0/8'] } });
  expect(codeOf(await teosUser(port).add())).toEqual([403, 7]);
  expect(codeOf(await teosUser(port).register())).toEqual([403, 7]);
});

test('a shutdown serves the connections that it has accepted, also those that have yet to send', async () => {
  const tower = await testTeos({ limits: { drainMs: 60_000 } });
  const user = await tower.registered();
  const [begun, silent] = [1, 2]
    .map(() => JSON.stringify(user.signed()))
    .map((body) => head(body.length) + body);
  const [first, second] = [await dial(tower.port, begun.slice(0, -10)), await dial(tower.port)];
  // Connections are accepted in order.
  await user.info();
  const stopping = tower.server.stop();
  await expect.poll(() => user.info().catch((error) => error.code)).toBe('ECONNREFUSED');
  first.socket.write(begun.slice(-10));
  second.socket.write(silent);
  for (const { closed } of [first, second]) expect(await closed).toMatch(/^HTTP\/1.1 200 [^]*start_block/);
  await stopping;
});

test('a shutdown also serves the connections that the kernel has queued', async () => {
  const tower = await testTeos();
  const dialling = Array.from({ length: 20 }, () =>
    dial(tower.port, 'GET /ping HTTP/1.1\r\nHost: tower\r\n\r\n'),
  );
  // By the next tick the dials are made, and the tower has had no turn to accept them.
  await new Promise(process.nextTick);
  await tower.server.stop();
  for (const { closed } of await Promise.all(dialling)) expect(await closed).toMatch(/^HTTP\/1.1 200/);
});

test('a shutdown does not wait for ever', async () => {
  const tower = await testTeos({ limits: { drainMs: 50 } });
  const { closed } = await dial(tower.port, head(100));
  await tower.registered();
  await tower.server.stop();
  expect(await closed).toMatch(TRY_AGAIN);
});
