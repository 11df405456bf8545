// The packed package on an arm64 Node, emulated or real, judged by towercheck. See docs/deployment.md.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { askTower } from '../../src/datadir/lock.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { freePort, peerDirectory, startDaemon } from '../support/peers/daemon.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { programPath, runProgram } from '../support/peers/programs.js';
import { towercheck } from '../support/peers/towercheck.js';
import { prepareGuard } from '../support/stay-on-loopback.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

/** As on a machine with no compiler. Resolves to the package's folder. */
async function installForArm64(folder) {
  const tarball = await runProgram('npm', ['pack', '--silent', '--pack-destination', folder], {
    cwd: CHECKOUT,
  });
  writeFileSync(join(folder, 'package.json'), '{}');
  const flags = ['--prefix', folder, '--cpu=arm64', '--ignore-scripts', '--no-audit', '--prefer-offline'];
  await runProgram('npm', ['install', ...flags, join(folder, tarball.trim().split('\n').at(-1))]);
  return join(folder, 'node_modules', 'bartizan');
}

test('on arm64 the demo runs, and the tower keeps the protocol and punishes every breach', async (context) => {
  requirePrograms(context, 'node-arm64', 'bitcoind', 'towercheck');
  const path = programPath('node-arm64');
  const folder = peerDirectory('arm64');
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const cwd = await installForArm64(folder);
  const main = join(cwd, 'dist/bundle/bartizan.js');
  const guard = prepareGuard();
  onTestFinished(guard.expectNoStrays);
  const env = { PATH: process.env.PATH, ...guard.env };

  const backends = `
    const { curve } = await import('./dist/wire/curve.js');
    const { sodiumCipher } = await import('./dist/wire/cipher-backends.js');
    console.log(process.arch, curve.name, sodiumCipher() ? 'sodium' : 'noble');`;
  expect(await runProgram(path, ['--input-type=module', '-e', backends], { cwd, env })).toBe(
    'arm64 wasm sodium\n',
  );
  expect(await runProgram(path, [main, 'demo'], { env })).toContain('Both breaches were punished');

  const node = await forThisTest(startBitcoind());
  await node.mine(1);
  const directory = peerDirectory('arm64-tower');
  const info = () => askTower(join(directory, 'regtest'), 'info');
  const args = [
    ...[main, 'serve', '--network', 'regtest', '--p2p', 'off', '--datadir', directory, ...node.flags],
    ...['--listen', `127.0.0.1:${await freePort()}`, '--admin-listen', `127.0.0.1:${await freePort()}`],
  ];
  const isReady = async () => (await info()).info.uris.length > 0;
  const tower = await forThisTest(startDaemon({ path, args, directory, env, isReady }));
  onTestFinished(tower.stop);
  const [uri] = (await info()).info.uris;
  expect(await towercheck('conform', { tower: uri })).toMatch(/^49 passed, 0 failed$/m);
  expect(await towercheck('breach', { tower: uri, node, wait: '2m' })).toMatch(/^12 passed, 0 failed$/m);
});
