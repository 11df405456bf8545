// rust-teos's tower, on regtest and loopback.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, peerDirectory, startDaemon } from './daemon.js';
import { programPath, runProgram } from './programs.js';

/** teosd refuses a shorter chain. */
const LEAST_HEIGHT = 101;

/** `node` comes from startBitcoind, with a password. `settings` are lines of teos.toml. */
export async function startTeosd(node, settings = {}) {
  const path = programPath('teosd');
  const height = await node.rpc('getblockcount');
  if (height < LEAST_HEIGHT) await node.mine(LEAST_HEIGHT - height);
  const directory = peerDirectory('teosd');
  const config = {
    api_bind: '127.0.0.1',
    api_port: await freePort(),
    rpc_bind: '127.0.0.1',
    rpc_port: await freePort(),
    internal_api_bind: '127.0.0.1',
    internal_api_port: await freePort(),
    btc_network: 'regtest',
    btc_rpc_connect: '127.0.0.1',
    btc_rpc_port: node.port,
    btc_rpc_user: node.settings.auth.user,
    btc_rpc_password: node.settings.auth.password,
    polling_delta: 1,
    ...settings,
  };
  const lines = Object.entries(config).map(([name, value]) => `${name} = ${JSON.stringify(value)}\n`);
  writeFileSync(join(directory, 'teos.toml'), lines.join(''));
  const url = `http://127.0.0.1:${config.api_port}`;
  const daemon = await startDaemon({
    path,
    directory,
    args: ['--datadir', directory],
    isReady: async () => (await fetch(`${url}/ping`)).ok,
  });
  return {
    ...daemon,
    url,
    port: config.api_port,
    towerId: /tower_id: ([0-9a-f]{66})/.exec(daemon.output())[1],
    database: join(directory, 'regtest', 'teos_db.sql3'),
    /** Runs teos-cli, and parses the answer if it is JSON. */
    async cli(...words) {
      const output = await runProgram(programPath('teos-cli'), ['--datadir', directory, ...words]);
      return output.startsWith('{') ? JSON.parse(output) : output;
    },
  };
}
