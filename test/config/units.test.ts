import { expect, test } from 'vitest';
import { parseBytes, parseDuration } from '../../src/config/units.js';

test.each([
  ['0', 0],
  ['512', 512],
  ['200GB', 2e11],
  ['1.5 kb', 1500],
  ['2MiB', 2 ** 21],
  ['1T', 1e12],
  ['7B', 7],
])('%s is %d bytes', (text, bytes) => expect(parseBytes(text)).toBe(bytes));

test.each(['', 'GB', '-1', '1.5', '1,5GB', '1e3', '10 bananas', '99999PB'])('%j is no size', (text) => {
  expect(() => parseBytes(text)).toThrow('is not a size');
});

test.each([
  ['15s', 15_000],
  ['1m30s', 90_000],
  ['1.5h', 5_400_000],
  ['.5s', 500],
  ['250ms', 250],
  ['2000µs', 2],
  ['1h0m0s', 3_600_000],
  ['+1M', 60_000],
  ['0', 0],
])('%s is %d ms', (text, ms) => expect(parseDuration(text)).toBe(ms));

test.each(['', '15', 's', '-5s', '1m30', '1,5s', '5 minutes', '1.2.3s'])('%j is no duration', (text) => {
  expect(() => parseDuration(text)).toThrow('is not a duration');
});
