// Feedback from Jazzer.js's instrumentation: which branches an input took, and what its code compared.
import { register } from 'node:module';

export type Comparison = [number, number] | [string, string];

const OPERATORS = {
  '==': (a, b) => a == b,
  '===': (a, b) => a === b,
  '!=': (a, b) => a != b,
  '!==': (a, b) => a !== b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
};

/** One bit for each of 1, 2, 3 to 4, 5 to 8 passes and so on, so that a longer loop counts as news. */
const bucketOf = (passes: number) => 1 << Math.min(7, 32 - Math.clz32(passes - 1));

export class Coverage {
  /** The latest operands at each place in the code. */
  readonly comparisons = new Map<number, Comparison>();
  readonly #modules: { passes: Uint8Array; seen: Uint8Array }[] = [];

  /** Instruments the modules under `paths` that are imported from now on. */
  constructor(paths: string[]) {
    const note = (a, b, place: number) => {
      const isUseful =
        typeof a === 'string' ? typeof b === 'string' : Number.isInteger(a) && Number.isInteger(b);
      if (isUseful && a !== b) this.comparisons.set(place, [a, b]);
    };
    const compare = (a, b, operator: string, place: number) => {
      note(a, b, place);
      return OPERATORS[operator](a, b);
    };
    const traceAndReturn = (value, label, place: number) => {
      note(value, label, place);
      return label;
    };
    const createModuleCounters = (size: number) => {
      const passes = new Uint8Array(size);
      this.#modules.push({ passes, seen: new Uint8Array(size) });
      return passes;
    };
    // The names that instrumented code calls.
    Object.assign(globalThis, {
      __jazzer_registerSourceMap: () => undefined,
      Fuzzer: {
        coverageTracker: { createModuleCounters },
        tracer: { traceNumberCmp: compare, traceStrCmp: compare, traceAndReturn },
      },
    });
    // The package's entry would also load the libFuzzer addon, which needs glibc 2.38. Its loader does not.
    register('@jazzer.js/instrumentor/dist/esm-loader.mjs', import.meta.url, {
      data: { includes: paths, excludes: ['node_modules'] },
    });
  }

  /** Forgets what ran since the last call, such as the code that made the seeds. */
  discard(): void {
    for (const { passes } of this.#modules) passes.fill(0);
  }

  /** Whether the code run since the last call did anything new. */
  collect(): boolean {
    let isNew = false;
    for (const { passes, seen } of this.#modules) {
      for (let edge = 0; edge < passes.length; edge++) {
        if (passes[edge] === 0) continue;
        const bucket = bucketOf(passes[edge]);
        isNew ||= (seen[edge] & bucket) === 0;
        seen[edge] |= bucket;
        passes[edge] = 0;
      }
    }
    return isNew;
  }

  get edges(): number {
    return this.#modules.reduce((sum, { seen }) => sum + seen.filter(Boolean).length, 0);
  }
}
