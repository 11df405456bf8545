// A tower and its embedded Postgres on a small file system that really fills up.
import { closeSync, openSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { hasCode } from '../../src/common/errors.js';
import { expectExactStore } from '../support/peers/audit.js';
import { startBusyClients } from '../support/peers/busy-clients.js';
import { Cheaters } from '../support/peers/cheaters.js';
import { forThisTest } from '../support/peers/in-test.js';
import { runProgram } from '../support/peers/programs.js';
import { stageSimulatedNode } from '../support/peers/staged-chains.js';
import { expectReady, readiness, spawnSteadyTower } from '../support/peers/towers.js';
import { temporaryDirectory } from '../support/services.js';

const REFUSALS = 50;

async function mountSmallDisk(context) {
  const path = temporaryDirectory();
  try {
    await runProgram('mount', ['-t', 'tmpfs', '-o', 'size=128m,mode=700', 'tmpfs', path]);
  } catch (error) {
    console.warn(`skipped: this account may not mount a tmpfs. ${error.message}`);
    context.skip();
  }
  onTestFinished(async () => void (await runProgram('umount', ['--lazy', path])));
  return path;
}

function fill(path) {
  const file = openSync(path, 'a');
  try {
    for (const block = Buffer.alloc(65_536); ;) writeSync(file, block);
  } catch (error) {
    if (!hasCode(error, 'ENOSPC')) throw error;
  } finally {
    closeSync(file);
  }
}

test('a full disk gives code 40 and no false ok, and the tower recovers when space returns', async (context) => {
  const disk = await mountSmallDisk(context);
  const chain = await forThisTest(stageSimulatedNode(1));
  const tower = await spawnSteadyTower(['--datadir', disk, ...chain.flags]);
  await expectReady(tower);
  const clients = await forThisTest(startBusyClients([tower.uri]));
  const cheaters = new Cheaters(chain, clients);
  const state = cheaters.revoke();
  await state.backUp();
  expect(clients.temporaryFailures).toBe(0);

  const ballast = join(disk, 'ballast');
  fill(ballast);
  await expect.poll(() => clients.temporaryFailures, { timeout: 120_000 }).toBeGreaterThan(REFUSALS);
  const full = await readiness(tower);
  expect(full.status).toBe(503);
  expect(JSON.stringify(full)).toMatch(/No space left on device/);
  await cheaters.mine(state);
  const refusals = clients.temporaryFailures;
  await expect.poll(() => clients.temporaryFailures).toBeGreaterThan(refusals + REFUSALS);

  rmSync(ballast);
  await clients.allServed();
  await expectExactStore(tower.databaseUrl, clients);
  expect(await cheaters.unpunished()).toEqual([]);
  await expectReady(tower);
});
