// Measures the CPU time and the memory of a decoder against the size of its input.
import { GCProfiler, getHeapStatistics, type HeapStatistics } from 'node:v8';

/** What one call may take: a fixed part, and a part for each byte of input. Times are of instrumented code. */
export interface Allowance {
  ms: number;
  microsPerByte: number;
  megabytes: number;
  bytesPerByte: number;
}

const USUAL: Allowance = { ms: 30, microsPerByte: 1, megabytes: 8, bytesPerByte: 16 };

export const RESOURCES = ['time', 'memory'] as const;

/** For each resource, the call that came nearest to its limit. A share above 1 is an excess. */
export type Cost = Record<(typeof RESOURCES)[number], { share: number; words: string }>;

interface Reading {
  size: number;
  /** Multiplies the time allowed. */
  slack: number;
  /** Collects the garbage before each call, which is slow, and gives the peak. Else it gives all allocations. */
  isCareful: boolean;
  calls: number;
  cost: Cost;
}

/** Undefined outside a campaign, so that `npm test` depends on no clock. */
let reading: Reading | undefined;

export function cpuMicros(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
}

function heldBytes(): number {
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}

const heldAt = ({ heapStatistics }: { heapStatistics: HeapStatistics }): number =>
  heapStatistics.usedHeapSize + heapStatistics.externalMemory;

/** Memory only grows between collections, so the readings around them miss nothing, even in one long call. */
function watchMemory(isCareful: boolean): () => number {
  // Twice, since buffers are freed a collection late.
  if (isCareful) for (let pass = 0; pass < 2; pass++) globalThis.gc();
  const profiler = new GCProfiler();
  profiler.start();
  const before = heldBytes();
  return () => {
    const after = heldBytes();
    const { statistics } = profiler.stop();
    if (isCareful)
      return statistics.reduce((most, each) => Math.max(most, heldAt(each.beforeGC)), after) - before;
    const freed = statistics.map((each) => Math.max(0, heldAt(each.beforeGC) - heldAt(each.afterGC)));
    return freed.reduce((sum, bytes) => sum + bytes, after - before);
  };
}

function startCall(into: Reading, allowance: Allowance): () => void {
  const { size, slack, isCareful, cost } = into;
  const note = (resource: keyof Cost, used: number, allowed: number, unit: string): void => {
    if (used / allowed <= cost[resource].share) return;
    const words = `${used.toFixed(1)} ${unit} for ${size} bytes, where ${allowed.toFixed(1)} are allowed`;
    cost[resource] = { share: used / allowed, words };
  };
  into.calls++;
  const readMemory = watchMemory(isCareful);
  const start = cpuMicros();
  return () => {
    const ms = (cpuMicros() - start) / 1000;
    note('memory', readMemory() / 1e6, allowance.megabytes + (allowance.bytesPerByte * size) / 1e6, 'MB');
    note('time', ms, slack * (allowance.ms + (allowance.microsPerByte * size) / 1000), 'ms of CPU');
  };
}

/** Marks a call of the code under test, so that the target's own checks do not count. */
export function metered<Result>(call: () => Result, allowance: Partial<Allowance> = {}): Result {
  if (!reading) return call();
  const end = startCall(reading, { ...USUAL, ...allowance });
  let result: Result | undefined;
  try {
    result = call();
    return result instanceof Promise ? (result.finally(end) as Result) : result;
  } finally {
    if (!(result instanceof Promise)) end();
  }
}

/** Runs a target on one input of `size` bytes, and gathers what its `metered` calls took. */
export async function measure(
  run: () => boolean | Promise<boolean>,
  terms: Pick<Reading, 'size' | 'slack' | 'isCareful'>,
): Promise<{ isAccepted: boolean; calls: number; cost: Cost }> {
  const nothing = { share: 0, words: '' };
  const current = (reading = { ...terms, calls: 0, cost: { time: nothing, memory: nothing } });
  try {
    return { isAccepted: await run(), calls: current.calls, cost: current.cost };
  } finally {
    reading = undefined;
  }
}
