import { expect, test } from 'vitest';
import { BackOff, demandedPause } from '../../../src/chain/rpc/back-off.js';

const date = 'Sun, 06 Nov 1994 08:49:37 GMT';

test.each([
  ['7', 7000],
  ['1.5', 1500],
  ['0', 1000],
  ['99999999999999999999', 600_000],
  ['Sun, 06 Nov 1994 08:50:07 GMT', 30_000],
  ['Sunday, 06-Nov-94 08:50:07 GMT', 30_000],
  ['Sun Nov  6 08:50:07 1994', 30_000],
  ['Sat, 05 Nov 1994 08:50:07 GMT', 1000],
  ['-5', undefined],
  ['soon', undefined],
  [undefined, undefined],
])('Retry-After: %s is %s ms', (text, ms) => {
  expect(demandedPause({ 'retry-after': text, date })).toBe(ms);
});

test('with no demand, the pause doubles up to 8 s, but not for a penalty, and an answer ends it', () => {
  const backOff = new BackOff();
  const waits = [0, 10_000, 20_000, 30_000, 40_000].map((now) => {
    backOff.noteRefusal(false, undefined, now);
    backOff.noteRefusal(false, undefined, now);
    return [backOff.waitMs(false, now), backOff.waitMs(true, now)];
  });
  expect(waits).toEqual([1250, 2000, 4000, 8000, 8000].map((ms) => [ms, 1000]));
  backOff.noteAnswer();
  expect(backOff.waitMs(false, 42_000)).toBe(0);
});

test('a demand holds for all, whatever is answered meanwhile, and a penalty is first at its end', () => {
  const backOff = new BackOff();
  backOff.noteRefusal(false, 30_000, 0);
  backOff.noteRefusal(false, 2000, 1);
  backOff.noteAnswer();
  expect([backOff.waitMs(true, 0), backOff.waitMs(false, 0)]).toEqual([30_000, 30_250]);
});

test('penalties that are always turned away do not shut out the polls', () => {
  const backOff = new BackOff();
  const isPollFirst = [0, 1000, 2000].map((now) => {
    backOff.noteRefusal(true, undefined, now);
    return backOff.waitMs(false, now) < backOff.waitMs(true, now);
  });
  expect(isPollFirst).toEqual([false, false, true]);
});
