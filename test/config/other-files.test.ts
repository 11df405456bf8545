// The config files of other programs, given with --config.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loopback, sandbox } from './support.js';

const sample = (name) => readFileSync(new URL(`samples/${name}`, import.meta.url), 'utf8');
const savedOnWindows = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
const forms = (name) => [
  [name, sample(name)],
  ['copy.txt', sample(name)],
  ['windows.txt', savedOnWindows(sample(name))],
];

describe('a lit.conf', () => {
  test.each(forms('lit.conf'))(
    "as %s gives the tower's options and none of the others",
    async (name, text) => {
      const settings = await sandbox().loadFile(text, name);
      expect(settings).toMatchObject({
        network: 'regtest',
        nodes: [{ address: loopback(18501), auth: { user: 'heron', password: 'made-up-heron-password' } }],
        lnd: { listen: [loopback(9921)] },
        externalAddresses: [{ host: '203.0.113.21', port: 9921 }],
        notices: [expect.stringMatching(/lit.conf, so .* Lightning node: listen, externalip/)],
      });
    },
  );

  test("its other programs' options are passed over, and lnd's folder is not its own", async () => {
    const { home, loadFile } = sandbox();
    const text = `lit-dir=/lit\nconfigfile=/c\nfaraday.bitcoin.host=x\nfaraday.bitcoin.user=x\nloop.datadir=/l
      remote.lnd.rpcserver=x\nautopilot.disable=true\ntaproot-assets.network=x\nlnd.bitcoin.signet=1
      lnd.tor.active=1\nlnd.tor.v3=1`;
    expect(await loadFile(text, '.lit/lit.conf')).toMatchObject({
      networkDir: join(home, '.bartizan/signet'),
      tor: { lndKeyFile: join(home, '.lnd/data/watchtower/v3_onion_private_key') },
      notices: [],
    });
    await expect(loadFile('lnd.watchtower.extrnalip=a')).rejects.toThrow(
      'Did you mean watchtower.externalip?',
    );
  });

  test("for a remote lnd, it sends the operator to that lnd's file", async () => {
    const { notices } = await sandbox().loadFile('lnd-mode=remote\nremote.lnd.rpcserver=a:10009');
    expect(notices).toEqual([expect.stringContaining('give its lnd.conf with --config')]);
  });
});

describe('a teos.toml', () => {
  test.each(forms('teos.toml'))('as %s gives the node and the teos listener', async (name, text) => {
    expect(await sandbox().loadFile(text, name)).toMatchObject({
      network: 'regtest',
      nodes: [{ address: loopback(18502), auth: { user: 'otter', password: 'made-up-otter-password' } }],
      teos: { listen: loopback(9824), slots: 2500, durationBlocks: 1008 },
      admin: { listen: undefined },
      notices: [],
    });
  });

  test("teosd's defaults, its cookie, its Tor and TOML's own spellings", async () => {
    const { home, loadFile } = sandbox();
    const text = String.raw`btc_network = 'test'
      btc_rpc_cookie = "~/\u0063ookie" # note
      btc_rpc_user = ""
      btc_rpc_connect = "::1"
      btc_rpc_port${'\u00a0'}= 0
      expiry_delta = 1_000
      tor_support = true
      tor_control_port = 9151
      subscription_slot = 5`;
    expect(await loadFile(text, 'teos.toml')).toMatchObject({
      nodes: [{ address: { host: '::1', port: 18332 }, auth: { cookieFile: join(home, 'cookie') } }],
      teos: { listen: loopback(9814), graceBlocks: 1000 },
      tor: { control: loopback(9151) },
      notices: [
        expect.stringMatching(/subscription_slot .*line 9.* ignored/),
        expect.stringContaining('new address'),
      ],
    });
  });

  test.each([
    ['api_port = 1\nbtc_rpc_password = hunter2', /line 2 is not TOML/],
    ['api_port = 99999\nbtc_rpc_password = "hunter2"', /api_port .*line 1.* from 0 to 65535/],
    ['btc_rpc_password = ["hunter2"]', /write one text/],
  ])('%j is refused, and not quoted', async (text, message) => {
    const error = await sandbox()
      .loadFile(text)
      .catch((thrown) => thrown);
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('hunter2');
  });
});

test('the bitcoin.conf that --config refuses is read by the flag that it names', async () => {
  const { write, load } = sandbox();
  for (const [name, text] of forms('bitcoin.conf')) {
    const path = write(name, text);
    await expect(load(['--config', path])).rejects.toThrow(/Core's bitcoin.conf.*--bitcoind.config/);
    expect(await load(['--bitcoind.config', path, '--network', 'regtest'])).toMatchObject({
      nodes: [{ address: loopback(18503), auth: { user: 'badger', password: 'made-up-badger-password' } }],
      lnd: { listen: [{ host: '', port: 9911 }] },
      notices: [],
    });
  }
});

test.each([
  ['bitcoin.conf', 'datadir=/blocks\nmaxconnections=40\nexternalip=203.0.113.1', '--bitcoind.config'],
  ['node.conf', 'listen=1\ntorcontrol=127.0.0.1:9051', '--bitcoind.config'],
  ['node.conf', 'listen=0', '--bitcoind.config'],
  ['node.conf', 'main.rpcport=1', '--bitcoind.config'],
  ['node.conf', '[Application Options]\nrpcuser=u\nrpcpass=p\nrpclisten=:1\nlisten=:2', '--btcd.dir'],
  ['config', 'alias=a\nnetwork=bitcoin\nlog-level=debug\nbitcoin-rpcuser=u', "Core Lightning's"],
  ['my.conf', 'max-sessions=5\nrpcuser=u', 'Did you mean bitcoind.rpcuser?'],
])('%s with %j is refused, naming %s', async (name, text, message) => {
  await expect(sandbox().loadFile(text, name)).rejects.toThrow(message);
});
