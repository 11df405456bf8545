import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { iniValue } from '../../src/config/ini.js';
import { loopback, sandbox } from './support.js';

const OURS = `network=regtest
datadir=/data
listen=127.0.0.1:1
externalip=tower.example.org
bitcoind.rpcuser=Üser
bitcoind.rpcpass=p#ss;Word=
watchtower.readtimeout=1m30s
retire=true
`;

const LND = `[Application Options]
alias=Café # 1
listen=0.0.0.0:9735
externalip=203.0.113.1:9735
datadir=/lnd/data
rpclisten=localhost:10009
an-option-of-next-year=1

[Bitcoin]
bitcoin.active=1
bitcoin.mainnet=false
bitcoin.signet=1
bitcoin.node=bitcoind

[Btcd]
btcd.rpcuser=btcd
btcd.rpcpass=other

[Bitcoind]
bitcoind.rpchost=node
bitcoind.rpcuser=lnd
bitcoind.rpcpass=#p;a #ss
bitcoind.zmqpubrawblock=tcp://127.0.0.1:28332

[ltcd]
ltcd.rpchost=elsewhere

[prometheus]
prometheus.listen=0.0.0.0:8989

[watchtower]
watchtower.active=true
watchtower.listen=9913
watchtower.listen=[::1]:9914
watchtower.externalip=203.0.113.2
watchtower.readtimeout=0s
watchtower.writetimeout=1m
`;

describe('our own file', () => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const eachLine = (rewrite) => OURS.replace(/^(.*?)=(.*)$/gm, (_, key, value) => rewrite(key, value));

  test.each(
    Object.entries({
      nothing: OURS,
      'a byte-order mark': `\ufeff${OURS}`,
      CRLF: OURS.replaceAll('\n', '\r\n'),
      CR: OURS.replaceAll('\n', '\r'),
      'UTF-16LE': utf16(`\ufeff${OURS.replaceAll('\n', '\r\n')}`),
      'UTF-16BE': utf16(`\ufeff${OURS}`).swap16(),
      'unmarked UTF-16LE': utf16(OURS),
      'unmarked UTF-16BE': utf16(OURS).swap16(),
      'upper case': eachLine(
        (key, value) => `${key.toUpperCase()}=${/rpc|datadir/.test(key) ? value : value.toUpperCase()}`,
      ),
      spaces: eachLine((key, value) => `\t${key}\u00a0= ${value}  `),
      'double quotes': eachLine((key, value) => `${key}="${value}" #note`),
      'single quotes': eachLine((key, value) => `${key} = '${value}'`),
      comments: eachLine((key, value) => `; a\n# b\n${key}=${value} ; c`),
      sections: OURS.replace('bitcoind.rpcuser', '[Bitcoind] ; node\nrpcuser').replace(
        'retire',
        '[bartizan]\nretire',
      ),
    }),
  )('reads the same with %s', async (_, content) => {
    expect(await sandbox().loadFile(content)).toMatchObject({
      networkDir: '/data/regtest',
      externalAddresses: [{ host: 'tower.example.org', port: 9911 }],
      nodes: [{ auth: { user: 'Üser', password: 'p#ss;Word=' } }],
      lnd: { listen: [loopback(1)], readTimeoutMs: 90_000 },
      access: { retire: true },
    });
  });

  test('any password can be quoted', () => {
    fc.assert(
      fc.property(fc.string(), (password) => {
        expect(iniValue(`"${password.replace(/["\\]/g, '\\$&')}" # note`, true)).toBe(password);
      }),
      { seed: 9911 },
    );
  });

  test('paths start at the file, and a repeated option is pointed out', async () => {
    const { home, loadFile } = sandbox();
    const { networkDir, notices } = await loadFile('datadir=/a\ndatadir=data', 'etc/my.conf');
    expect(networkDir).toBe(join(home, 'etc/data/mainnet'));
    expect(notices).toEqual([expect.stringContaining('line 2) replaces the one on line 1')]);
  });

  test.each(['db.url=postgres://db', 'debuglevel=debug', '[Application Options]\nlisten=:1'])(
    'bartizan.conf stays ours, and refuses %j',
    async (text) => {
      await expect(sandbox().loadFile(text, 'bartizan.conf')).rejects.toThrow('is not an option of');
    },
  );

  test('Tor is the only way in when every listener is on loopback', async () => {
    const isOnly = async (text) =>
      (await sandbox().loadFile(`tor.active=1\ntor.v3=1\nlisten=127.0.0.1\n${text}`)).tor.isOnlyWayIn;
    expect(await Promise.all(['', 'listen=:1', 'teos-listen=:1', 'externalip=a'].map(isOnly))).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });

  test('an empty value or file is pointed out', async () => {
    const { loadFile } = sandbox();
    expect((await loadFile('network=')).notices).toEqual([expect.stringContaining('line 1) has no value')]);
    expect((await loadFile('\r\n')).notices).toEqual([expect.stringContaining('my.conf is empty')]);
  });

  test.each([
    ['\nnetwrok=signet', 'line 2: unknown option netwrok. Did you mean network?'],
    ['bitcoind.rpcpassword=x', 'Did you mean bitcoind.rpcpass?'],
    ['[tor]\ncontrl=1', 'Did you mean tor.control?'],
    ['[admin]\nallow=10.0.0.0/8', 'allow is not an option of [admin]'],
    ['[signet]\nretire=1', 'cannot limit options to a network'],
    ['frobnicate=1', 'unknown option frobnicate'],
    ['network: signet', 'line 1: expected NAME=VALUE'],
    ['[tor\n', 'line 1: expected NAME=VALUE'],
    ['network', 'write network=NAME'],
    ['max-bytes=lots', 'line 1): "lots" is not a size'],
    ['config=other.conf', 'cannot name another'],
    [Buffer.from('tor.password=é', 'latin1'), 'save the file as UTF-8'],
  ])('%j is refused', async (content, message) => {
    await expect(sandbox().loadFile(content)).rejects.toThrow(message);
  });
});

describe('an lnd.conf', () => {
  test.each([
    ['as it stands', LND],
    ['without headings', LND.replace(/^\[.*\]$/gm, '')],
    ['in a legacy code page', Buffer.from(LND, 'latin1')],
  ])("%s gives the tower's options and none of the node's", async (_, content) => {
    const { home, loadFile } = sandbox();
    const settings = await loadFile(content);
    expect(settings).toMatchObject({
      networkDir: join(home, '.bartizan/signet'),
      externalAddresses: [{ host: '203.0.113.2', port: 9911 }],
      nodes: [{ kind: 'bitcoind', address: { host: 'node', port: 38332 }, auth: { password: '#p;a #ss' } }],
      lnd: {
        listen: [loopback(9913), { host: '::1', port: 9914 }],
        readTimeoutMs: 15_000,
        writeTimeoutMs: 60_000,
      },
    });
    expect(settings.notices.at(-1)).toContain('left to the Lightning node: listen, externalip, datadir');
  });

  test.each([
    ['lnd.conf', '', 9911],
    ['my.conf', 'bitcoin.regtest=1', 9911],
    ['my.conf', 'wtclient.active=1', 9911],
    ['my.conf', '[Application Options]', 9911],
    ['bartizan.conf', 'bitcoin.regtest=1', 9735],
    ['my.conf', 'bitcoin.regtest=1\nmax-sessions=5', 9735],
    ['lnd.conf', '[bartizan]', 9735],
  ])('%s with %j and listen=:9735 listens on %d', async (name, text, port) => {
    const { lnd } = await sandbox().loadFile(`${text}\nlisten=:9735`, name);
    expect(lnd.listen).toEqual([{ host: '', port }]);
  });

  test('bitcoin.node picks a section, and a flag beats it', async () => {
    const { write, load } = sandbox();
    const kinds = async (node, ...flags) => {
      const path = write('lnd.conf', LND.replace('node=bitcoind', `node=${node}`));
      return (await load(['--config', path, ...flags])).nodes.map(({ kind }) => kind);
    };
    expect(await kinds('btcd')).toEqual(['btcd']);
    expect(await kinds('btcd', '--bitcoind.rpchost', 'a')).toEqual(['bitcoind']);
    expect(await kinds('bitcoind', '--bitcoin.node', 'btcd')).toEqual(['btcd']);
    const none = await load(['--config', write('lnd.conf', 'bitcoin.node=nochainbackend')]);
    expect(none.notices).toEqual([expect.stringContaining('needs a node or peers')]);
  });

  test('a misspelt option of ours is still named', async () => {
    const { loadFile } = sandbox();
    await expect(loadFile(`${LND}watchtower.extrnalip=a`)).rejects.toThrow(
      'Did you mean watchtower.externalip?',
    );
    await expect(loadFile(`${LND}admin-listn=1`)).rejects.toThrow('Did you mean admin-listen?');
  });

  test('variables are filled in as lnd does, but not in our own file', async () => {
    const { loadFile } = sandbox();
    const text = 'bitcoind.rpcuser=${WHO:-lnd}\nbitcoind.rpcpass=$PASS';
    expect((await loadFile(text, 'lnd.conf', { PASS: 'p' })).nodes[0].auth).toEqual({
      user: 'lnd',
      password: 'p',
    });
    expect((await loadFile(text, 'my.conf', { PASS: 'p' })).nodes[0].auth.password).toBe('$PASS');
    await expect(loadFile(text, 'lnd.conf')).rejects.toThrow('variable that is not set');
    const { nodes } = await loadFile('bitcoind.rpccookie=$DISK/.cookie', 'lnd.conf', { DISK: '/d' });
    expect(nodes[0].auth).toEqual({ cookieFile: '/d/.cookie' });
  });

  test("lnd's onion key is a source to copy, never our key file", async () => {
    const { home, load, loadFile } = sandbox();
    const tor = async (text) => (await loadFile(`tor.active=1\ntor.v3=1\n${text}`, 'lnd/lnd.conf')).tor;
    const keyFile = join(home, '.bartizan/mainnet/onion.key');
    for (const [text, lndKeyFile] of [
      ['', join(home, 'lnd/data/watchtower/v3_onion_private_key')],
      ['datadir=/d', '/d/watchtower/v3_onion_private_key'],
      ['watchtower.towerdir=/t', '/t/v3_onion_private_key'],
      ['tor.watchtowerkeypath=/k', '/k'],
    ]) {
      expect(await tor(text)).toEqual({ control: loopback(9051), keyFile, lndKeyFile, isOnlyWayIn: false });
    }
    expect((await load('--tor.active --tor.v3 --tor.watchtowerkeypath /k')).tor.keyFile).toBe('/k');
    expect(await load('--tor.active')).toMatchObject({
      tor: undefined,
      notices: [expect.stringContaining('tor.v3')],
    });
  });
});
