// A Core Lightning plugin for teos towers, rust-teos's or ours, driven over its standard input and output as
// lightningd drives it.
import { spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { CHECKOUT, MANIFEST } from '../command.js';
import { bareEnvironment } from '../stay-on-loopback.js';
import { peerDirectory } from './daemon.js';
import { programPath } from './programs.js';

export const bartizanPlugin = () => join(CHECKOUT, MANIFEST.bin['bartizan-cln']);

/** By default a plugin retries each second, so that tests need not wait long. */
const QUICK = { 'dev-watchtower-max-retry-interval': 1 };

/**
 * `directory` is the node's, and also holds the data of rust-teos's plugin. `options` are the plugin's own, and
 * `configuration` is added to that of `init`.
 */
export async function startPlugin(
  [path, ...args],
  directory,
  { options = QUICK, configuration = {}, env = {} } = {},
) {
  const PATH = `${dirname(process.execPath)}:${process.env.PATH}`;
  const child = spawn(path, args, {
    env: {
      ...bareEnvironment(),
      PATH,
      HOME: directory,
      TOWERS_DATA_DIR: directory,
      LIGHTNINGD_PLUGIN: '1',
      ...env,
    },
    cwd: directory,
  });
  const calls = new Map();
  const [log, warnings] = [[], []];
  let lastId = 0;
  child.stderr.on('data', (text) => log.push(String(text)));
  child.on('error', (error) => log.push(error.message));
  child.stdin.on('error', (error) => log.push(error.message));
  createInterface(child.stdout).on('line', (line) => {
    if (line === '') return;
    const message = JSON.parse(line);
    if (message.method === 'log') log.push(message.params.message);
    if (['warn', 'error'].includes(message.params?.level)) warnings.push(message.params.message);
    calls.get(message.id)?.(message);
    calls.delete(message.id);
  });
  const exited = new Promise((done) => child.on('close', done));
  const failure = () => ({ error: { message: `the plugin ended:\n${log.slice(-20).join('\n')}` } });
  let hasEnded = false;
  void exited.then(() => {
    hasEnded = true;
    calls.forEach((answer) => answer(failure()));
  });
  const send = (message) => child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n\n`);

  async function call(method, params = []) {
    const id = `cln:${method}#${++lastId}`;
    const answered = new Promise((answer) => calls.set(id, answer));
    send({ id, method, params });
    const { result, error } = hasEnded ? failure() : await answered;
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }

  async function kill() {
    child.kill('SIGKILL');
    await exited;
  }

  let manifest, initialized;
  try {
    manifest = await call('getmanifest', { 'allow-deprecated-apis': false });
    const defaults = Object.fromEntries(manifest.options.map((option) => [option.name, option.default]));
    initialized = await call('init', {
      options: { ...defaults, ...options },
      configuration: {
        'lightning-dir': directory,
        'rpc-file': 'lightning-rpc',
        startup: true,
        network: 'regtest',
        feature_set: {},
        ...configuration,
      },
    });
  } catch (error) {
    await kill();
    throw error;
  }
  let revocations = 0;
  return {
    ...{ call, kill, close: kill, child, exited, directory, manifest, initialized, log, warnings },
    notify: (method, params = {}) => send({ method, params }),
    /** The hook by which lightningd hands over a revoked state. Both are hex, as a node prints them. */
    revoke: (txid, penalty, channel_id = '00'.repeat(32), commitnum = revocations++) =>
      call('commitment_revocation', { commitment_txid: txid, penalty_tx: penalty, channel_id, commitnum }),
  };
}

/** rust-teos's, in a folder of its own that `close` removes. */
export async function startTeosPlugin(options = QUICK) {
  const directory = peerDirectory('teos-plugin');
  const remove = () => rmSync(directory, { recursive: true, force: true });
  try {
    const plugin = await startPlugin([programPath('watchtower-client')], directory, { options });
    return { ...plugin, close: () => plugin.kill().then(remove) };
  } catch (error) {
    remove();
    throw error;
  }
}
