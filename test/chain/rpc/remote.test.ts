// Nodes behind TLS, tokens, rate limits and SOCKS5, with the settings that the flags give.
import { X509Certificate } from 'node:crypto';
import dns from 'node:dns';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { rpcSources } from '../../../src/chain/rpc/bitcoin-node.js';
import { EMPTY_TRANSACTION } from '../../../src/chain/rpc/rehearsal.js';
import { makeRevokedState } from '../../../src/demo/revoked-state.js';
import { receiver } from '../../admin/support.js';
import { sandbox } from '../../config/support.js';
import { spawnTower } from '../../support/cli.js';
import { createDatabase, query } from '../../support/database.js';
import { faultyNode } from '../../support/faulty-node.js';
import { makeCertificate, reverseProxy, socksProxy } from '../../support/fronts.js';
import { freePort } from '../../support/peers/daemon.js';
import { requirePrograms } from '../../support/peers/in-test.js';
import { testServices } from '../../support/services.js';
import { inMempool, storeBackup, testWatcher } from '../../support/watching.js';

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

const LOGIN = ['--bitcoind.rpcuser', 'u', '--bitcoind.rpcpass', 'p'];
const settingsOf = async (url, ...flags) =>
  (await sandbox().load(['--network', 'regtest', '--bitcoind.rpchost', url, ...flags])).nodes[0];

async function polled(url, ...flags) {
  const [source] = rpcSources([await settingsOf(url, ...flags)], 'regtest', 60_000);
  onTestFinished(() => source.close());
  await source.poll(undefined);
  return source;
}

const OK = { state: 'ok', detail: null };
const failing = (state, detail) => ({ state, detail: expect.stringMatching(detail) });
const isPenalty = ({ method, params }) =>
  method === 'sendrawtransaction' && params[0] !== EMPTY_TRANSACTION.toString('hex');

describe('TLS', () => {
  beforeEach((context) => requirePrograms(context, 'openssl'));

  test('carries the path, the query, the header and the login', async () => {
    const authority = await makeCertificate('DNS:authority');
    const leaf = await makeCertificate('IP:127.0.0.1', authority);
    const front = await reverseProxy(await faultyNode(), leaf);
    const { write } = sandbox();
    for (const file of [
      authority.certFile,
      leaf.certFile,
      write('der', new X509Certificate(authority.cert).raw),
      write('windows', Buffer.from(`\ufeff${authority.cert}`.replaceAll('\n', '\r\n'), 'utf16le')),
    ]) {
      const flags = ['--bitcoind.rpccert', file, '--bitcoind.rpcheader', 'X-Key: a b', ...LOGIN];
      expect((await polled(`${front.url}/V2/Token?key=K`, ...flags)).condition).toEqual(OK);
    }
    expect(front.calls[0]).toMatchObject({
      path: '/V2/Token?key=K',
      headers: { 'x-key': 'a b', authorization: `Basic ${btoa('u:p')}` },
    });
  });

  test('sends nothing to a certificate that nothing vouches for, whatever the environment says', async () => {
    vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
    const [own, other] = [await makeCertificate('DNS:elsewhere'), await makeCertificate()];
    const front = await reverseProxy(await faultyNode(), own);
    for (const [flags, detail] of [
      [[], /not trusted \(self-signed.*--bitcoind.rpccert/],
      [['--bitcoind.rpccert', other.certFile], /not trusted/],
      [['--bitcoind.rpccert', own.certFile], /by a name that the certificate has/],
      [['--bitcoind.rpccert', own.keyFile], /holds none/],
    ]) {
      expect((await polled(front.url, ...LOGIN, ...flags)).condition).toEqual(failing('unreachable', detail));
    }
    expect(front.calls).toEqual([]);
  });

  test('is never given up for plain HTTP', async () => {
    const front = await reverseProxy(await faultyNode());
    const { condition } = await polled(front.url.replace('http', 'https'), ...LOGIN);
    expect(condition).toEqual(failing('unreachable', /does not speak TLS.*write http:\/\//));
    expect(front.calls).toEqual([]);
  });
});

test.each([
  [[308, { location: '/Sesame-1/' }], 'faulty', /redirects are not followed/],
  [[404, {}, 'no /Sesame-1'], 'faulty', /check the URL's path/],
  [[402, {}, '{"message":"Sesame-1 is used up"}'], 'faulty', /quota/],
  [[403, {}, 'Sesame-1'], 'unauthorized', /check the token/],
  [[401, {}, 'Sesame-1'], 'unauthorized', /wrong token/],
  [[503, { 'retry-after': '60' }], 'faulty', /limits the rate of calls.*pause of 60 s/],
  [
    [200, {}, JSON.stringify({ error: { code: 1, message: 'bad sesame-1, Ses/ame2, Sesame3 or abc' } })],
    'faulty',
    /: bad \(hidden\), \(hidden\), \(hidden\) or \(hidden\)$/,
  ],
  [
    [200, {}, JSON.stringify({ error: { code: 1, message: `${'.'.repeat(294)}Sesame-1` } })],
    'faulty',
    /\.\(hidde$/,
  ],
])('the reply %j is explained, and no token is repeated', async (refusal, state, detail) => {
  const front = await reverseProxy(await faultyNode());
  front.refuse = () => refusal;
  const url = `${front.url}/Sesame-1/abc?key=Ses%2Fame2`;
  const { condition, name } = await polled(url, '--bitcoind.rpcheader', 'Authorization: Bearer Sesame3');
  expect(condition).toEqual(failing(state, detail));
  expect(name + condition.detail).not.toMatch(/ses\W?ame/i);
  expect(front.calls).toHaveLength(1);
});

test('a word that is hidden for being in the path still counts in a verdict', async () => {
  const front = await reverseProxy(await faultyNode());
  const source = await polled(`${front.url}/mempool`);
  front.refuse = () => [500, {}, JSON.stringify({ error: { code: -26, message: 'mempool full' } })];
  expect(await source.send(Buffer.of(1))).toEqual({ answer: 'mempool-full', words: '(hidden) full' });
});

describe('the pace', () => {
  const gaps = (calls) => calls.slice(1).map(({ at }, index) => at - calls[index].at);

  async function watched(suffix = '/token') {
    const node = await faultyNode();
    const state = makeRevokedState();
    const front = await reverseProxy(node);
    const tower = await testWatcher([{ settings: await settingsOf(front.url + suffix, ...LOGIN) }], {
      timing: { pollMs: 250, retryMs: 15_000 },
    });
    await tower.backUp(state);
    await tower.caughtUp(node.chain);
    return { node, state, front, tower };
  }

  test('a remote node is polled every two seconds, and its breach is answered', async () => {
    const { node, state, front } = await watched();
    node.chain.mine([state.breach]);
    await expect.poll(() => inMempool(node, state.justice)).toBe(true);
    const polls = () => front.calls.filter(({ method }) => method === 'getblockchaininfo');
    await expect.poll(() => polls().length).toBeGreaterThan(2);
    expect(Math.min(...gaps(polls()))).toBeGreaterThanOrEqual(2000);
  });

  test('a wrong login is tried less and less often, and the right one is found', async () => {
    const { front, tower } = await watched('');
    front.refuse = () => [401];
    const refused = () => front.calls.filter(({ isRefused }) => isRefused);
    await expect.poll(() => refused().length).toBe(3);
    front.refuse = () => undefined;
    expect(gaps(refused())).toEqual([1000, 2000].map((ms) => expect.toSatisfy((gap) => gap >= ms)));
    expect((await tower.status()).reason).toContain('refuses the login');
    await expect.poll(async () => (await tower.status()).state).toBe('watching');
  });

  test('nothing is sent before Retry-After, and the due penalty is the first call after it', async () => {
    const { node, state, front, tower } = await watched();
    front.refuse = (call) => {
      if (!isPenalty(call)) return undefined;
      front.refuse = () => undefined;
      return [429, { 'retry-after': '9' }];
    };
    node.chain.mine([state.breach]);
    await expect.poll(async () => (await tower.status()).reason).toMatch(/HTTP 429.*pause of 9 s/);
    await expect.poll(() => inMempool(node, state.justice)).toBe(true);
    const { at } = front.calls.find(({ isRefused }) => isRefused);
    // A poll may have been on its way.
    const next = front.calls.find((call) => call.at > at + 1000);
    expect([isPenalty(next), next.at - at >= 9000]).toEqual([true, true]);
  });

  test('a due penalty does not wait for polls that are turned away', async () => {
    const { node, state, front, tower } = await watched();
    front.refuse = (call) => {
      if (!isPenalty(call)) return undefined;
      front.refuse = () => [429];
      return [429];
    };
    node.chain.mine([state.breach]);
    await expect.poll(async () => (await tower.status()).state).toBe('no-node');
    front.refuse = (call) => (isPenalty(call) ? undefined : [429]);
    await expect.poll(() => inMempool(node, state.justice)).toBe(true);
  });

  test('a block is fetched whole after a short limit', async () => {
    const node = await faultyNode();
    node.chain.mineEmpty(1);
    const front = await reverseProxy(node);
    const source = await polled(`${front.url}/token`);
    const before = front.calls.length;
    front.refuse = () =>
      front.calls.length === before ? [429, { 'retry-after': '1' }, '{"result":"00"}'] : undefined;
    expect((await source.block(source.tip.hash, 1)).hash).toEqual(source.tip.hash);
  });
});

describe('SOCKS5', () => {
  test('reaches onions and public URLs by name, with TLS checked, and asks no DNS', async (context) => {
    requirePrograms(context, 'openssl');
    const certificate = await makeCertificate('DNS:node.invalid');
    const node = await faultyNode();
    const [plain, secure] = [await reverseProxy(node), await reverseProxy(node, certificate)];
    const socks = await socksProxy({
      'a.onion': plain.port,
      'b.onion': secure.port,
      'node.invalid': secure.port,
    });
    const lookup = vi.spyOn(dns, 'lookup').mockImplementation(expect.unreachable);
    const flags = ['--tor.socks', socks.flag, '--tor.streamisolation', ...LOGIN];
    const trusting = [...flags, '--bitcoind.rpccert', certificate.certFile];

    expect((await polled('https://b.onion', ...trusting)).condition).toEqual(
      failing('unreachable', /not trusted/),
    );
    expect(secure.calls).toEqual([]);
    expect(await polled('a.onion', ...flags)).toMatchObject({
      name: 'bitcoind a.onion:18443',
      condition: OK,
    });
    expect((await polled('https://node.invalid', ...trusting)).condition).toEqual(OK);
    expect(secure.calls[0]).toMatchObject({ servername: 'node.invalid', headers: { host: 'node.invalid' } });
    expect((await polled(plain.url, ...flags)).condition).toEqual(OK);
    // One connection for each node's three calls.
    expect(socks.asked.map(({ host, port }) => `${host}:${port}`)).toEqual([
      'b.onion:443',
      'a.onion:18443',
      'node.invalid:443',
    ]);
    expect(new Set(socks.asked.map(({ login }) => login)).size).toBe(3);
    expect(lookup).not.toHaveBeenCalled();
  });

  test('a proxy that is absent or refuses is named, and a silent one does not hold up a stop', async () => {
    const socks = await socksProxy({ 'silent.onion': 0 });
    const via = (flag) => ['--tor.socks', flag, ...LOGIN];
    expect((await polled('a.onion', ...via(String(await freePort())))).condition).toEqual(
      failing('unreachable', /--tor.socks 127.0.0.1:\d+\) cannot be reached: nothing listens/),
    );
    expect((await polled('a.onion', ...via(socks.flag))).condition).toEqual(
      failing('unreachable', /HostUnreachable.*Tor has no circuits/),
    );
    const [source] = rpcSources([await settingsOf('silent.onion', ...via(socks.flag))], 'regtest', 600_000);
    const poll = source.poll(undefined);
    await expect.poll(() => socks.asked.length).toBe(2);
    source.close();
    await poll;
    expect(source.condition.state).toBe('unreachable');
  });
});

test('a tower shows and stores no token, though its nodes repeat them', async () => {
  const node = await faultyNode();
  const state = makeRevokedState();
  const front = await reverseProxy(node);
  const hook = await receiver();
  const socks = await socksProxy({ 'node.onion': front.port, 'hook.onion': Number(new URL(hook.url).port) });
  const url = await createDatabase();
  const flags = [
    ...['--database-url', url, '--log-level', 'trace', '--tor.socks', socks.flag],
    ...[
      '--bitcoind.rpchost',
      'http://node.onion/sesame1?key=sesame2',
      '--bitcoind.rpcheader',
      'X-Key: sesame3',
    ],
    ...['--node', 'http://sesame4@node.onion/sesame5?header=X-Key:sesame6'],
    ...['--webhook-url', 'http://hook.onion/sesame7', '--heartbeat-url', 'http://gone.onion/sesame8'],
  ];
  const tower = await spawnTower(flags);
  const logged = (pattern) => expect.poll(() => JSON.stringify(tower.logs)).toMatch(pattern);
  const echo = (code, { path, headers }) => {
    const message = `${path} ${headers['x-key']} ${atob(headers.authorization?.slice(6) ?? '')}`;
    return [500, {}, JSON.stringify({ error: { code, message } })];
  };
  await logged(/heartbeat failed: the proxy .*Tor has no circuits/);

  front.refuse = (call) => (isPenalty(call) ? echo(-22, call) : undefined);
  await storeBackup((await testServices({ url })).store.db, state);
  node.chain.mine([state.breach]);
  const breaches = () => query(url, 'select state, rejected_by from breaches');
  const name = expect.stringMatching(/^bitcoind node.onion:80 #/);
  await expect.poll(breaches).toEqual([{ state: 'invalid', rejected_by: [name, name] }]);
  expect(new Set((await breaches())[0].rejected_by).size).toBe(2);
  await expect.poll(() => hook.calls.length).toBeGreaterThan(0);
  front.refuse = (call) => echo(-1, call);
  await logged(/not watching the chain: .*\(hidden\)/);

  const token = readFileSync(join(tower.networkDir, 'admin.token'), 'utf8').trim();
  const get = async (path) =>
    (await fetch(tower.adminUrl + path, { headers: { authorization: `Bearer ${token}` } })).text();
  const tables = await query(url, "select tablename from pg_tables where schemaname = 'public'");
  const places = {
    log: tower.logs,
    config: await tower.run(['config', ...flags]),
    status: await tower.run(['status', '--json']),
    readiness: await get('/readyz'),
    metrics: await get('/metrics'),
    alerts: hook.calls.map(({ body }) => body),
    database: await Promise.all(
      tables.map(({ tablename }) => query(url, `select t::text from ${tablename} t`)),
    ),
  };
  for (const [place, content] of Object.entries(places)) {
    expect(JSON.stringify(content), place).toMatch(/node\.onion|breach|bartizan_/);
    expect(JSON.stringify(content), place).not.toContain('sesame');
  }
});
