// Runs a target on one input at a time, and throws if its cost is out of proportion to its size.
import { openSync, writevSync } from 'node:fs';
import { type Cost, measure, metered, RESOURCES } from './meter.js';
import type { Target } from './target.js';

// Compiling, or collecting another input's garbage, can make one run dear. A fault is dear every time.
const CONFIRMATIONS = 3;

export class Runner {
  runs = 0;
  accepted = 0;
  largestAccepted = 0;
  readonly #journal: number;
  readonly #journalHeader = Buffer.alloc(8);
  #journalEntries = 0;
  #metersItself = true;

  constructor(
    private readonly target: Target,
    journalPath: string,
    private readonly slack: number,
  ) {
    this.#journal = openSync(journalPath, 'w');
  }

  /** A target that marks no call as `metered` is measured as a whole. */
  async prepare(): Promise<void> {
    let calls = 0;
    for (const seed of this.target.seeds) calls += (await this.#measure(seed, false)).calls;
    this.#metersItself = calls > 0;
  }

  async run(input: Buffer): Promise<void> {
    const { isAccepted, cost } = await this.#measure(input, false);
    this.runs++;
    if (isAccepted) {
      this.accepted++;
      this.largestAccepted = Math.max(this.largestAccepted, input.length);
    }
    if (RESOURCES.some((resource) => cost[resource].share > 1)) await this.weigh(input, 1);
  }

  /** The least cost of a few careful runs, or of fewer once both shares are within `enough`. */
  async weigh(input: Buffer, enough = 0): Promise<Cost> {
    const { cost: least } = await this.#measure(input, true);
    for (let run = 1; run < CONFIRMATIONS && RESOURCES.some((each) => least[each].share > enough); run++) {
      const { cost } = await this.#measure(input, true);
      for (const each of RESOURCES) if (cost[each].share < least[each].share) least[each] = cost[each];
    }
    const excesses = RESOURCES.filter((each) => least[each].share > 1);
    if (excesses.length === 0) return least;
    throw new Error(excesses.map((each) => `${each} out of proportion: ${least[each].words}`).join('; '));
  }

  #measure(input: Buffer, isCareful: boolean): ReturnType<typeof measure> {
    // Written first, so that it also survives a hang or a crash of the whole process.
    this.#journalHeader.writeUInt32LE(++this.#journalEntries % 2 ** 32, 0);
    this.#journalHeader.writeUInt32LE(input.length, 4);
    writevSync(this.#journal, [this.#journalHeader, input], 0);
    const copy = Buffer.from(input);
    const run = () => this.target.run(copy);
    const terms = { size: input.length, slack: this.slack, isCareful };
    return measure(this.#metersItself ? run : () => metered(run, this.target.allowance), terms);
  }
}
