import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Lull } from '../../src/common/lull.js';
import { repeat } from '../../src/common/repeat.js';

beforeEach(() => {
  vi.useFakeTimers();
  vi.spyOn(Math, 'random').mockReturnValue(0);
});
afterEach(() => void vi.useRealTimers().restoreAllMocks());

const pass = (seconds) => vi.advanceTimersByTimeAsync(seconds * 1000);

/** A loop that has gone to sleep. `runsIn` counts its runs over some seconds. */
async function sleeper(pauseMs, work = async () => undefined) {
  const lull = new Lull();
  const task = vi.fn(work);
  const loop = repeat(pauseMs, task, () => undefined, lull);
  await pass(30);
  const runsIn = async (seconds) => {
    task.mockClear();
    await pass(seconds);
    return task.mock.calls.length;
  };
  return { lull, loop, task, runsIn };
}

test('a loop sleeps in a lull, wakes at a stir, and sleeps again', async () => {
  const { lull, runsIn } = await sleeper(500);
  expect(await runsIn(60)).toBe(0);
  lull.stir();
  expect(await runsIn(0.01)).toBe(1);
  expect(await runsIn(10)).toBe(3);
  expect(await runsIn(60)).toBe(0);
  expect(await runsIn(300)).toBe(1);
});

test('loops wake apart, at a stir and after the longest sleep, and within half of their pause', async () => {
  vi.mocked(Math.random).mockReturnValue(0.999);
  const { lull, runsIn } = await sleeper(400);
  lull.stir();
  expect([await runsIn(0.19), await runsIn(0.01)]).toEqual([0, 1]);
  await runsIn(10);
  expect([await runsIn(280), await runsIn(10)]).toEqual([0, 1]);
});

test('a stir during a long run brings another run', async () => {
  const { lull, runsIn } = await sleeper(100, () => new Promise((resolve) => setTimeout(resolve, 5000)));
  lull.stir();
  expect(await runsIn(1)).toBe(1);
  lull.stir();
  expect(await runsIn(60)).toBe(1);
});

test('a loop that fails keeps its pace', async () => {
  const { lull, task, runsIn } = await sleeper(1000);
  task.mockRejectedValue(new Error('down'));
  lull.stir();
  expect(await runsIn(19.5)).toBe(20);
});

test('pending work ends a lull, until its duty is dropped', async () => {
  const { lull, runsIn } = await sleeper(10_000);
  let isPending = false;
  const drop = lull.stayAwakeWhile(() => isPending);
  lull.stirIfPending();
  expect(await runsIn(20)).toBe(0);
  isPending = true;
  lull.stirIfPending();
  expect(await runsIn(30)).toBe(2);
  drop();
  lull.stirIfPending();
  expect(await runsIn(30)).toBe(0);
});

test('a sleeping loop can be hurried, and a stopped one stays stopped', async () => {
  const { lull, loop, runsIn } = await sleeper(10_000);
  loop.hurry();
  expect(await runsIn(1)).toBe(1);
  await loop.stop();
  lull.stir();
  loop.hurry();
  expect(await runsIn(600)).toBe(0);
});
