import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Batcher } from '../../../src/store/db/batcher.js';

async function turns(count) {
  for (let turn = 0; turn < count; turn++) await nextTurn();
}

/** Its statements take two turns of the event loop. */
function recordingBatcher() {
  const batches = [];
  const batcher = new Batcher(async (items) => {
    batches.push(items);
    await turns(2);
    return items;
  });
  return { batcher, batches };
}

const takeTurns = (batcher, callers, calls) =>
  Promise.all(
    Array.from({ length: callers }, async (_, caller) => {
      for (let call = 0; call < calls; call++) await batcher.add(caller);
    }),
  );

test('a lone call runs at once, also when a crowd has come and gone', async () => {
  const { batcher, batches } = recordingBatcher();
  const first = batcher.add('first');
  expect(batches).toEqual([['first']]);
  await first;
  await takeTurns(batcher, 64, 3);
  await takeTurns(batcher, 1, 50);
  void batcher.add('last');
  expect(batches.at(-1)).toEqual(['last']);
});

test('a crowd settles into two halves, and no batch is over 512', async () => {
  const { batcher, batches } = recordingBatcher();
  await takeTurns(batcher, 64, 20);
  expect(batches.slice(10, 30).map((batch) => batch.length)).toEqual(Array(20).fill(32));
  await takeTurns(batcher, 3000, 2);
  expect(Math.max(...batches.map((batch) => batch.length))).toBe(512);
});

test('every call settles, in order, and succeeds only with its own result from a statement that succeeded', async () => {
  const bursts = fc.array(fc.record({ size: fc.nat(40), pause: fc.nat(3) }), { maxLength: 12 });
  const statements = fc.array(fc.record({ length: fc.nat(3), fails: fc.nat(5).map((roll) => roll === 5) }), {
    minLength: 1,
  });
  const property = fc.asyncProperty(bursts, statements, async (arrivals, plan) => {
    const done = [];
    let [count, running, mostRunning] = [0, 0, 0];
    const batcher = new Batcher(async (items) => {
      const { length, fails } = plan[count++ % plan.length];
      mostRunning = Math.max(mostRunning, ++running);
      await turns(length);
      running--;
      if (fails) throw new Error('failed');
      done.push(...items);
      return items.map((item) => `result ${item}`);
    });
    const calls = [];
    for (const { size, pause } of arrivals) {
      for (let left = size; left > 0; left--) {
        const item = calls.length;
        const outcome = batcher.add(item).then((result) => (done.includes(item) ? result : 'too early'));
        calls.push(outcome.catch(({ message }) => message));
      }
      await turns(pause);
    }
    const outcomes = await Promise.all(calls);
    expect(outcomes).toEqual(calls.map((_, item) => (done.includes(item) ? `result ${item}` : 'failed')));
    expect(done).toEqual(done.toSorted((a, b) => a - b));
    expect(mostRunning).toBeLessThan(2);
  });
  await fc.assert(property, { seed: 9911 });
});
