// All the nodes: each is polled by itself, and the chain is read from whichever is ahead.
import type { Block } from '../../wire/block.js';
import type { Network } from '../../wire/networks.js';
import { messageOf } from '../common/errors.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import { BitcoinNode, type Tip } from './rpc/bitcoin-node.js';
import { PrunedError, type ChainView } from './chain-view.js';
import type { NodeSettings } from './rpc/client.js';

export interface PoolTiming {
  pollMs: number;
  /** How long a node may stay silent before it counts as hung. */
  nodeTimeoutMs: number;
}

type UsableNode = BitcoinNode & { tip: Tip };

// How long one node has to itself before the next is asked too.
const HEAD_START_MS = 500;
// How soon a node that has answered a poll is rehearsed.
const GLANCE_MS = 50;

/** The first answer from nodes asked in turn. A slow one is not waited for. */
function askInTurn<Answer>(
  nodes: BitcoinNode[],
  ask: (node: BitcoinNode) => Promise<Answer>,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const waiting = [...nodes];
    const failures: string[] = [];
    let timer: NodeJS.Timeout | undefined;
    const askNext = (): void => {
      clearTimeout(timer);
      const node = waiting.shift();
      if (!node) return;
      timer = setTimeout(askNext, HEAD_START_MS);
      ask(node).then(
        (answer) => {
          clearTimeout(timer);
          waiting.length = 0;
          resolve(answer);
        },
        (error: unknown) => {
          failures.push(`${node.name}: ${messageOf(error)}`);
          askNext();
          if (failures.length === nodes.length) reject(new Error(failures.sort().join('; ')));
        },
      );
    };
    askNext();
  });
}

export class SourcePool implements Stoppable {
  readonly nodes: BitcoinNode[];
  readonly #polls: Stoppable[];
  #lastToAnswer: BitcoinNode | undefined;

  constructor(
    settings: NodeSettings[],
    network: Network,
    timing: PoolTiming,
    onError: (error: unknown) => void,
  ) {
    this.nodes = settings.map((each) => new BitcoinNode(each, network, timing.nodeTimeoutMs));
    // Apart, so that a call that hangs in a rehearsal does not hide a new block.
    this.#polls = this.nodes.flatMap((node) => [
      repeat(timing.pollMs, () => node.poll(this.nodes.find((other) => other.firstBlock)), onError),
      repeat(GLANCE_MS, () => node.rehearse(timing.pollMs), onError),
    ]);
  }

  /** The chain with the most work. A tie goes to `preferredTip`, so that the tower does not flit. */
  bestChain(preferredTip?: Buffer): ChainView | undefined {
    const usable = this.#usable();
    const byWork = usable.every(({ tip }) => tip.work !== undefined);
    const weigh = ({ tip }: UsableNode): bigint =>
      2n * (byWork ? (tip.work ?? 0n) : BigInt(tip.height)) + (preferredTip?.equals(tip.hash) ? 1n : 0n);
    const [leader] = usable.sort((a, b) => Number(weigh(b) - weigh(a)));
    if (!leader) return undefined;

    const { tip } = leader;
    const agreeing = usable.filter((node) => node.tip.hash.equals(tip.hash));
    return {
      tip,
      isCurrent: agreeing.some((node) => node.isCurrent),
      hashAt: async (height) =>
        height === tip.height ? tip.hash : this.#ask(agreeing, (node) => node.api.hashAt(height)),
      findHeader: (hash) => this.#ask(agreeing, (node) => node.api.findHeader(hash)),
      coin: (outpoint) => this.#ask(agreeing, (node) => node.api.coin(outpoint)),
      block: (hash, height) => this.#fetch(leader, hash, height),
    };
  }

  async stop(): Promise<void> {
    const stopped = Promise.all(this.#polls.map((poll) => poll.stop()));
    for (const node of this.nodes) node.api.close();
    await stopped;
  }

  #usable(): UsableNode[] {
    return this.nodes.filter((node): node is UsableNode => node.tip !== undefined);
  }

  /** Starts with the node that answered last, so that a slow node costs its head start only once. */
  #ask<Answer>(nodes: BitcoinNode[], ask: (node: BitcoinNode) => Promise<Answer>): Promise<Answer> {
    const rank = (node: BitcoinNode): number => (node === this.#lastToAnswer ? 0 : 1);
    return askInTurn(
      nodes.toSorted((a, b) => rank(a) - rank(b)),
      async (node) => {
        const answer = await ask(node);
        this.#lastToAnswer = node;
        return answer;
      },
    );
  }

  /** A block proves itself by its hash, so any node may serve it. */
  async #fetch(leader: BitcoinNode, hash: Buffer, height: number): Promise<Block> {
    const others = this.#usable().filter((node) => node !== leader && node.tip.height >= height);
    const firstKept: number[] = [];
    try {
      return await this.#ask([leader, ...others], async (node) => {
        try {
          return await node.api.block(hash);
        } catch (error) {
          const kept = await node.api.firstKeptAbove(height, error);
          if (kept !== undefined) firstKept.push(kept);
          throw error;
        }
      });
    } catch (error) {
      if (firstKept.length > 0) throw new PrunedError(height, Math.min(...firstKept));
      throw new Error(`cannot fetch block ${height}: ${messageOf(error)}`, { cause: error });
    }
  }
}
