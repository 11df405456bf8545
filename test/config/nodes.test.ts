import { join } from 'node:path';
import { expect, test } from 'vitest';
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
  write('d/btcd.conf', '[Application Options]\n; rpcuser=no\nrpcuser="u="\nrpcpass=p#q=');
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
  await expect(load('--node https://u:p@a')).rejects.toThrow('?cert=FILE');
});
