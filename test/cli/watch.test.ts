import { once } from 'node:events';
import { expect, it } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { runCli, spawnCli } from '../support/command.js';
import { faultyNode, hang, refuse } from '../support/faulty-node.js';
import { temporaryDirectory } from '../support/services.js';
import { inMempool, testWatcher } from '../support/watching.js';

const state = makeRevokedState();

/** A tower at height 10 that holds `state`, but has never compared it with block 3, which is its breach. */
async function overlooked() {
  const node = await faultyNode();
  node.chain.mineEmpty(2);
  node.chain.mine([state.breach]);
  node.chain.mineEmpty(7);
  const tower = await testWatcher([node]);
  await tower.caughtUp();
  await tower.db.updateTable('scanned_blocks').set({ hint_heads: null }).execute();
  await tower.backUp(state);
  const flags = [
    '--network',
    'regtest',
    '--datadir',
    temporaryDirectory(),
    '--database-url',
    tower.url,
    ...node.flags,
  ];
  return { node, tower, flags, run: (...args) => runCli([...args, ...flags]) };
}

it('rescan has the running tower read a range, and counts what it finds', async () => {
  const { node, run } = await overlooked();
  expect(await run('rescan', '--from', '4', '--to', '6')).toMatchObject({
    code: 0,
    stdout: 'Rescanned blocks 4 to 6: 0 new breaches.\n',
  });
  const { stdout } = await run('rescan', '--from', '0', '--json');
  expect(JSON.parse(stdout)).toEqual({
    finished: true,
    first_height: 0,
    last_height: 10,
    new_breaches: 1,
    gaps: [],
  });
  await expect.poll(() => inMempool(node, state.justice)).toBe(true);
});

it('rescan reads and sends by itself when no tower runs', async () => {
  const { node, tower, run } = await overlooked();
  await tower.stop();
  expect(await run('rescan', '--from', '3')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('1 new breach.'),
  });
  expect(inMempool(node, state.justice)).toBe(true);
});

it('rescan refuses heights that make no sense', async () => {
  const refusals = [
    [['--from', '-1'], /whole number/],
    [['--from', '5', '--to', '4'], /--from must not be above --to/],
  ];
  for (const [args, cause] of refusals) {
    expect(await runCli(['rescan', ...args])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(cause),
    });
  }
});

it('rescan stays queued when no node answers', async () => {
  const { node, tower, run } = await overlooked();
  await node.stop();
  expect((await run('rescan', '--from', '1')).stdout).toMatch(/unreachable.*\n.*is queued/);
  await node.start();
  await expect.poll(tower.states).toEqual(['sent']);
});

it('rescan names a height above the tip, and a block that cannot be fetched', async () => {
  const { node, tower, run } = await overlooked();
  expect((await run('rescan', '--from', '11')).stderr).toContain('above the last block, which is 10');
  node.faults.getblock = refuse(-1, 'Block not found on disk');
  expect(await run('rescan', '--from', '2')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cannot fetch block 2'),
  });
  expect((await tower.status()).rescans).toEqual([]);
});

it('rescan shows progress, and Ctrl-C withdraws it', async () => {
  const { node, tower, flags } = await overlooked();
  node.faults.getblock = hang;
  const child = spawnCli(['rescan', '--from', '1', ...flags]);
  let stderr = '';
  child.stderr.on('data', (text) => (stderr += text));
  await expect.poll(() => stderr).toMatch(/Reading blocks .* 0\/10/);
  child.kill('SIGINT');
  expect(await once(child, 'close')).toEqual([1, null]);
  expect((await tower.status()).rescans).toEqual([]);
});

it('gaps lists what a rescan found pruned, until it is dismissed', async () => {
  const { node, tower, run } = await overlooked();
  node.pruneBelow(3);
  expect(await run('rescan', '--from', '1')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('1 new breach'),
    stderr: expect.stringContaining('blocks 1 to 2 are pruned'),
  });
  const { gaps } = JSON.parse((await run('gaps', 'list', '--json')).stdout);
  expect(gaps).toMatchObject([{ first_height: 1, last_height: 2 }]);
  await expect.poll(() => tower.trouble('gaps')).toBeDefined();

  expect(await run('gaps', 'dismiss', '999')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no gap 999'),
  });
  expect((await run('gaps', 'dismiss', String(gaps[0].id))).stdout).toContain('Blocks 1 to 2 stay unread');
  await expect.poll(() => tower.trouble('gaps')).toBeUndefined();
});
