import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HintList } from '../../../src/store/db/hints.js';
import { bytes, check } from '../../wire/properties.js';

const sortedHex = (hints) => hints.map((hint) => hint.toString('hex')).sort();

test('slices hold every hint once, are no longer than asked, and go by the first byte', () => {
  check(
    fc.property(
      fc.array(bytes(16), { maxLength: 60, size: 'max' }),
      fc.integer({ min: 1, max: 20 }),
      (hints, size) => {
        const slices = HintList.of(hints).slices(size);
        const all = slices.flatMap((slice) => [...slice]);
        expect(sortedHex(all)).toEqual(sortedHex(hints));
        expect(Math.max(...slices.map(({ length }) => length))).toBeLessThanOrEqual(size);
        if (slices.length > 1) expect(all).toEqual(all.toSorted((a, b) => a[0] - b[0]));
      },
    ),
  );
});
