import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bitcoinConfCases } from './bitcoin-conf-cases.js';
import { loopback, sandbox } from './support.js';

async function read(text, flags = '--network mainnet') {
  const { write, load } = sandbox();
  const { nodes, notices } = await load(`--bitcoind.config ${write('node.conf', text)} ${flags}`.trim());
  return { ...nodes[0], notices };
}

test.each(bitcoinConfCases(1, 2))('$name', async ({ text, files, host, port, login, notice }) => {
  const { home, write, load } = sandbox();
  for (const [name, content] of Object.entries({ ...files, 'bitcoin.conf': text })) write(name, content);
  const { nodes, notices } = await load('--network regtest --bitcoind.dir ~');
  const auth = Array.isArray(login)
    ? { user: login[0], password: login[1] }
    : { cookieFile: join(home, login) };
  expect(nodes).toEqual([{ kind: 'bitcoind', address: { host, port }, auth }]);
  expect(notices).toEqual(notice ? [expect.stringMatching(notice)] : []);
});

test.each([
  ['rpcallowip=::/0\nrpcbind=0.0.0.0', loopback(8332)],
  ['rpcallowip=::/0\nrpcbind=[::]:1', { host: '::1', port: 1 }],
  ['rpcallowip=::/0\nrpcbind=10.0.0.2\nrpcbind=::1', { host: '::1', port: 8332 }],
  ['rpcallowip=::/0\nrpcbind=10.0.0.2\nrpcconnect=10.0.0.3', { host: '10.0.0.2', port: 8332 }],
  ['rpcconnect=10.0.0.3:1', { host: '10.0.0.3', port: 1 }],
  ['rpcconnect=10.0.0.3:1\nrpcport=2', { host: '10.0.0.3', port: 2 }],
  ['rpcconnect=10.0.0.3\nserver=1', loopback(8332)],
])('with %j the node is at %j', async (text, address) => {
  expect(await read(text)).toMatchObject({ address, notices: [] });
});

test('a named file gives the address beside a login of our own, and rpchost beats it', async () => {
  const text = 'rpcauth=u:a$b\nrpcallowip=::/0\nrpcbind=10.0.0.2:1';
  expect(await read(text, '--bitcoind.rpcuser u --bitcoind.rpcpass p')).toMatchObject({
    address: { host: '10.0.0.2', port: 1 },
    auth: { user: 'u', password: 'p' },
  });
  expect((await read(text, '--bitcoind.rpchost a:2')).address).toEqual({ host: 'a', port: 2 });
});

test.each([
  ['rpcpassword=hun#ter2', /rpcpassword .* refuses a # in it/],
  ['rpcpassword=hunter2 # note', /read up to the #/],
  ['-rpcpassword=hunter2', /line 1 is ignored: bitcoind takes NAME=VALUE/],
  ['hunter2', /line 1 is ignored/],
  ['rpcport=70000', /not a number from 1 to 65535/],
  ['rpcallowip=::/0\nrpcbind=10.0.0.2:x', /rpcbind .* not HOST or HOST:PORT/],
  ['includeconf=absent.conf', /includeconf .* there is no .*absent.conf/],
  ['norpccookiefile=1', /turns the cookie off/],
  ['chain=signet', /is for signet, and the tower is on mainnet.*--network signet/],
  ['btc_rpc_password = "hunter2"', /looks like teosd's teos.toml. Give it with --config/],
])('%j is pointed out', async (text, notice) => {
  const { notices } = await read(text);
  expect(notices).toEqual([expect.stringMatching(notice)]);
  expect(notices[0]).not.toMatch(/hun.?ter2/);
});

test("the file's network must be the tower's, and never chooses it", async () => {
  await expect(read('testnet4=1', '')).rejects.toThrow('give --network testnet4');
  // To bitcoind, `true` is off.
  expect((await read('regtest=true\nsignet=1\nsignet=0', '')).notices).toEqual([]);
  expect((await read('signet=1\nrpcport=1', '--network signet')).notices).toEqual([
    expect.stringContaining('bitcoind wants it under [signet]'),
  ]);
});

test('a named file that is missing is pointed out', async () => {
  const { notices } = await sandbox().load('--bitcoind.config ~/absent.conf');
  expect(notices).toEqual([expect.stringContaining('there is no such file')]);
});
