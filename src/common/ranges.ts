// Sets of whole numbers that are mostly runs, such as a channel's states.

/** A set of whole numbers, as sorted runs that do not touch. A run holds `start`, and ends before `end`. */
export type Ranges = [start: number, end: number][];

export const span = (start: number, end: number): Ranges => (start < end ? [[start, end]] : []);

export const sizeOf = (set: Ranges): number => set.reduce((sum, [start, end]) => sum + end - start, 0);

/** One more than the highest member, or 0. */
export const endOf = (set: Ranges): number => set.at(-1)?.[1] ?? 0;

/** The runs that it is given may overlap, and be in any order. */
export function union(...sets: Ranges[]): Ranges {
  const merged: Ranges = [];
  for (const [start, end] of sets.flat().sort(([a], [b]) => a - b)) {
    const last = merged.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else merged.push([start, end]);
  }
  return merged;
}

export function without(set: Ranges, taken: Ranges): Ranges {
  const left: Ranges = [];
  let next = 0;
  for (const [start, end] of set) {
    let from = start;
    for (let cut = taken[next]; cut && cut[0] < end; cut = taken[++next]) {
      left.push(...span(from, cut[0]));
      from = Math.max(from, cut[1]);
      if (cut[1] > end) break;
    }
    left.push(...span(from, end));
  }
  return left;
}

export const within = (set: Ranges, bounds: Ranges): Ranges => without(set, without(set, bounds));

export function includes(set: Ranges, member: number): boolean {
  let [low, high] = [0, set.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((set[middle]?.[1] ?? 0) <= member) low = middle + 1;
    else high = middle;
  }
  return (set[low]?.[0] ?? Infinity) <= member;
}

/** The lowest `count` members. */
export function lowest(set: Ranges, count: number): Ranges {
  const first: Ranges = [];
  let left = count;
  for (const [start, end] of set) {
    if (left <= 0) break;
    first.push([start, Math.min(end, start + left)]);
    left -= end - start;
  }
  return first;
}
