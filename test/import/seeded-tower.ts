// lnd's own tower with a seed that the test knows. The other tests' lnd makes its wallet without one.
import { join } from 'node:path';
import { freePort, peerDirectory, startDaemon, waitFor } from '../support/peers/daemon.js';
import { forThisTest } from '../support/peers/in-test.js';
import { programPath } from '../support/peers/programs.js';

const base64 = (text) => Buffer.from(text).toString('base64');

/** `node` is a bitcoind with at least one block. */
export async function seededTower(node, { words, passphrase }) {
  const directory = peerDirectory('lnd');
  const [rest, rpc, address] = await Promise.all([1, 2, 3].map(async () => `127.0.0.1:${await freePort()}`));
  async function call(route, body = undefined) {
    const response = await fetch(
      `http://${rest}${route}`,
      body && { method: 'POST', body: JSON.stringify(body) },
    );
    if (!response.ok) throw new Error(`${route}: ${await response.text()}`);
    return response.json();
  }
  const args = [
    ...[`--lnddir=${directory}`, '--nobootstrap', '--nolisten', '--no-macaroons', '--tlsdisableautofill'],
    ...[`--rpclisten=${rpc}`, `--restlisten=${rest}`, '--no-rest-tls'],
    ...['--bitcoin.regtest', '--bitcoin.node=bitcoind', ...node.flags, '--bitcoind.rpcpolling'],
    ...['--bitcoind.blockpollinginterval=200ms', '--watchtower.active', `--watchtower.listen=${address}`],
  ];
  const isIn = async (state) => (await call('/v1/state')).state === state;
  const isReady = () => isIn('NON_EXISTING');
  const daemon = await forThisTest(startDaemon({ path: programPath('lnd'), directory, args, isReady }));
  await call('/v1/initwallet', {
    wallet_password: base64('throw-away'),
    cipher_seed_mnemonic: words.split(' '),
    aezeed_passphrase: base64(passphrase),
  });
  await waitFor('the tower to start', () => isIn('SERVER_ACTIVE'), 600_000);
  const pubkey = Buffer.from((await call('/v2/watchtower/server')).pubkey, 'base64').toString('hex');
  const database = join(directory, 'data/watchtower/bitcoin/regtest/watchtower.db');
  return { ...daemon, address, pubkey, uri: `${pubkey}@${address}`, database };
}
