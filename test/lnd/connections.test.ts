import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { keysMadeAhead } from '../../src/lnd/identities.js';
import { Link } from '../../src/lnd/link.js';
import { TimeSlice } from '../../src/lnd/time-slice.js';
import { UpdateThrottle } from '../../src/lnd/update-throttle.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { startHandshake } from '../../wire/handshake.js';
import { chainHash } from '../../wire/networks.js';
import { closed, rawSocket, sessionAt, startServer, terms, update } from './harness.js';

const hasIPv6 = Object.values(networkInterfaces()).some((list) =>
  list.some(({ address }) => address === '::1'),
);
const strangerKey = () => keyPair(randomSecretKey()).publicKey;

test('a session moves between an IPv4 and an IPv6 listener', async ({ skip }) => {
  skip(!hasIPv6, 'this machine has no IPv6 loopback');
  const tower = await startServer(['--listen', '127.0.0.1:0', '--listen', '[::1]:0']);
  const { secretKey } = await tower.session().fill(1);
  expect(await sessionAt({ ...tower.tower, ...tower.server.addresses[1] }, secretKey).code(update(2))).toBe(
    0,
  );
});

test('a new connection replaces a stale one', async () => {
  const session = await (await startServer()).session().fill(0);
  const stale = await session.dial();
  expect(await session.code(update(1))).toBe(0);
  await expect(stale.receive()).rejects.toThrow(/hung up/);
});

describe('the log', () => {
  test('gives one hint for each kind of failed handshake, however often it comes', async () => {
    const tower = await startServer();
    const stages = [];
    tower.events.on('handshakeFailed', (stage) => stages.push(stage));
    for (let round = 0; round < 20; round++) {
      await expect(sessionAt({ ...tower.tower, publicKey: strangerKey() }).dial()).rejects.toThrow(
        /handshake/,
      );
      await closed((await rawSocket(tower.tower)).end(`GET / HTTP/1.1\r\nHost: ${'x'.repeat(60)}\r\n\r\n`));
      await closed((await rawSocket(tower.tower)).end());
    }
    expect(tower.lines.map(({ msg }) => msg)).toEqual([
      expect.stringContaining('wrong key?'),
      expect.stringContaining("not the tower's port?"),
    ]);
    expect(stages).toEqual(Array(40).fill('act1'));
  });

  test('names a wrong chain, of which the client learns too', async () => {
    const tower = await startServer();
    const connection = await tower.session().shakeHands();
    await expect(connection.exchangeInit(chainHash('signet'))).rejects.toThrow(/on regtest, not signet/);
    await expect(connection.receive()).rejects.toThrow(/hung up/);
    expect(tower.said(/a client is on signet, but this tower is on regtest/)).toHaveLength(1);
  });
});

describe('time limits', () => {
  test('trickled bytes do not extend the handshake', async () => {
    const tower = await startServer(['--handshake-timeout', '300ms']);
    const { actOne } = startHandshake(keyPair(randomSecretKey()), tower.tower.publicKey);
    const socket = await rawSocket(tower.tower);
    let sent = 0;
    const trickle = setInterval(() => socket.write(actOne.subarray(sent, ++sent)), 100);
    await closed(socket).finally(() => clearInterval(trickle));
    expect(socket.bytesRead).toBe(0);
    expect(tower.said(/no complete greeting in time/)).toHaveLength(1);
  });

  test('an idle client is hung up on', async () => {
    const tower = await startServer(['--watchtower.readtimeout', '300ms']);
    await expect((await tower.session().shakeHands()).receive()).rejects.toThrow(/hung up/);
  });
});

describe('a link', () => {
  async function linkedPair(budget) {
    const server = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const accepted = once(server, 'connection');
    const client = await rawSocket({ host: '127.0.0.1', port: server.address().port });
    const [socket] = await accepted;
    const link = new Link(socket, budget, () => link.drop());
    onTestFinished(() => link.drop());
    return { client, socket, link };
  }

  test('holds one unsent reply for a client that does not read, and then gives up', async () => {
    const { socket, link } = await linkedPair({ left: 1e9 });
    const reply = Buffer.alloc(64 * 1024);
    for (let writes = 0; !link.end && writes < 2000; writes++) {
      expect(socket.writableLength).toBe(0);
      await link.write(300, reply);
    }
    expect(link.end).toBe('timeout');
  });

  test('leaves what it was not asked for in the kernel, and loses none of it', async () => {
    const budget = { left: 1e6 };
    const { client, socket, link } = await linkedPair(budget);
    const sent = randomBytes(8_000_000);
    client.write(sent);
    const pieces = [];
    for (let read = 0; read < sent.length; read += 10_000) {
      pieces.push(await link.read(30_000, (queue) => queue.take(10_000)));
      expect(socket.bytesRead - read).toBeLessThan(256 * 1024);
    }
    expect(Buffer.concat(pieces).equals(sent)).toBe(true);
    link.drop();
    expect(budget.left).toBe(1e6);
  });

  test('is dropped for holding much input once the budget is spent, but not for a usual message', async () => {
    const { client, link } = await linkedPair({ left: 0 });
    client.write(Buffer.alloc(400));
    expect(await link.read(30_000, (queue) => queue.take(400))).toHaveLength(400);
    client.write(Buffer.alloc(5000));
    expect(await link.read(30_000, (queue) => queue.take(6000))).toBeUndefined();
    expect(link.end).toBe('dropped');
  });
});

describe('limits', () => {
  test('at --max-handshakes the oldest gives way, and a real client is served', async () => {
    const tower = await startServer(['--max-handshakes', '3', '--handshake-timeout', '10m']);
    const established = await (await tower.session().fill(0)).dial();
    const idlers = [];
    for (let count = 0; count < 5; count++) idlers.push((await rawSocket(tower.tower)).resume());
    await tower.session().fill(1);
    await expect.poll(() => idlers.map((socket) => socket.closed)).toEqual([true, true, true, false, false]);
    expect((await established.request(update(1), 'stateUpdateReply')).code).toBe(0);
  });

  test('at --max-connections the longest quiet gives way', async () => {
    const tower = await startServer(['--max-connections', '2', '--watchtower.readtimeout', '10m']);
    const active = await (await tower.session().fill(0)).dial();
    const quiet = await tower.session().dial();
    await active.request(update(1), 'stateUpdateReply');
    expect(await tower.session().code(terms())).toBe(0);
    await expect(quiet.receive()).rejects.toThrow(/hung up/);
    expect((await active.request(update(2), 'stateUpdateReply')).code).toBe(0);
  });

  test.each([
    [['--deny', '127.0.0.0/8'], false],
    [['--allow', '127.0.0.2'], false],
    [['--allow', '127.0.0.0/8', '--deny', '127.0.0.1'], false],
    [['--allow', '127.0.0.1', '--deny', '127.0.0.2'], true],
  ])('%j admits loopback: %s', async (flags, isAdmitted) => {
    const tower = await startServer(flags);
    const [outcome] = await Promise.allSettled([tower.session().dial()]);
    expect(outcome.status).toBe(isAdmitted ? 'fulfilled' : 'rejected');
  });

  test('while connections arrive, a few streamed updates pass each turn, and then all', async () => {
    const throttle = new UpdateThrottle();
    expect(throttle.pass()).toBeUndefined();
    throttle.noteArrival();
    let passed = 0;
    for (let count = 0; count < 20; count++) throttle.pass().then(() => passed++);
    const counts = [];
    for (const hasArrival of [true, false, false]) {
      await new Promise(setImmediate);
      counts.push(passed);
      if (hasArrival) throttle.noteArrival();
    }
    expect(counts).toEqual([4, 8, 20]);
    expect(throttle.pass()).toBeUndefined();
  });

  test('no ephemeral key is given out twice', async () => {
    const next = keysMadeAhead();
    const keys = [next(), next()];
    await new Promise(setImmediate);
    keys.push(next(), next());
    expect(new Set(keys.map(({ secretKey }) => secretKey.toString('hex'))).size).toBe(4);
  });

  test('a flood of costly work leaves the event loop a turn between items', async () => {
    const slice = new TimeSlice(1);
    const order = [];
    const costly = (name) => () => {
      for (const until = performance.now() + 2; performance.now() < until;);
      order.push(name);
      setImmediate(() => order.push('turn'));
    };
    await Promise.all(['a', 'b', 'c'].map((name) => slice.run(costly(name))));
    expect(order).toEqual(['a', 'turn', 'b', 'turn', 'c']);
    await expect(slice.run(() => JSON.parse('{'))).rejects.toThrow(SyntaxError);
  });

  test('after very costly work, the others get as long for their turns', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] });
    onTestFinished(() => vi.useRealTimers());
    const slice = new TimeSlice(1);
    const next = vi.fn();
    const runs = [slice.run(() => vi.advanceTimersByTime(500)), slice.run(next)];
    await nextTurn();
    await vi.advanceTimersByTimeAsync(499);
    expect(next).not.toHaveBeenCalled();
    await vi.advanceTimersByTimeAsync(1);
    await Promise.all(runs);
    expect(next).toHaveBeenCalledOnce();
  });
});
