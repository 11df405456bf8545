import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { nodeNames } from '../../src/chain/rpc/endpoint.js';
import { proxyFor } from '../../src/common/socks.js';
import { loopback, sandbox } from './support.js';

test.each([
  ['mainnet', 8332, '/b/.cookie'],
  ['testnet', 18332, '/b/testnet3/.cookie'],
  ['testnet4', 48332, '/b/testnet4/.cookie'],
  ['signet', 38332, '/b/signet/.cookie'],
  ['regtest', 18443, '/b/regtest/.cookie'],
])("bitcoind's usual port and cookie on %s", async (network, port, cookieFile) => {
  const { nodes } = await sandbox().load(`--network ${network} --bitcoind.dir /b`);
  expect(nodes).toEqual([{ kind: 'bitcoind', address: loopback(port), auth: { cookieFile } }]);
});

test("bitcoin.conf gives what is missing, and the network's section beats the top", async () => {
  const { write, load } = sandbox();
  write(
    'b/bitcoin.conf',
    'rpcuser=top\nrpcpassword=a;b # note\nrpcport=1\nsignet.rpcuser=s\n[regtest]\nrpcuser=r\nrpcport=2',
  );
  const node = async (flags) => (await load(`--bitcoind.dir ~/b ${flags}`)).nodes[0];
  expect(await node('--network mainnet')).toMatchObject({
    address: loopback(1),
    auth: { user: 'top', password: 'a;b' },
  });
  expect(await node('--network regtest')).toMatchObject({ address: loopback(2), auth: { user: 'r' } });
  expect(await node('--network signet')).toMatchObject({ address: loopback(38332), auth: { user: 's' } });
  expect((await node('--bitcoind.rpccookie /c')).auth).toEqual({ cookieFile: '/c' });
});

test("the cookie follows bitcoin.conf's datadir", async () => {
  const { write, load } = sandbox();
  const conf = write('elsewhere.conf', 'datadir=/big/disk\nrpcauth=a:b$c');
  const { nodes } = await load(['--network', 'signet', '--bitcoind.config', conf]);
  expect(nodes[0].auth).toEqual({ cookieFile: '/big/disk/signet/.cookie' });
});

test('what cannot be read from bitcoin.conf is pointed out', async () => {
  const { write, load } = sandbox();
  const conf = write('bitcoin.conf', Buffer.from('uacomment=é\nrpcpassword=é\nrpcport="1"', 'latin1'));
  expect((await load(['--bitcoind.config', conf])).notices).toEqual([
    expect.stringMatching(/^rpcpassword .*line 2.*not Unicode text/),
    expect.stringMatching(/^rpcport .*line 3.*not a number/),
  ]);
});

test("btcd's directory gives its credentials and certificate", async () => {
  const { home, write, load } = sandbox();
  await expect(load('--btcd.dir ~/d')).rejects.toThrow('give btcd.rpcuser and btcd.rpcpass');
  write('d/btcd.conf', '[Application Options]\n; rpcuser=no\nrpcuser=replaced\nrpcuser="u="\nrpcpass=p#q=');
  expect((await load('--btcd.dir ~/d')).nodes).toEqual([
    {
      kind: 'btcd',
      address: loopback(8334),
      auth: { user: 'u=', password: 'p#q=' },
      certFile: join(home, 'd/rpc.cert'),
    },
  ]);
});

test('a cookie and a password clash only within one source', async () => {
  const { load } = sandbox();
  const login = { BARTIZAN_BITCOIND_RPCUSER: 'u', BARTIZAN_BITCOIND_RPCPASS: 'p' };
  expect((await load('--bitcoind.rpccookie /c', login)).nodes[0].auth).toEqual({ cookieFile: '/c' });
  await expect(load([], { ...login, BARTIZAN_BITCOIND_RPCCOOKIE: '/c' })).rejects.toThrow('not both');
  await expect(load('--bitcoind.rpcuser u')).rejects.toThrow('give both');
});

test('several nodes, with shared credentials or their own', async () => {
  const { write, load } = sandbox();
  const file = write(
    'nodes',
    '# spare\nhttp://u:a,%40b@c:80\nhttps://u:p@[::1]?cert=/cert\n\nhttp://d:1?cookie=/k\n',
  );
  const { nodes } = await load(
    `--bitcoind.rpchost a --bitcoind.rpchost b:1 --bitcoind.rpccookie /c --node-file ${file}`,
  );
  expect(nodes).toEqual([
    { kind: 'bitcoind', address: { host: 'a', port: 8332 }, auth: { cookieFile: '/c' } },
    { kind: 'bitcoind', address: { host: 'b', port: 1 }, auth: { cookieFile: '/c' } },
    { kind: 'bitcoind', address: { host: 'c', port: 80 }, auth: { user: 'u', password: 'a,@b' } },
    {
      kind: 'btcd',
      address: { host: '::1', port: 8334 },
      auth: { user: 'u', password: 'p' },
      certFile: '/cert',
    },
    { kind: 'bitcoind', address: { host: 'd', port: 1 }, auth: { cookieFile: '/k' } },
  ]);
});

test('a node URL alone replaces the default node, and needs credentials', async () => {
  const { load } = sandbox();
  expect((await load('--node http://u:p@a')).nodes).toHaveLength(1);
  await expect(load('--node http://a')).rejects.toThrow('--node: write http://USER:PASS@');
  await expect(load('--node http://u:p@a?cert=/c')).rejects.toThrow('?cert=FILE');
  await expect(load('--node http://a?cookiefile=/c')).rejects.toThrow('misspelling of cookie');
});

describe('a node elsewhere', () => {
  const at = (host, port) => ({ host, port });
  const login = (user, password) => ({ user, password });

  test.each([
    ['https://Node.example', { address: at('node.example', 443), isTls: true }],
    ['HTTPS://[::1]:80/', { address: at('::1', 80), isTls: true }],
    ['https://a/V2/Tok,en/?key=A%2Fb', { address: at('a', 443), isTls: true, path: '/V2/Tok,en/?key=A%2Fb' }],
    ['https://a?Token', { address: at('a', 443), isTls: true, path: '/?Token' }],
    ['https://u:p%40:,s@a:1', { address: at('a', 1), isTls: true, auth: login('u', 'p@:,s') }],
    ['https://Token@a', { address: at('a', 443), isTls: true, auth: login('Token', '') }],
    ['http://a/rpc', { address: at('a', 80), path: '/rpc' }],
    ['http://u:p@a', { address: at('a', 8332), auth: login('u', 'p') }],
  ])("%s is read alike by both options, and gets no local node's password", async (url, expected) => {
    const { write, load } = sandbox();
    write('.bitcoin/bitcoin.conf', 'rpcuser=local\nrpcpassword=local');
    for (const flag of ['--bitcoind.rpchost', '--node']) {
      expect((await load([flag, url])).nodes).toEqual([{ kind: 'bitcoind', ...expected }]);
    }
  });

  test('a list may mix addresses and URLs, and share a login, headers and a certificate', async () => {
    const { write, load } = sandbox();
    const { nodes } = await load([
      ...['--bitcoind.rpchost', 'a,http://b/,c,https://d/T,e:1', '--bitcoind.rpccookie', '/k'],
      ...['--bitcoind.rpcheader-file', write('h', '# ours\r\nX-Key : a,\u00a0b\r\nCF-Id:c\r\n')],
      ...['--bitcoind.rpccert', '/ca'],
    ]);
    expect(nodes.map(({ address, certFile, path }) => [address.host, address.port, certFile, path])).toEqual([
      ['a', 8332, undefined, undefined],
      ['b', 8332, undefined, undefined],
      ['c', 8332, undefined, undefined],
      ['d', 443, '/ca', '/T'],
      ['e', 1, undefined, undefined],
    ]);
    expect(nodes[3]).toMatchObject({
      auth: { cookieFile: '/k' },
      headers: { 'x-key': 'a, b', 'cf-id': 'c' },
    });
    await expect(load('--bitcoind.rpchost a --bitcoind.rpccert /ca')).rejects.toThrow('with https://');
  });

  test("a node URL's own query is not sent", async () => {
    const { nodes } = await sandbox().load('--node https://u:p@a?ca=/ca&key=K&header=X-Key:%20a+b=');
    expect(nodes).toMatchObject([
      { kind: 'bitcoind', certFile: '/ca', path: '/?key=K', headers: { 'x-key': 'a+b=' } },
    ]);
  });

  test('names keep their form, tell the nodes of one host apart in any order, and hold no token', async () => {
    const urls = ['https://a/one', 'https://a/two', 'https://a?header=k:one', 'https://a?header=k:two'];
    const names = async (list) => nodeNames((await sandbox().load(['--node', list.join(' ')])).nodes);
    const fronted = await names(urls);
    expect(new Set(fronted).size).toBe(4);
    expect(fronted).toEqual(urls.map(() => expect.stringMatching(/^bitcoind a:443 #[\da-f]{4}$/)));
    expect(await names(urls.toReversed())).toEqual(fronted.toReversed());
    expect(await names(['http://u:p@a', 'https://u:p@[::1]:1?cert=/c', 'http://v:q@a'])).toEqual([
      'bitcoind a:8332',
      'btcd [::1]:1',
      'bitcoind a:8332 (2)',
    ]);
  });
});

describe("Tor's proxy", () => {
  const NODES = [
    'http://u:p@abc.onion',
    'https://node.example',
    'http://u:p@node.example',
    'https://10.0.0.2',
  ];

  test.each([
    ['tor.socks=9150', 9150, [true, true, false, false]],
    ['tor.socks=socks5h://127.0.0.1:9150\ntor.active=1', 9150, [true, true, false, false]],
    ['tor.socks=9150\ntor.skip-proxy-for-clearnet-targets=1', 9150, [true, false, false, false]],
    ['tor.active=1', 9050, [true, false, false, false]],
  ])('with %j', async (text, port, proxied) => {
    const settings = await sandbox().loadFile(`${text}\nnode=${NODES.join(' ')}`);
    expect(settings.nodes.map(({ proxy }) => proxy !== undefined)).toEqual(proxied);
    expect(settings.proxy.socks).toEqual(loopback(port));
    expect(proxyFor('hooks.example', settings.alerts.proxy) !== undefined).toBe(proxied[1]);
    expect(proxyFor('peer.example', settings.proxy) !== undefined).toBe(!text.includes('skip'));
  });

  test('in an lnd.conf it takes tor.active, as it does for lnd', async () => {
    const { loadFile } = sandbox();
    expect((await loadFile('[Tor]\ntor.socks=9150', 'lnd.conf')).proxy).toBeUndefined();
    const active = await loadFile('[Tor]\ntor.socks=9150\ntor.active=1\ntor.streamisolation=1', 'lnd.conf');
    expect(active.proxy).toEqual({ socks: loopback(9150), isolatesStreams: true, skipsClearnet: false });
  });

  test.each([
    '--bitcoind.rpchost abc.onion',
    '--bitcoind.rpchost ABC.ONION.:1',
    '--btcd.rpchost abc.onion --btcd.rpcuser u --btcd.rpcpass p',
    '--node http://u:p@abc.onion',
    '--webhook-url http://abc.onion/hook',
    '--heartbeat-url https://www.ABC.onion.:1',
  ])('without it, %s is refused', async (flags) => {
    await expect(sandbox().load(flags)).rejects.toThrow('give --tor.socks');
  });
});
