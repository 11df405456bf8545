// The built command as other accounts run it, and disks of our own to run it on.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdirSync, readdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { parseTowerUri } from '../../src/client/tower-uri.js';
import { peerDirectory } from '../support/peers/daemon.js';
import { requirePrograms } from '../support/peers/in-test.js';
import { temporaryDirectory } from '../support/services.js';
import { bareEnvironment } from '../support/stay-on-loopback.js';

export const [ROOT, SERVICE, NAMELESS] = [0, 65534, 41234];
const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

export const sh = (program, ...args) => execFileSync(program, args, { stdio: 'pipe' }).toString().trim();

export function skipUnless(context, isPossible, need) {
  if (isPossible) return;
  console.warn(`skipped: needs ${need}`);
  context.skip(need);
}

export const requireRoot = (context) => skipUnless(context, process.getuid() === ROOT, 'root');

/** A folder of this account's, in one that all may enter. */
export function folderOf(uid, name = 'data') {
  const parent = temporaryDirectory();
  chmodSync(parent, 0o755);
  mkdirSync(join(parent, name), { mode: 0o700 });
  chownSync(join(parent, name), uid, uid);
  return join(parent, name);
}

/** An exFAT disk, which has no links, sockets, owners or modes. `options` are those of mount. */
export function mountExfat(context, options) {
  requireRoot(context);
  requirePrograms(context, 'mkfs.exfat', 'mount.exfat-fuse', 'losetup');
  const disk = folderOf(ROOT, 'disk');
  const image = `${disk}.img`;
  writeFileSync(image, '');
  truncateSync(image, 2 ** 29);
  sh('mkfs.exfat', '--cluster-size=4K', image);
  const loop = spawnSync('losetup', ['--find', '--show', image]);
  skipUnless(context, loop.status === 0, 'a loop device');
  const device = loop.stdout.toString().trim();
  onTestFinished(() => void sh('losetup', '--detach', device));
  const mount = spawnSync('mount.exfat-fuse', ['-o', `allow_other,${options}`, device, disk], {
    stdio: 'ignore',
  });
  skipUnless(context, mount.status === 0, 'the right to mount FUSE');
  onTestFinished(() => void sh('umount', '--lazy', disk));
  return disk;
}

/** Call it at the top of a file. The checkout and Node may lie where only root can go, so it uses a copy. */
export function installForAll() {
  let app;
  beforeAll(() => {
    app = peerDirectory('app');
    chmodSync(app, 0o755);
    const parts = [
      ...['package.json', 'dist', 'node_modules'].map((name) => join(CHECKOUT, name)),
      process.execPath,
    ];
    for (const part of parts)
      if (spawnSync('cp', ['-al', part, app]).status !== 0) sh('cp', '-af', part, app);
  });
  afterAll(() => rmSync(app, { recursive: true }));

  /** `through` is a command that runs the rest of its arguments. */
  return (uid, datadir, { env = {}, through = [] } = {}) => {
    const launch = (args) => {
      const main = [join(app, 'node'), join(app, 'dist/bundle/bartizan.js')];
      const [program, ...rest] = [...through, ...main, ...args, '--network', 'regtest', '--datadir', datadir];
      const child = spawn(program, rest, {
        uid,
        gid: uid,
        cwd: '/',
        env: { ...bareEnvironment(), ...env },
      });
      const output = { stdout: '', stderr: '' };
      for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (output[name] += text));
      const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
      const stop = (signal = 'SIGTERM') => (child.kill(signal), ended);
      onTestFinished(async () => void (await stop()));
      return { child, output, ended, stop };
    };
    return {
      run(args, input = '') {
        const { child, ended } = launch(args);
        child.stdin.on('error', () => undefined).end(input);
        return ended;
      },
      /** Rejects with the last line of a failed start. */
      async serve(...args) {
        const quiet = [
          '--listen=127.0.0.1:0',
          '--admin-listen=127.0.0.1:0',
          '--bitcoind.rpccookie=/nonexistent',
        ];
        const tower = launch(['serve', ...quiet, ...args]);
        const failure = tower.ended.then(({ stderr }) =>
          Promise.reject(new Error(stderr.trim().split('\n').at(-1))),
        );
        let uri;
        while (!(uri = /wtclient add (\S+)\n/.exec(tower.output.stdout)?.[1]))
          await Promise.race([once(tower.child.stdout, 'data'), failure]);
        return { ...tower, uri: parseTowerUri(uri) };
      },
      async updates() {
        return JSON.parse((await this.run(['status', '--json'])).stdout).backups?.lnd.updates;
      },
    };
  };
}

export const entriesNotOf = (uid, folder) =>
  sh('find', folder, '!', '-uid', String(uid)).split('\n').filter(Boolean);

export const claimsIn = (datadir) => readdirSync(join(datadir, 'regtest', 'run'));
