import dns from 'node:dns';
import { createServer } from 'node:net';
import { afterEach, expect, test, vi } from 'vitest';
import { checkTower, parseTowerUri } from '../../src/client/index.js';
import { mockSocks, mockTeos, mockWtwire, newKey, serve } from './mock-towers.js';
import { openClient, somePenalty, someUpdate } from './samples.js';

afterEach(() => vi.restoreAllMocks());

/** No test here may reach a real resolver. */
const withoutDns = () =>
  vi.spyOn(dns, 'lookup').mockImplementation((host, options, done) => {
    if (host === '127.0.0.1') return process.nextTick(done, null, host, 4);
    const error = new Error(`getaddrinfo ENOTFOUND ${host}`);
    process.nextTick(done, Object.assign(error, { code: 'ENOTFOUND', syscall: 'getaddrinfo' }));
  });

const check = (host, options = {}) =>
  checkTower({ tower: { publicKey: newKey().publicKey, host, port: 9911 }, network: 'regtest', ...options });

test('a name that does not resolve fails at dns', async () => {
  const lookup = withoutDns();
  expect(await check('tower.invalid')).toMatchObject({ failedStep: 'dns' });
  expect(lookup).toHaveBeenCalledOnce();
});

test.each(['abc.onion', 'ABC.ONION', 'abc.onion.'])('%s never goes to DNS', async (host) => {
  const lookup = withoutDns();
  expect((await check(host)).steps).toMatchObject([
    { step: 'proxy', error: expect.stringContaining('SOCKS5') },
  ]);
  expect(lookup).not.toHaveBeenCalled();
});

test('both protocols reach onion towers by name through the proxy, which is remembered', async () => {
  const [teos, wtwire] = [await mockTeos(), await mockWtwire()];
  const socks = await mockSocks({ 'teos.onion': teos.port, 'lnd.onion': wtwire.port });
  const lookup = withoutDns();
  const client = await openClient();
  await client.register(`${teos.id}@teos.onion`, { socksProxy: socks.address });
  await client.openSession(`${wtwire.id}@lnd.onion`, { socksProxy: socks.address });
  await client.register(`${teos.id}@teos.onion`);
  await client.queueAppointment(somePenalty());
  await client.queueUpdate(someUpdate());
  expect(await client.deliver(teos.id)).toMatchObject({ delivered: 1 });
  expect(await client.deliver(wtwire.id)).toMatchObject({ delivered: 1 });
  expect(new Set(socks.asked)).toEqual(new Set(['teos.onion:9814', 'lnd.onion:9911']));
  expect(lookup).not.toHaveBeenCalled();

  await client.register(teos.uri, { socksProxy: null });
  expect((await client.tower(teos.id)).socksProxy).toBeUndefined();
});

test('a proxy that refuses, or says nothing, is named, and is never gone around', async () => {
  const tower = await mockWtwire();
  const silent = { host: '127.0.0.1', port: await serve(createServer()) };
  for (const socksProxy of [(await mockSocks({})).address, silent]) {
    const options = { tower: parseTowerUri(tower.uri), network: 'regtest', socksProxy, timeoutMs: 200 };
    expect(await checkTower(options)).toMatchObject({ failedStep: 'proxy' });
  }
  expect(tower.received).toEqual([]);
});
