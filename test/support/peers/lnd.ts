// A stock lnd on regtest and loopback: a plain node, a tower's client, or lnd's own tower.
import { join } from 'node:path';
import { freePort, peerDirectory, startDaemon, waitFor } from './daemon.js';
import { programPath, runProgram } from './programs.js';

/**
 * `node` comes from startBitcoind or startBtcd. `wtclient` and `tower` need an lnd and an lncli built with the
 * tags wtclientrpc and watchtowerrpc. A tower has `towerUri` and `towerDatabase`.
 */
export async function startLnd(node, { wtclient = false, tower = false, args = [] } = {}) {
  const [path, lncli] = [programPath('lnd'), programPath('lncli')];
  // lnd waits for a recent block, and the genesis block is not one.
  if ((await node.rpc('getblockcount')) === 0) await node.mine(1);
  const directory = peerDirectory('lnd');
  const [rpcAddress, address, towerAddress] = await Promise.all(
    [1, 2, 3].map(async () => `127.0.0.1:${await freePort()}`),
  );
  const access = [`--lnddir=${directory}`, '--network=regtest', `--rpcserver=${rpcAddress}`];
  /** Runs lncli, and parses the answer if it is JSON. */
  const cli = async (...words) => {
    const output = await runProgram(lncli, [...access, ...words.map(String)]);
    return output.startsWith('{') ? JSON.parse(output) : output;
  };
  const polling = ['rpcpolling', 'blockpollinginterval=200ms', 'txpollinginterval=200ms'];
  const daemon = await startDaemon({
    path,
    directory,
    args: [
      ...[`--lnddir=${directory}`, '--noseedbackup', '--nobootstrap', '--norest', '--tlsdisableautofill'],
      ...[`--rpclisten=${rpcAddress}`, `--listen=${address}`, '--protocol.simple-taproot-chans'],
      ...['--bitcoin.regtest', `--bitcoin.node=${node.kind}`, ...node.flags],
      ...(node.kind === 'bitcoind' ? polling.map((flag) => `--bitcoind.${flag}`) : []),
      ...(wtclient ? ['--wtclient.active'] : []),
      ...(tower ? ['--watchtower.active', `--watchtower.listen=${towerAddress}`] : []),
      ...['--accept-keysend', '--maxpendingchannels=10', '--db.batch-commit-interval=10ms', ...args],
    ],
    isReady: async () => (await cli('state')).state === 'SERVER_ACTIVE',
  });
  try {
    return {
      ...daemon,
      cli,
      address,
      pubkey: (await cli('getinfo')).identity_pubkey,
      towerUri: tower ? `${(await cli('tower', 'info')).pubkey}@${towerAddress}` : undefined,
      towerDatabase: join(directory, 'data/watchtower/bitcoin/regtest/watchtower.db'),
      /** Resolves when lnd has read the node's best block. */
      synced: () =>
        waitFor('lnd to reach the tip', async () => {
          const info = await cli('getinfo');
          return info.synced_to_chain && info.block_hash === (await node.rpc('getbestblockhash'));
        }),
    };
  } catch (error) {
    await daemon.close();
    throw error;
  }
}
