import { join } from 'node:path';
import { Command } from 'commander';
import { describe, expect, test } from 'vitest';
import { describeSettings } from '../../src/config/describe.js';
import { addSettingOptions, loadSettings } from '../../src/config/load.js';
import { loopback, sandbox } from './support.js';

test('the defaults', async () => {
  const { home, load } = sandbox();
  expect(await load()).toEqual({
    network: 'mainnet',
    networkDir: join(home, '.bartizan/mainnet'),
    log: { level: 'info', format: 'auto' },
    database: { allowFsyncOff: false },
    nodes: [
      {
        kind: 'bitcoind',
        address: loopback(8332),
        auth: { cookieFile: expect.stringMatching(/itcoin\/\.cookie$/) },
      },
    ],
    peers: { mode: 'auto', named: [], isNodeNamed: false },
    externalAddresses: [],
    access: { allow: [], deny: [], retire: false, maxBytes: 200e9 },
    lnd: {
      listen: [{ host: '', port: 9911 }],
      handshakeTimeoutMs: 5000,
      readTimeoutMs: 15_000,
      writeTimeoutMs: 15_000,
      maxConnections: 8000,
      maxHandshakes: 4000,
      maxSessions: 1e6,
      maxUpdates: 65_535,
      sessionsPerMinute: 6000,
      heal: false,
    },
    teos: {
      slots: 10_000,
      durationBlocks: 4320,
      graceBlocks: 52_560,
      allowedUsers: [],
      maxUsers: 10_000,
      registrationsPerMinute: 600,
    },
    admin: { hosts: [] },
    alerts: { heartbeatIntervalMs: 60_000 },
    notices: [],
  });
});

describe('sources', () => {
  test('a flag beats a variable, which beats bartizan.conf in the data directory', async () => {
    const { write, load } = sandbox();
    write('.bartizan/bartizan.conf', 'max-sessions=1\nmax-updates=1\nmax-connections=1\nretire=1\nheal');
    const env = { BARTIZAN_MAX_SESSIONS: '2', BARTIZAN_MAX_UPDATES: '2\r', BARTIZAN_MAX_CONNECTIONS: '' };
    const { lnd, access } = await load('--max-sessions 3 --retire=false', env);
    expect(lnd).toMatchObject({ maxSessions: 3, maxUpdates: 2, maxConnections: 1, heal: true });
    expect(access.retire).toBe(false);
  });

  test('a list comes whole from the strongest source, under either spelling', async () => {
    const { write, load } = sandbox();
    write('.bartizan/bartizan.conf', 'listen=:1\nwatchtower.listen=2\nlisten=:1');
    const listen = async (...args) => (await load(...args)).lnd.listen;
    expect(await listen()).toEqual([{ host: '', port: 1 }, loopback(2)]);
    expect(await listen([], { BARTIZAN_LISTEN: '127.0.0.1:3, [::1]' })).toEqual([
      loopback(3),
      { host: '::1', port: 9911 },
    ]);
    expect(await listen('--watchtower.listen 4 --listen 127.0.0.1:5')).toEqual(
      expect.arrayContaining([loopback(4), loopback(5)]),
    );
  });

  test("the network may be named in lnd's way, but only once in a source", async () => {
    const { load } = sandbox();
    expect((await load('--bitcoin.signet', { BARTIZAN_NETWORK: 'regtest' })).network).toBe('signet');
    expect((await load('--network Regtest', { BARTIZAN_BITCOIN_SIGNET: '1' })).network).toBe('regtest');
    await expect(load('--bitcoin.signet --network regtest')).rejects.toThrow('choose one network');
    await expect(load('--bitcoin.signet --bitcoin.mainnet')).rejects.toThrow('choose one network');
  });

  test('a misspelt flag or variable is named, with the nearest match', async () => {
    const { load } = sandbox();
    await expect(load('--max-sesions 5')).rejects.toThrow("'--max-sesions'. Did you mean --max-sessions?");
    await expect(load([], { BARTIZAN_NETWROK: 'signet' })).rejects.toThrow(
      'BARTIZAN_NETWROK. Did you mean BARTIZAN_NETWORK?',
    );
    const { notices } = await load([], { BARTIZAN_IMAGE_TAG: 'x', BARTIZAN_PORT_9911_TCP: 'x' });
    expect(notices).toEqual([expect.stringContaining('BARTIZAN_IMAGE_TAG')]);
  });

  test("a tool takes serve's flags, shows few, and keeps its own", async () => {
    const tool = addSettingOptions(new Command().argument('<name>').option('--node <id>'), 'tool').option(
      '--max-bytes <size>',
    );
    tool.parse('--bitcoin.regtest alice --max-bytes 5 --node 7 --listen :1'.split(' '), { from: 'user' });
    const settings = await loadSettings(tool, { HOME: sandbox().home });
    expect(tool.args).toEqual(['alice']);
    expect(settings).toMatchObject({ network: 'regtest', access: { maxBytes: 200e9 } });
    expect(tool.helpInformation()).toContain('--database-url');
    expect(tool.helpInformation()).not.toContain('--listen');
  });
});

test.each([
  ['--network moon', '--network: "moon" is not one of mainnet'],
  ['--listen a:b', '--listen: "a:b" is not an address'],
  ['--listen :70000', 'above 65535'],
  ['--max-updates 65536', 'from 1 to 65535'],
  ['--max-connections 1.5', 'whole number'],
  ['--heartbeat-interval 0s', 'between 1ms and 24d'],
  ['--handshake-timeout 30d', 'between 1ms and 24d'],
  ['--watchtower.readtimeout 15', 'with a unit'],
  ['--retire maybe', 'true or false'],
  ['--allow 10.0.0.0/33', '--allow: "10.0.0.0/33"'],
  ['--teos-allow-user 02ab', '66 hex digits'],
  ['--externalip 0.0.0.0', 'clients can dial'],
  ['--externalip abcdefghijklmnop.onion', 'v3 onion'],
  ['--externalip 203.0.113.777', 'four numbers from 0 to 255'],
  ['--externalip 203.0.113:9911', 'four numbers from 0 to 255'],
  ['--externalip 203.0.113.7.9911', 'four numbers from 0 to 255'],
  ['--externalip 203.0.113.010', 'four numbers from 0 to 255'],
  ['--externalip 203.0.113.7.', 'four numbers from 0 to 255'],
  ['--externalip 0xcb007107', 'four numbers from 0 to 255'],
  ['--watchtower.externalip 303.0.113.7', 'four numbers from 0 to 255'],
  ['--listen 127.0.0.256:1', 'four numbers from 0 to 255'],
  ['--bitcoind.rpchost 10.0.0.300', 'four numbers from 0 to 255'],
  ['--externalip tower..example.org', 'not a host name'],
  ['--externalip tower-.example.org', 'not a host name'],
  ['--externalip 255.255.255.255', 'clients can dial'],
  ['--externalip [0::0]', 'clients can dial'],
  ['--teos-listen true', 'no switch'],
  ['--tor.socks abc.onion:9050', 'reached without Tor'],
  ['--tor.active --tor.socks 9051', 'tor.socks and tor.control are the same'],
  ['--datadir=', '--datadir has an empty value'],
  ['--config /nowhere/x.conf', 'cannot read /nowhere/x.conf: there is no such file'],
  ['--tor.control a:b', '--tor.control: "a:b" is not an address'],
])('%s is refused', async (flags, message) => {
  await expect(sandbox().load(flags)).rejects.toThrow(message);
});

const ONION = 'pg6mmjiyjmcrsslvykfwnntlaru7p5svn6y2ymmju6nubxndf4pscryd.onion';

test.each([
  ['--max-bytes 500', /max-bytes allows only 500 bytes.*500MB/],
  ['--max-bytes 0', /only 0 bytes/],
  ['--max-bytes 200000', /only 200 kB/],
  ['--max-sessions 0', /admits no session/],
  ['--teos-max-users 0', /admits no user/],
  ['--teos-listen 1', /--teos-listen is no switch/],
  [`--externalip ${ONION.replace('pg6', 'pg7')}`, /fails its checksum/],
  ['--node http://u:p@203.0.113.5', /203.0.113.5:8332 is called without TLS/],
])('%s is allowed, with a warning', async (flags, message) => {
  expect((await sandbox().load(flags)).notices).toEqual([expect.stringMatching(message)]);
});

test.each([
  '--max-bytes 500MB',
  '--max-bytes 5000000000',
  `--externalip ${ONION},tower.example.org.,1tower,203.0.113.7,[2001:db8::1]:1`,
  '--listen 127.1:1 --node http://u:p@10.0.0.2 --node http://u:p@umbrel.local',
])('%s gets no warning', async (flags) => {
  expect((await sandbox().load(flags)).notices).toEqual([]);
});

describe('the admin server is never public', () => {
  test.each([
    ['9000', '127.0.0.1'],
    [':9000', '127.0.0.1'],
    ['localhost:9000', '127.0.0.1'],
    ['[::1]:9000', '::1'],
    ['0.0.0.0:9000', '0.0.0.0'],
    ['192.168.1.5:9000', '192.168.1.5'],
    ['[fd00::1]:9000', 'fd00::1'],
  ])('%s binds %s', async (text, host) => {
    expect((await sandbox().load(['--admin-listen', text])).admin.listen).toEqual({ host, port: 9000 });
  });

  test.each(['203.0.113.5', '172.32.0.1:1', '[2001:db8::1]:1', '::ffff:203.0.113.5', 'example.org'])(
    '%s is refused',
    async (text) => {
      await expect(sandbox().load(['--admin-listen', text])).rejects.toThrow('never public');
    },
  );

  test('a client port is refused, but port 0 is no port', async () => {
    const { load } = sandbox();
    await expect(load('--admin-listen 9911')).rejects.toThrow('needs its own');
    await expect(load('--admin-listen 9814 --teos-listen 10.0.0.1')).rejects.toThrow('needs its own');
    expect((await load('--admin-listen 0 --listen :0')).admin.listen).toEqual(loopback(0));
  });
});

describe('secrets', () => {
  test('come from files, by the same precedence', async () => {
    const { write, load } = sandbox();
    const file = write('secret', Buffer.from('\ufeffp#ss; wörd\r\n', 'utf16le'));
    const secret = async (...args) => (await load(...args)).alerts.webhookSecret;
    expect(await secret(['--webhook-secret-file', file], { BARTIZAN_WEBHOOK_SECRET: 'weaker' })).toBe(
      'p#ss; wörd',
    );
    expect(await secret('--webhook-secret stronger', { BARTIZAN_WEBHOOK_SECRET_FILE: '/nowhere' })).toBe(
      'stronger',
    );
    await expect(secret(['--webhook-secret-file', file, '--webhook-secret', 'x'])).rejects.toThrow(
      'not both',
    );
    await expect(secret(['--webhook-secret-file', write('empty', '\n')])).rejects.toThrow('is empty');
    await expect(secret(['--webhook-secret-file', write('two', 'a\nb')])).rejects.toThrow('one line');
  });

  test('are in no error', async () => {
    const { load, loadFile } = sandbox();
    const attempts = [
      ...[
        '--bitcoind.rpcpas=hunter2',
        "--bitcoind.rpcpas=a'hunter2",
        '--bitcoind.rpcpass hunter2',
        '--bitcoind.rpchost user:hunter2@host:1',
        '--database-url mysql://user:hunter2@host',
        '--webhook-url http://user:hunter2#@host',
        '--database-url-file postgres://user:hunter2@host',
        '--webhook-url hunter2',
        '--node http://user:hunter2%@host',
        '--node http://user:1/hunter2@host',
        '--node https://host/hunter2#',
        '--node https://host/?header=hunter2',
        '--node https://abc.onion/hunter2',
        '--bitcoind.rpchost host/hunter2',
        '--bitcoind.rpchost host?hunter2',
        '--bitcoind.rpchost ftp://host/hunter2',
        '--bitcoind.rpchost https://host:99999/hunter2',
        '--bitcoind.rpchost https://host/hunter2é',
        '--bitcoind.rpchost https://hunter2:1/a@host',
        '--bitcoind.rpchost-file https://host/hunter2',
        '--bitcoind.rpcheader hunter2',
        '--bitcoind.rpcheader a:hunter2é',
        '--bitcoind.rpcheader a:hunter2 --bitcoind.rpcheader A:hunter22',
        '--btcd.rpcuser u --btcd.rpcpass p --btcd.rpchost https://host/hunter2',
        '--tor.socks socks5://user:hunter2@host',
        '--webhook-url http://abc.onion/hunter2',
      ].map((flags) => () => load(flags)),
      ...['tor.pasword=hunter2', 'tor.password hunter2', 'tor.password="hunter2', 'hunter2', 'hunter2=='].map(
        (line) => () => loadFile(line),
      ),
      () => load([], { BARTIZAN_TOR_PASWORD: 'hunter2' }),
    ];
    for (const attempt of attempts) {
      const error = await attempt().catch((thrown) => thrown);
      expect(error).toBeInstanceOf(Error);
      expect(error.message).not.toContain('hunter2');
    }
  });

  test('are not in the description', async () => {
    const settings = await sandbox().load(
      '--bitcoind.rpcuser u --bitcoind.rpcpass hunter2 --node http://u:hunter2@b --webhook-secret hunter2 ' +
        '--database-url postgres://u:hunter2@db/x?password=hunter2 --webhook-url https://hook/hunter2 ' +
        '--node https://hunter2@c/hunter2?key=hunter2&header=hunter2:hunter2 --bitcoind.rpcheader a:hunter2 ' +
        '--heartbeat-url http://hunter2:1/2@beat --tor.active --tor.v3 --tor.password hunter2',
    );
    const described = describeSettings(settings);
    expect(JSON.stringify(described)).not.toContain('hunter2');
    expect(described).toMatchObject({ 'database-url': 'postgres://db/(hidden)', 'tor.password': '(hidden)' });
  });
});

test.each([
  [
    'postgresql://u:hunter2@a:5432,b:5433/x?target_session_attrs=read-write',
    'postgresql://a:5432,b:5433/(hidden)',
  ],
  ['postgres://u:hunter2@[::1]:1,[::2]/x', 'postgres://[::1]:1,[::2]/(hidden)'],
  ['postgresql:///x?host=/dir&password=hunter2', 'postgresql:///(hidden)'],
  ['postgresql://u:hunter2@/x', 'postgresql:///(hidden)'],
  ['postgresql://u:hunter2@:5433', 'postgresql://:5433/(hidden)'],
  ['postgresql://u:hunter2@%2Frun%2Fpostgresql/x', 'postgresql://%2Frun%2Fpostgresql/(hidden)'],
  ['postgresql://?sslpassword=hunter2', 'postgresql:///(hidden)'],
  ['postgresql://', 'postgresql:///(hidden)'],
  ['postgres://u:hunter2#@db', '(hidden)'],
  ['postgres://u:a@hunter2@db', '(hidden)'],
  ['postgres://hunter2:1/a@db', '(hidden)'],
  ['postgres://db?password=a@hunter2', '(hidden)'],
  ['postgres://u:hunter2', '(hidden)'],
])('the database URL %s is passed on whole, and shown as %s', async (url, shown) => {
  const settings = await sandbox().load(['--database-url', url]);
  expect(settings.database.url).toBe(url);
  expect(describeSettings(settings)['database-url']).toBe(shown);
});
