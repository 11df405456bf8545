// Headers that a chain no longer holds, or that lie below its checkpoint. They are fetched again when needed,
// and prove themselves by leading from one known block to the next.
import { LRUCache } from 'lru-cache';
import { BLOCK_HEADER_SIZE } from '../../../wire/block.js';
import { HASH_SIZE } from '../../../wire/hash.js';
import { checkLink, parseFullHeader } from '../../../wire/header-rules.js';
import { MOST_HEADERS } from '../../../wire/peer-messages.js';
import { MESSAGE_COST } from './connection.js';
import { PeerFault } from './context.js';
import { HeaderRun, type BlockId, type HeaderChain, type Origin } from './header-chain.js';
import { race } from './race.js';
import type { Reader } from './reader.js';

const KEPT_RUNS = 4;

export interface HistoryPeers {
  /** Those whose chain holds this block, the best first. */
  holding(block: BlockId): Reader[];
  blame(reader: Reader, height: number, error: unknown): void;
}

export class History {
  /** The known blocks up to the root. Those found between two checkpoints are added. */
  #older: BlockId[];
  readonly #widestGap: number;
  /** By the hash of the last header, which fixes all the others. */
  readonly #runs = new LRUCache<string, HeaderRun>({ max: KEPT_RUNS });
  readonly #fetching = new Map<string, Promise<void>>();

  constructor(
    private readonly origin: Origin,
    private readonly peers: HistoryPeers,
    private readonly headStartMs: number,
  ) {
    this.#older = origin.older;
    const gaps = origin.older.map(({ height }, index) => height - (origin.older[index - 1]?.height ?? 0));
    this.#widestGap = Math.max(MOST_HEADERS, ...gaps.slice(2));
  }

  async hashAt(chain: HeaderChain, height: number): Promise<Buffer> {
    const known = chain.hashAt(height) ?? this.#older.find((block) => block.height === height)?.hash;
    return known ?? ((await this.#runWith(chain, height)).hashAt(height) as Buffer);
  }

  /** Genesis has none here. */
  async headerAt(chain: HeaderChain, height: number): Promise<Buffer> {
    return chain.recent.headerAt(height) ?? ((await this.#runWith(chain, height)).headerAt(height) as Buffer);
  }

  /** Undefined for a block that is not on `chain`. */
  async heightOf(chain: HeaderChain, hash: Buffer): Promise<number | undefined> {
    const known = [...this.#older, ...chain.marks];
    for (const holder of [chain, ...this.#runs.values()]) {
      const height = holder.heightOf(hash) ?? known.find((block) => block.hash.equals(hash))?.height;
      if (height !== undefined && height <= chain.tip.height && hash.equals(await this.hashAt(chain, height)))
        return height;
    }
    // Count the headers from it to a known block. One peer's denial proves nothing, so all are asked.
    const heights = new Map(known.map((block) => [block.hash.toString('hex'), block.height]));
    let isDenied = false;
    const count = async (reader: Reader, isOver: () => boolean): Promise<number> => {
      for await (const batch of this.#walk(reader, { height: 0, hash }, this.#widestGap, isOver)) {
        for (const step of batch.blocks) {
          const height = heights.get(step.hash.toString('hex'));
          if (height !== undefined) return height - step.height;
        }
      }
      isDenied = true;
      throw new Error('it does not know the block');
    };
    try {
      return await race(() => this.peers.holding(chain.tip), this.headStartMs, count);
    } catch (error) {
      if (isDenied) return undefined;
      throw error;
    }
  }

  async #runWith(chain: HeaderChain, height: number): Promise<HeaderRun> {
    for (;;) {
      const known = [...this.#older, ...chain.marks.slice(1)];
      const index = known.findIndex((block) => block.height >= height);
      const [from, to] = [known[index - 1], known[index]];
      if (!from || !to) throw new Error(`the peers' chain has no header ${height}`);
      const key = to.hash.toString('hex');
      const run = this.#runs.get(key);
      if (run?.headerAt(height)) return run;
      const fetching =
        this.#fetching.get(key) ?? this.#fetch(from, to).finally(() => this.#fetching.delete(key));
      this.#fetching.set(key, fetching);
      await fetching;
    }
  }

  /** Keeps the last answer's headers, and of each earlier one the last hash. */
  async #fetch(from: BlockId, to: BlockId): Promise<void> {
    const link = async (reader: Reader, isOver: () => boolean): Promise<void> => {
      const found: BlockId[] = [];
      try {
        for await (const { blocks, bytes } of this.#walk(reader, from, to.height, isOver)) {
          const { height, hash } = blocks.at(-1) as BlockId;
          if (height < to.height) found.push({ height, hash: Buffer.alloc(HASH_SIZE, hash) });
          else if (hash.equals(to.hash)) {
            this.#runs.set(to.hash.toString('hex'), new HeaderRun(bytes, to));
            if (!isOver()) this.#older = [...this.#older, ...found].sort((a, b) => a.height - b.height);
            return;
          }
        }
        if (!isOver()) throw new PeerFault('faulty', `its headers do not lead to block ${to.height}`);
      } catch (error) {
        this.peers.blame(reader, from.height + 1, error);
        throw error;
      }
    };
    await race(() => this.peers.holding(to), this.headStartMs, link);
  }

  /** Linked headers, an answer at a time, for as long as the peer has them. */
  async *#walk(
    reader: Reader,
    from: BlockId,
    lastHeight: number,
    isOver: () => boolean,
  ): AsyncGenerator<{ blocks: BlockId[]; bytes: Buffer }> {
    for (let parent = from; parent.height < lastHeight && !isOver();) {
      reader.connection.allow(MOST_HEADERS * (BLOCK_HEADER_SIZE + 1) + 2 * MESSAGE_COST);
      const answer = await reader.headersAfter([parent.hash]);
      const headers = answer.slice(0, lastHeight - parent.height);
      // A peer that does not know the block answers from genesis.
      if (!headers[0] || !parseFullHeader(headers[0]).previousHash.equals(parent.hash)) return;
      const blocks = headers.map((raw) => {
        const header = parseFullHeader(raw);
        checkLink(this.origin.rules, parent, header);
        return (parent = { height: parent.height + 1, hash: header.hash });
      });
      yield { blocks, bytes: Buffer.concat(headers) };
      if (answer.length < MOST_HEADERS) return;
    }
  }
}
