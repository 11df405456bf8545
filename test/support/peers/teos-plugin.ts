// rust-teos's Core Lightning plugin, driven over its standard input and output as lightningd drives it.
import { spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { peerDirectory } from './daemon.js';
import { programPath } from './programs.js';

/** `options` are the plugin's own. By default it retries each second, so that tests need not wait long. */
export async function startTeosPlugin(options = { 'dev-watchtower-max-retry-interval': 1 }) {
  const path = programPath('watchtower-client');
  const directory = peerDirectory('teos-plugin');
  const env = { PATH: process.env.PATH, HOME: directory, TOWERS_DATA_DIR: directory, LIGHTNINGD_PLUGIN: '1' };
  const child = spawn(path, [], { env, cwd: directory });
  const calls = new Map();
  const log = [];
  let lastId = 0;
  child.stderr.on('data', (text) => log.push(String(text)));
  child.stdin.on('error', (error) => log.push(error.message));
  createInterface(child.stdout).on('line', (line) => {
    if (line === '') return;
    const message = JSON.parse(line);
    if (message.method === 'log') log.push(message.params.message);
    calls.get(message.id)?.(message);
    calls.delete(message.id);
  });
  const ended = new Promise((done) => child.on('close', done)).then(() => ({
    error: { message: `the plugin ended:\n${log.slice(-20).join('\n')}` },
  }));

  async function call(method, params = []) {
    const id = ++lastId;
    const answered = new Promise((answer) => calls.set(id, answer));
    child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', id, method, params })}\n\n`);
    const { result, error } = await Promise.race([answered, ended]);
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }

  async function close() {
    child.kill('SIGKILL');
    await ended;
    rmSync(directory, { recursive: true, force: true });
  }

  try {
    const manifest = await call('getmanifest', { 'allow-deprecated-apis': false });
    const defaults = Object.fromEntries(manifest.options.map((option) => [option.name, option.default]));
    await call('init', {
      options: { ...defaults, ...options },
      configuration: {
        'lightning-dir': directory,
        'rpc-file': 'lightning-rpc',
        startup: true,
        network: 'regtest',
        feature_set: {},
      },
    });
  } catch (error) {
    await close();
    throw error;
  }
  let revocations = 0;
  return {
    call,
    close,
    log,
    /** The hook by which lightningd hands over a revoked state. Both are hex, as a node prints them. */
    revoke: (txid, penalty) =>
      call('commitment_revocation', {
        commitment_txid: txid,
        penalty_tx: penalty,
        channel_id: '00'.repeat(32),
        commitnum: revocations++,
      }),
  };
}
