// Regtest bitcoind and btcd, on loopback and with no peers.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { ANYONE_CAN_SPEND } from '../../../src/demo/revoked-state.js';
import { freePort, peerDirectory, startDaemon } from './daemon.js';
import { programPath } from './programs.js';

/** Blocks pay it, so that no wallet is needed to spend them. */
const ANYONE_ADDRESS = ANYONE_CAN_SPEND.regtestAddress;

const USER = 'test';

/** One JSON-RPC call, made apart from the product's own client. A refusal is thrown with the node's `code`. */
export async function callNode({ url, certFile = undefined }, method, params = []) {
  const ca = certFile && readFileSync(certFile);
  const request = (certFile ? https : http).request(url, { method: 'POST', agent: false, ca });
  request.end(JSON.stringify({ jsonrpc: '1.0', id: 1, method, params }));
  const [response] = await once(request, 'response');
  const body = await text(response);
  if (!body.startsWith('{')) throw new Error(`${method}: HTTP ${response.statusCode} ${body}`);
  const { result, error } = JSON.parse(body);
  if (error) throw Object.assign(new Error(`${method}: ${error.message}`), { code: error.code });
  return result;
}

const flagsFor = (kind, options) =>
  Object.entries(options).map(([key, value]) => `--${kind}.${key}=${value}`);

/**
 * `flags` point a tower or an lnd at the node. With `cookie` it has no password, and writes a new cookie at
 * each start. With `prune`, `pruneblockchain` works once the chain is some hundreds of blocks long. With
 * `listen` it takes peers at `peerAddress`, on loopback. `extraArgs` hold until it is restarted.
 */
export async function startBitcoind({
  cookie = false,
  prune = false,
  listen = false,
  args = [],
  extraArgs = [],
} = {}) {
  const path = programPath('bitcoind');
  const directory = peerDirectory('bitcoind');
  const port = await freePort();
  const password = randomBytes(12).toString('hex');
  const peerAddress = listen ? `127.0.0.1:${await freePort()}` : undefined;
  const cookieFile = join(directory, 'regtest', '.cookie');
  const url = () =>
    `http://${cookie ? readFileSync(cookieFile, 'utf8') : `${USER}:${password}`}@127.0.0.1:${port}`;
  const rpc = async (method, ...params) => callNode({ url: url() }, method, params);
  const daemon = await startDaemon({
    path,
    directory,
    extraArgs,
    args: [
      ...['-regtest', `-datadir=${directory}`, '-connect=0', '-dnsseed=0', '-nodebuglogfile'],
      ...(listen ? ['-listen=1', `-bind=${peerAddress}`] : ['-listen=0']),
      // A node that listens must still reach neither the router nor a Tor daemon.
      ...['-natpmp=0', '-discover=0', '-listenonion=0'],
      ...['-rpcbind=127.0.0.1', '-rpcallowip=127.0.0.1', `-rpcport=${port}`, '-rpcworkqueue=256'],
      ...(cookie ? [] : [`-rpcuser=${USER}`, `-rpcpassword=${password}`]),
      ...(prune ? ['-prune=1', '-fastprune'] : []),
      ...args,
    ],
    // A transaction sent while the saved mempool loads could be judged against half of it.
    isReady: async () => (await rpc('getmempoolinfo')).loaded,
  });
  const credentials = cookie ? { rpccookie: cookieFile } : { rpcuser: USER, rpcpass: password };
  return {
    ...daemon,
    kind: 'bitcoind',
    port,
    peerAddress,
    url,
    rpc,
    mine: (blocks = 1, address = ANYONE_ADDRESS) => rpc('generatetoaddress', blocks, address),
    flags: flagsFor('bitcoind', { rpchost: `127.0.0.1:${port}`, ...credentials }),
    /** An entry of the tower's `Settings.nodes`. */
    settings: {
      kind: 'bitcoind',
      address: { host: '127.0.0.1', port },
      auth: cookie ? { cookieFile } : { user: USER, password },
    },
  };
}

/** The same for btcd. Without `tls` its calls are quicker, but only `rpc` can make them. On regtest btcd forgets its chain at each start. */
export async function startBtcd({ listen = false, tls = true, args = [], extraArgs = [] } = {}) {
  const path = programPath('btcd');
  const directory = peerDirectory('btcd');
  const port = await freePort();
  const password = randomBytes(12).toString('hex');
  const peerAddress = listen ? `127.0.0.1:${await freePort()}` : undefined;
  const certFile = tls ? join(directory, 'rpc.cert') : undefined;
  const url = () => `${tls ? 'https' : 'http'}://${USER}:${password}@127.0.0.1:${port}`;
  const rpc = (method, ...params) => callNode({ url: url(), certFile }, method, params);
  const daemon = await startDaemon({
    path,
    directory,
    extraArgs,
    args: [
      ...[
        '--regtest',
        listen ? `--listen=${peerAddress}` : '--nolisten',
        '--nodnsseed',
        `--miningaddr=${ANYONE_ADDRESS}`,
      ],
      ...[`--datadir=${directory}/data`, `--logdir=${directory}/logs`, `--rpclisten=127.0.0.1:${port}`],
      ...[`--rpcuser=${USER}`, `--rpcpass=${password}`],
      ...(tls ? [`--rpccert=${certFile}`, `--rpckey=${directory}/rpc.key`] : ['--notls']),
      ...args,
    ],
    isReady: () => rpc('getbestblockhash'),
  });
  return {
    ...daemon,
    kind: 'btcd',
    port,
    peerAddress,
    url,
    certFile,
    rpc,
    mine: (blocks = 1) => rpc('generate', blocks),
    flags: flagsFor('btcd', {
      rpchost: `127.0.0.1:${port}`,
      rpcuser: USER,
      rpcpass: password,
      rpccert: certFile,
    }),
    settings: {
      kind: 'btcd',
      address: { host: '127.0.0.1', port },
      auth: { user: USER, password },
      certFile,
    },
  };
}
