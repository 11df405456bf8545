import { expect, test } from 'vitest';
import { askTower, lockDirectory, TowerRunningError } from '../../src/datadir/lock.js';
import { recordingLogger, temporaryDirectory } from '../support/services.js';

const { log } = recordingLogger();

test('of towers that start at the same moment, exactly one gets the directory', async () => {
  const folder = temporaryDirectory();
  const outcomes = await Promise.allSettled([1, 2, 3, 4].map(() => lockDirectory(folder, 'tower', log)));
  const winners = outcomes.filter(({ status }) => status === 'fulfilled');
  await Promise.all(winners.map(({ value }) => value.release()));
  expect(winners).toHaveLength(1);
  expect(outcomes.filter(({ reason }) => reason instanceof TowerRunningError)).toHaveLength(3);
});

test('commands take turns', async () => {
  const folder = temporaryDirectory();
  const steps = [];
  const command = async () => {
    const lock = await lockDirectory(folder, 'command', log);
    steps.push('in');
    expect(await askTower(folder, 'info')).toBeUndefined();
    steps.push('out');
    await lock.release();
  };
  await Promise.all([command(), command(), command()]);
  expect(steps).toEqual(['in', 'out', 'in', 'out', 'in', 'out']);
});

test('a request waits for a starting tower, and its failure is passed on', async () => {
  const folder = temporaryDirectory();
  const lock = await lockDirectory(folder, 'tower', log);
  const asked = askTower(folder, 'info');
  setTimeout(
    () => lock.serve(async (request) => (request === 'info' ? { pid: 7 } : Promise.reject(new Error('no')))),
    50,
  );
  expect(await asked).toEqual({ pid: 7 });
  await expect(askTower(folder, 'reload')).rejects.toThrow('the tower could not reload: no');
  await lock.release();
  expect(await askTower(folder, 'info')).toBeUndefined();
});
