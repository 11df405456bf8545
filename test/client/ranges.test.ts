import fc from 'fast-check';
import { expect, test } from 'vitest';
import { endOf, includes, lowest, sizeOf, union, within, without } from '../../src/common/ranges.js';

const rangesOf = (members) => union(members.map((member) => [member, member + 1]));
const membersOf = (set) =>
  set.flatMap(([start, end]) => Array.from({ length: end - start }, (_, at) => start + at));

test('ranges behave as the sets that they stand for', () => {
  const members = fc
    .uniqueArray(fc.nat(24), { maxLength: 24, size: 'max' })
    .map((each) => each.sort((a, b) => a - b));
  const property = fc.property(members, members, fc.nat(25), (a, b, number) => {
    const [first, second] = [rangesOf(a), rangesOf(b)];
    expect(membersOf(first)).toEqual(a);
    expect(first.every(([start], at) => at === 0 || first[at - 1][1] < start)).toBe(true);
    expect(union(first, second)).toEqual(rangesOf([...a, ...b]));
    expect(without(first, second)).toEqual(rangesOf(a.filter((each) => !b.includes(each))));
    expect(within(first, second)).toEqual(rangesOf(a.filter((each) => b.includes(each))));
    expect(lowest(first, number)).toEqual(rangesOf(a.slice(0, number)));
    expect([sizeOf(first), endOf(first), includes(first, number)]).toEqual([
      a.length,
      (a.at(-1) ?? -1) + 1,
      a.includes(number),
    ]);
  });
  fc.assert(property, { seed: 18, numRuns: 500 });
});
