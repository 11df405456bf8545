// All the sources: each is polled by itself, and the chain is read from whichever is ahead.
import type { Block } from '../../wire/block.js';
import { messageOf } from '../common/errors.js';
import type { Stoppable } from '../common/repeat.js';
import { type Tip, PrunedError, type ChainSource } from './source.js';
import { keepPolling } from './polling.js';
import type { ChainView } from './chain-view.js';

type UsableSource = ChainSource & { tip: Tip };

// How long one source has to itself before the next is asked too.
const HEAD_START_MS = 500;

/** The first answer from sources asked in turn. A slow one is not waited for. */
function askInTurn<Source extends ChainSource, Answer>(
  sources: Source[],
  ask: (source: Source) => Promise<Answer>,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const waiting = [...sources];
    const failures: string[] = [];
    let timer: NodeJS.Timeout | undefined;
    const askNext = (): void => {
      clearTimeout(timer);
      const source = waiting.shift();
      if (!source) return;
      timer = setTimeout(askNext, HEAD_START_MS);
      ask(source).then(
        (answer) => {
          clearTimeout(timer);
          waiting.length = 0;
          resolve(answer);
        },
        (error: unknown) => {
          failures.push(`${source.name}: ${messageOf(error)}`);
          askNext();
          if (failures.length === sources.length) reject(new Error(failures.sort().join('; ')));
        },
      );
    };
    askNext();
  });
}

export class SourcePool implements Stoppable {
  readonly #polls: Stoppable[];
  #lastToAnswer: ChainSource | undefined;

  constructor(
    readonly sources: ChainSource[],
    pollMs: number,
    onError: (error: unknown) => void,
    onChange?: () => void,
  ) {
    const reference = (): ChainSource | undefined => sources.find((other) => other.firstBlock);
    this.#polls = sources.map((source) => keepPolling(source, { pollMs, reference, onError, onChange }));
  }

  /** The chain with the most work. A tie goes to `preferredTip`, so that the tower does not flit. */
  bestChain(preferredTip?: Buffer): ChainView | undefined {
    const usable = this.#usable();
    const byWork = usable.every(({ tip }) => tip.work !== undefined);
    const weigh = ({ tip }: UsableSource): bigint =>
      2n * (byWork ? (tip.work ?? 0n) : BigInt(tip.height)) + (preferredTip?.equals(tip.hash) ? 1n : 0n);
    const [leader] = usable.sort((a, b) => Number(weigh(b) - weigh(a)));
    if (!leader) return undefined;

    const { tip } = leader;
    const agreeing = usable.filter((source) => source.tip.hash.equals(tip.hash));
    const withCoins = agreeing.filter(
      (source): source is UsableSource & Required<Pick<ChainSource, 'coin'>> => source.coin !== undefined,
    );
    return {
      tip,
      isCurrent: agreeing.some((source) => source.isCurrent),
      hashAt: async (height) =>
        height === tip.height ? tip.hash : this.#ask(agreeing, (source) => source.hashAt(height)),
      findHeader: (hash) => this.#ask(agreeing, (source) => source.findHeader(hash)),
      ...(withCoins.length > 0 && {
        coin: (outpoint) => this.#ask(withCoins, (source) => source.coin(outpoint)),
      }),
      block: (hash, height) => this.#fetch(leader, hash, height),
    };
  }

  async stop(): Promise<void> {
    const stopped = Promise.all(this.#polls.map((poll) => poll.stop()));
    for (const source of this.sources) source.close();
    await stopped;
  }

  #usable(): UsableSource[] {
    return this.sources.filter((source): source is UsableSource => source.tip !== undefined);
  }

  /** Starts with the source that answered last, so that a slow source costs its head start only once. */
  #ask<Source extends ChainSource, Answer>(
    sources: Source[],
    ask: (source: Source) => Promise<Answer>,
  ): Promise<Answer> {
    const rank = (source: ChainSource): number => (source === this.#lastToAnswer ? 0 : 1);
    return askInTurn(
      sources.toSorted((a, b) => rank(a) - rank(b)),
      async (source) => {
        const answer = await ask(source);
        this.#lastToAnswer = source;
        return answer;
      },
    );
  }

  /** A block proves itself by its hash, so any source may serve it. */
  async #fetch(leader: ChainSource, hash: Buffer, height: number): Promise<Block> {
    const others = this.#usable().filter((source) => source !== leader && source.tip.height >= height);
    const firstKept: number[] = [];
    try {
      return await this.#ask([leader, ...others], async (source) => {
        try {
          return await source.block(hash, height);
        } catch (error) {
          if (error instanceof PrunedError) firstKept.push(error.firstKept);
          throw error;
        }
      });
    } catch (error) {
      if (firstKept.length > 0) throw new PrunedError(height, Math.min(...firstKept));
      throw new Error(`cannot fetch block ${height}: ${messageOf(error)}`, { cause: error });
    }
  }
}
