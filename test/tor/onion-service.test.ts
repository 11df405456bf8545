// Against a real tor with its network disabled, and against control ports that misbehave.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Troubles } from '../../src/common/troubles.js';
import { authenticate } from '../../src/tor/authenticate.js';
import { hasCircuits } from '../../src/tor/circuits.js';
import { ControlConnection } from '../../src/tor/control-connection.js';
import { startOnionService } from '../../src/tor/onion-service.js';
import { freePort, peerDirectory, startDaemon } from '../support/peers/daemon.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { programPath, runProgram } from '../support/peers/programs.js';
import { recordingLogger, temporaryDirectory } from '../support/services.js';

const COOKIE = ['--CookieAuthentication', '1'];
const NO_TORRC = ['-f', '/dev/null', '--defaults-torrc', '/dev/null', '--allow-missing-torrc'];
const loopback = (port) => ({ host: '127.0.0.1', port });

async function startTor(auth, port = undefined) {
  port ??= await freePort();
  // Tor escapes these characters when it names its cookie.
  const directory = peerDirectory('tör "x"');
  const isReady = async () => {
    const socket = connect(loopback(port));
    // Tor listens before it has written its cookie, but answers only after.
    socket.write('PROTOCOLINFO 1\r\n');
    return once(socket, 'data').finally(() => socket.destroy());
  };
  const args = [
    ...NO_TORRC,
    '--DisableNetwork',
    '1',
    '--SocksPort',
    '0',
    '--ControlPort',
    `127.0.0.1:${port}`,
    '--DataDirectory',
    directory,
    ...auth,
  ];
  return {
    ...(await forThisTest(startDaemon({ path: programPath('tor'), args, directory, isReady }))),
    port,
  };
}

function startService(port, settings = {}) {
  const { log, lines } = recordingLogger();
  const troubles = new Troubles(log);
  const keyFile = join(temporaryDirectory(), 'onion.key');
  const service = startOnionService({ log, troubles }, { control: loopback(port), keyFile, ...settings }, [
    { virtualPort: 9911, target: { host: '::', port: 1 } },
    { virtualPort: 9814, target: { host: '::1', port: 2 } },
  ]);
  onTestFinished(() => service.stop());
  return {
    ...service,
    keyFile,
    lines,
    trouble: () => troubles.list()[0],
    published: (times = 1) => expect.poll(() => lines.filter((line) => line.onion).length).toBe(times),
    fails: (text) => expect.poll(() => troubles.list()[0]?.message).toContain(text),
  };
}

/** A control port before tor's that records both directions, and may rewrite replies. */
async function tap(port, rewrite = (text) => text) {
  const seen = { sent: '', received: '' };
  const tapPort = await serve((client) => {
    const tor = connect(loopback(port)).on('error', () => client.destroy());
    client.on('data', (data) => ((seen.sent += data), tor.write(data))).on('close', () => tor.destroy());
    tor.on('data', (data) => ((seen.received += data), client.write(rewrite(String(data)))));
  });
  return { seen, port: tapPort };
}

async function serve(onSocket) {
  const server = createServer((socket) => onSocket(socket.on('error', () => socket.destroy())));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

describe('with a real tor', () => {
  beforeEach((context) => requirePrograms(context, 'tor'));

  test('by safe cookie, at the address that tor itself computes', async () => {
    const { seen, port } = await tap((await startTor(COOKIE)).port);
    const service = startService(port);
    await service.published();
    expect(seen.sent).toContain('AUTHCHALLENGE SAFECOOKIE');
    expect(seen.sent).toContain(' Port=9911,127.0.0.1:1 Port=9814,[::1]:2\r\n');
    expect(seen.received).toContain(`ServiceID=${service.hostname().replace('.onion', '')}\r\n`);
    expect(JSON.stringify(service.lines)).not.toContain('ED25519');
  });

  test('that has no circuits, which is said until it has, and is critical if Tor is the only way in', async () => {
    let isOnline = false;
    const { port } = await tap((await startTor(COOKIE)).port, (text) =>
      isOnline
        ? text.replace('established=0', 'established=1').replace('liveness=down', 'liveness=up')
        : text,
    );
    const service = startService(port, { isOnlyWayIn: true });
    await service.fails('Tor has no circuits');
    expect(service.trouble().severity).toBe('warning');
    onTestFinished(() => void vi.useRealTimers());
    vi.setSystemTime(Date.now() + 61_000);
    await service.fails('no client can connect, since Tor has no circuits');
    isOnline = true;
    await expect.poll(service.trouble).toBeUndefined();
    await service.published(1);
  });

  test.each([
    [
      'has lost the network since its first circuit',
      (text) => text.replace('established=0', 'established=1'),
      false,
    ],
    ['will not say', (text) => text.replace(/^250-(status|network).*/s, '510 Command filtered\r\n'), true],
  ])('that %s', async (_, rewrite, expected) => {
    const tor = new ControlConnection(loopback((await tap((await startTor([])).port, rewrite)).port));
    onTestFinished(() => tor.close());
    await authenticate(tor, undefined);
    expect(await hasCircuits(tor)).toBe(expected);
  });

  test('by plain cookie, when nothing better is offered', async () => {
    const { seen, port } = await tap((await startTor(COOKIE)).port, (text) =>
      text.replace(',SAFECOOKIE', ''),
    );
    await startService(port, { targetHost: '127.0.0.2' }).published();
    expect(seen.sent).not.toContain('AUTHCHALLENGE');
    expect(seen.sent).toContain('Port=9911,127.0.0.2:1');
  });

  test('by password, and a wrong or missing one is named but not shown', async () => {
    const password = 'a "hunter2" \\ ö';
    const hash = await runProgram(programPath('tor'), [...NO_TORRC, '--quiet', '--hash-password', password]);
    const { port } = await startTor(['--HashedControlPassword', hash.trim()]);
    await startService(port, { password }).published();
    await startService(port).fails('give --tor.password');
    const wrong = startService(port, { password: 'hunter2' });
    await wrong.fails('Password did not match');
    expect(JSON.stringify(wrong.lines)).not.toContain('hunter2');
  });

  test("a cookie that is not this tor's is named", async () => {
    const tor = await startTor(COOKIE);
    writeFileSync(join(tor.directory, 'control_auth_cookie'), Buffer.alloc(32));
    await startService(tor.port).fails('does not know the cookie');
  });

  test('the address holds before tor starts, after it is killed, and after the tower restarts', async () => {
    const port = await freePort();
    const service = startService(port);
    await service.keyRead;
    const hostname = service.hostname();
    expect(hostname).toMatch(/\.onion$/);
    await service.fails('ECONNREFUSED');
    expect(service.trouble().severity).toBe('warning');

    const tor = await startTor(COOKIE, port);
    await service.published();
    await tor.kill();
    await service.fails('not published');
    await tor.start();
    await service.published(2);
    expect(service.trouble()).toBeUndefined();

    const next = startService(port, { keyFile: service.keyFile });
    await next.fails('another tower, or lnd');
    await service.stop();
    await next.published();
    expect(next.hostname()).toBe(hostname);
  });

  test('a key that tor made, as lnd stores it, keeps its address', async () => {
    const { port } = await startTor([]);
    const lnd = new ControlConnection(loopback(port));
    await authenticate(lnd, undefined);
    const [id, key] = await lnd.ask('ADD_ONION NEW:ED25519-V3 Port=9911');
    lnd.close();
    const lndKeyFile = join(temporaryDirectory(), 'v3_onion_private_key');
    writeFileSync(lndKeyFile, key.replace('PrivateKey=', ''));
    const service = startService(port, { lndKeyFile });
    await service.published();
    expect(service.hostname()).toBe(`${id.replace('ServiceID=', '')}.onion`);
  });
});

test('a lasting outage is critical when Tor is the only way in', async () => {
  const service = startService(await freePort(), { isOnlyWayIn: true });
  await service.fails('ECONNREFUSED');
  expect(service.trouble().severity).toBe('warning');
  onTestFinished(() => void vi.useRealTimers());
  vi.setSystemTime(Date.now() + 61_000);
  await service.fails('no client can connect');
  expect(service.trouble().severity).toBe('critical');
});

test('a port of another kind is named', async () => {
  await startService(await serve((socket) => socket.end('HTTP/1.0 501 No\r\n'))).fails(
    "not that of Tor's control port",
  );
});

test('stopping does not wait for a silent control port', async () => {
  let isAsked = false;
  const service = startService(await serve((socket) => socket.on('data', () => (isAsked = true))));
  await expect.poll(() => isAsked).toBe(true);
  await service.stop();
  expect(service.trouble()).toBeUndefined();
});

test('an unusable key is a warning, and gives no address', async () => {
  const keyFile = join(temporaryDirectory(), 'damaged');
  writeFileSync(keyFile, 'x');
  const service = startService(await freePort(), { keyFile });
  await service.keyRead;
  await service.fails('does not hold a v3 onion key');
  expect(service.hostname()).toBeUndefined();
});
