// Runs the built `bartizan` command. Free of vitest, so that the benchmarks can use it too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { askTower } from '../../src/datadir/lock.js';
import { GUARD } from './stay-on-loopback.js';

/** The built package under test: this one, unless TEST_CHECKOUT names that of another commit. */
export const CHECKOUT = resolve(
  process.env.TEST_CHECKOUT ?? fileURLToPath(new URL('../..', import.meta.url)),
);
export const manifestOf = (checkout) => JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'));
export const MANIFEST = manifestOf(CHECKOUT);
export const MAIN = join(CHECKOUT, MANIFEST.bin.bartizan);

const inherited = () =>
  Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('BARTIZAN_')));

/** No public peer is used, and nothing beyond loopback is reached, whatever Node options `env` has. */
export function spawnCli(args, env = {}, main = MAIN) {
  return spawn(process.execPath, ['--import', GUARD, main, ...args], {
    env: { ...inherited(), BARTIZAN_P2P: 'off', ...env },
  });
}

export async function runCli(args, { input = '', env = {} } = {}) {
  const child = spawnCli(args, env);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  // A command may end without reading its input.
  child.stdin.on('error', () => undefined).end(input);
  const [code] = await once(child, 'close');
  return { code, ...output };
}

const valueOf = (args, flag) => (args.includes(flag) ? args[args.lastIndexOf(flag) + 1] : undefined);
const hasNode = (args) => args.some((arg) => /^--(bitcoind\.|btcd\.|node$|peer$|p2p$|config$)/.test(arg));

/**
 * A `bartizan serve` process on regtest and free loopback ports, unless `args` says otherwise. With no node
 * in `args` it gets a cookie file that does not exist, and so dials nothing. A restart keeps its ports.
 */
export class TowerProcess {
  /** Every line of standard error so far, parsed where it is JSON. */
  logs = [];
  stdout = '';
  main = MAIN;

  constructor(datadir, args = [], env = {}) {
    this.datadir = valueOf(args, '--datadir') ?? datadir;
    this.network = valueOf(args, '--network') ?? 'regtest';
    this.networkDir = join(this.datadir, this.network);
    /** What other commands need to find this tower. */
    this.flags = ['--network', this.network, '--datadir', this.datadir];
    this.args = args;
    this.env = env;
  }

  get pid() {
    return this.child.pid;
  }

  /** The most memory that it has had resident. Linux only. */
  get peakMegabytes() {
    const [, kilobytes] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${this.pid}/status`, 'utf8'));
    return Math.round(Number(kilobytes) / 1024);
  }

  /** `args` replaces the earlier ones. */
  async start(args = this.args) {
    this.args = args;
    const defaults = {
      '--network': this.network,
      '--datadir': this.datadir,
      '--listen': this.info?.listeners[0] ?? '127.0.0.1:0',
      '--admin-listen': this.adminUrl ? new URL(this.adminUrl).host : '127.0.0.1:0',
      ...(!hasNode(args) && { '--bitcoind.rpccookie': join(this.datadir, 'no-node.cookie') }),
    };
    const flags = [
      ...Object.entries(defaults)
        .filter(([flag]) => !args.includes(flag))
        .flat(),
      ...args,
    ];
    const teos = flags.indexOf('--teos-listen') + 1;
    if (teos > 0 && flags[teos].endsWith(':0')) flags[teos] = this.info?.teos_listeners?.[0] ?? flags[teos];

    this.child = spawnCli(['serve', ...flags], this.env, this.main);
    this.exited = once(this.child, 'close').then(([code]) => code);
    createInterface({ input: this.child.stderr }).on('line', (line) =>
      this.logs.push(line.startsWith('{') ? JSON.parse(line) : { msg: line }),
    );
    this.child.stdout.on('data', (text) => (this.stdout += text));
    if (!(await Promise.race([once(this.child.stdout, 'data'), this.exited.then(() => false)]))) {
      throw new Error(`the tower did not start:\n${this.logs.map(({ msg }) => msg).join('\n')}`);
    }
    const { info, adminAddress, databaseUrl } = await askTower(this.networkDir, 'info');
    Object.assign(this, {
      info,
      databaseUrl,
      uri: info.uris[0],
      adminUrl: `http://127.0.0.1:${adminAddress.port}`,
    });
    return this;
  }

  /** Resolves to the exit code. */
  stop(signal = 'SIGTERM') {
    this.child?.kill(signal);
    return this.exited;
  }

  kill() {
    return this.stop('SIGKILL');
  }

  async restart(args = this.args) {
    await this.stop();
    return this.start(args);
  }

  /** Runs another command against this tower. */
  run(args, options = undefined) {
    return runCli([...args, ...this.flags], options);
  }
}
