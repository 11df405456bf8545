// A stock Core Lightning on regtest and loopback, in developer mode so that it can be made to cheat.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, peerDirectory, startDaemon, waitFor } from './daemon.js';
import { programPath, runProgram } from './programs.js';

export const LIGHTNING_PROGRAMS = ['bitcoind', 'bitcoin-cli', 'lightningd', 'lightning-cli'];

/** `node` comes from startBitcoind, with a password. */
export async function startLightningd(node, { args = [] } = {}) {
  const directory = peerDirectory('lightningd');
  const address = `127.0.0.1:${await freePort()}`;
  const access = [`--lightning-dir=${directory}`, '--network=regtest'];
  const cli = async (...words) =>
    JSON.parse(
      await runProgram(programPath('lightning-cli'), [...access, '-J', '-N', 'none', ...words.map(String)]),
    );
  const { user, password } = node.settings.auth;
  const daemon = await startDaemon({
    path: programPath('lightningd'),
    directory,
    args: [
      ...[...access, '--disable-dns', `--bind-addr=${address}`, '--developer', '--dev-bitcoind-poll=1'],
      ...[`--bitcoin-cli=${programPath('bitcoin-cli')}`, '--bitcoin-rpcconnect=127.0.0.1'],
      ...[`--bitcoin-rpcport=${node.port}`, `--bitcoin-rpcuser=${user}`, `--bitcoin-rpcpassword=${password}`],
      ...['--funding-confirms=1', '--force-feerates=2500', '--dev-no-reconnect', ...args],
    ],
    isReady: async () => !('warning_lightningd_sync' in (await cli('getinfo'))),
  });
  return {
    ...daemon,
    cli,
    address,
    networkDirectory: join(directory, 'regtest'),
    id: (await cli('getinfo')).id,
    /** Of the child whose command line has this word. Linux only. */
    pluginPid: (word) =>
      readFileSync(`/proc/${daemon.pid()}/task/${daemon.pid()}/children`, 'utf8')
        .trim()
        .split(' ')
        .map(Number)
        .find((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(word)),
    synced: () =>
      waitFor(
        'lightningd to reach the tip',
        async () => (await cli('getinfo')).blockheight === (await node.rpc('getblockcount')),
      ),
  };
}

/** `funder` mines its own coins and opens a channel of 1,000,000 sat to `peer`. */
export async function openLightningChannel(node, funder, peer) {
  await node.mine(1, (await funder.cli('newaddr', 'bech32')).bech32);
  await node.mine(100);
  await Promise.all([funder.synced(), peer.synced()]);
  await funder.cli('connect', `${peer.id}@${peer.address}`);
  await funder.cli('fundchannel', peer.id, 1_000_000);
  await node.mine(1);
  for (const each of [funder, peer]) {
    await waitFor(
      'the channel',
      async () => (await each.cli('listpeerchannels')).channels[0].state === 'CHANNELD_NORMAL',
    );
  }
}

/** Resolves once both sides have revoked the states before the payment. */
export async function payLightning(payer, payee, satoshis) {
  const { bolt11 } = await payee.cli('invoice', 1000 * satoshis, crypto.randomUUID(), 'test');
  await waitFor('the payment', () => payer.cli('xpay', bolt11));
  for (const each of [payer, payee])
    await waitFor(
      'the HTLC to end',
      async () => (await each.cli('listpeerchannels')).channels[0].htlcs.length === 0,
    );
}
