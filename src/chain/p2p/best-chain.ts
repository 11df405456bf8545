// Which peer's branch is followed, and fetching its blocks. Headers are easier to announce than blocks are to
// serve, so a branch must not win on its headers alone.
import { LRUCache } from 'lru-cache';
import type { Block } from '../../../wire/block.js';
import { WireError } from '../../../wire/errors.js';
import { messageOf } from '../../common/errors.js';
import { checkedBlock } from '../block-checker.js';
import { PrunedError } from '../source.js';
import { doubled, pause, PeerFault, type PeerContext } from './context.js';
import type { BlockId, HeaderChain } from './header-chain.js';
import { History } from './history.js';
import { race } from './race.js';
import type { Reader } from './reader.js';
import type { Roster } from './roster.js';

/** A greater lead must show a block first. A tower begins 144 blocks down, so it never begins on thin air. */
const TRUSTED_LEAD = 100;
const LONGEST_REST = 2400;

export class BestChain {
  /** Undefined while no connected peer's branch can be believed. */
  chain: HeaderChain | undefined;
  /** Why the last audit failed. */
  doubt: string | undefined;
  readonly history: History;
  /** By peer, the height of a block that it failed to serve. Its branch then ranks below all others. */
  readonly #debts = new LRUCache<string, number>({ max: 100 });
  readonly #provenHeights = new WeakMap<Reader, number>();
  readonly #audited = new WeakSet<Reader>();
  readonly #fetching = new Map<string, Promise<Block>>();
  readonly #onSwitch = new Set<() => void>();

  /** `known` is the last value of `chain` that was not undefined. */
  constructor(
    private readonly context: PeerContext,
    private readonly roster: Roster,
    public known: HeaderChain,
    private readonly onChange: () => void,
  ) {
    const peers = {
      holding: (block: BlockId) => this.#holding(block, undefined),
      blame: (reader: Reader, height: number, error: unknown) => this.#blame(reader, height, error),
    };
    this.history = new History(known.origin, peers, context.timing.headStartMs);
  }

  /** The most work wins, and a tie goes to the branch that is being followed. */
  choose(): void {
    const weigh = ({ tip }: HeaderChain): bigint =>
      2n * tip.work + BigInt(tip.hash.equals(this.known.tip.hash));
    const claims = this.roster.readers
      .flatMap((reader) => (reader.chain ? { reader, chain: reader.chain } : []))
      .sort((a, b) => Number(weigh(b.chain) - weigh(a.chain)));
    const believed = claims.filter(({ reader, chain }) => {
      const provenHeight = Math.max(this.known.tip.height, this.#provenHeights.get(reader) ?? 0);
      return chain.tip.height <= provenHeight + TRUSTED_LEAD;
    });
    const best = (believed.find(({ reader }) => !this.#debts.has(reader.name)) ?? believed[0])?.chain;
    const isChanged = best && this.chain ? !best.tip.hash.equals(this.chain.tip.hash) : best !== this.chain;
    if (isChanged) {
      this.chain = best;
      this.known = best ?? this.known;
      this.onChange();
      for (const tell of this.#onSwitch) tell();
    }
    for (const { reader } of claims)
      if (this.#leads(reader) && !this.#audited.has(reader)) void this.#audit(reader);
  }

  async block(hash: Buffer, height: number): Promise<Block> {
    const { chain } = this;
    if (!chain || height > chain.tip.height || !hash.equals(await this.history.hashAt(chain, height)))
      throw new Error('the block is not on the chain that the peers show');
    try {
      return await this.#whileWanted({ hash, height }, this.#fetch({ hash, height }, chain));
    } catch (error) {
      const firstKept = this.#holding({ hash, height }, chain)
        .filter((reader) => !reader.isArchival && !this.#debts.has(reader.name))
        .map((reader) => reader.firstKept);
      if (firstKept.length === 0 || Math.min(...firstKept) <= height) throw error;
      if (!this.roster.expectsNewcomers) throw new PrunedError(height, Math.min(...firstKept));
      throw new Error('the peers so far have pruned it, and others are being dialled', { cause: error });
    }
  }

  /** A peer that drips a block of a branch which has lost must not keep the reader from the one that won. */
  #whileWanted({ hash, height }: BlockId, fetching: Promise<Block>): Promise<Block> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        if (this.chain?.hashAt(height)?.equals(hash) === false)
          reject(new Error('it has been reorganised away'));
      };
      this.#onSwitch.add(check);
      fetching.finally(() => this.#onSwitch.delete(check)).then(resolve, reject);
    });
  }

  /** `chain` holds the block, and is needed for one that lies between two old marks. */
  #holding({ hash, height }: BlockId, chain: HeaderChain | undefined): Reader[] {
    const holds = ({ chain: theirs }: Reader): boolean => {
      if (!theirs || height > theirs.tip.height) return false;
      const known = theirs.hashAt(height);
      if (known) return known.equals(hash);
      return (
        height <= theirs.origin.root.height || (chain !== undefined && chain.sharedHeight(theirs) >= height)
      );
    };
    const owes = ({ name }: Reader): number => Number(this.#debts.has(name));
    return this.roster.readers.filter(holds).sort((a, b) => owes(a) - owes(b) || a.lastMs - b.lastMs);
  }

  #fetch(wanted: BlockId, chain: HeaderChain): Promise<Block> {
    const key = wanted.hash.toString('hex');
    const keeping = (): Reader[] =>
      this.#holding(wanted, chain).filter(({ firstKept }) => firstKept <= wanted.height);
    const fetching =
      this.#fetching.get(key) ??
      race(keeping, this.context.timing.headStartMs, (reader) => this.#fetchFrom(reader, wanted)).finally(
        () => this.#fetching.delete(key),
      );
    this.#fetching.set(key, fetching);
    return fetching;
  }

  async #fetchFrom(reader: Reader, { hash, height }: BlockId): Promise<Block> {
    const began = performance.now();
    // Should it dawdle, the next request goes to another peer first.
    const dawdling = setTimeout(
      () => (reader.lastMs = Number.MAX_SAFE_INTEGER),
      this.context.timing.headStartMs,
    );
    try {
      const raw = await reader.block(hash).finally(() => clearTimeout(dawdling));
      reader.lastMs = performance.now() - began;
      const block = await checkedBlock({ raw, network: this.context.network, height });
      if (this.#debts.get(reader.name) === height) this.#debts.delete(reader.name);
      return block;
    } catch (error) {
      const fault =
        error instanceof WireError
          ? new PeerFault('faulty', `it sent a damaged block: ${error.message}`)
          : error;
      this.#blame(reader, height, fault);
      throw fault;
    }
  }

  /** A failure condemns the peer, never the header. */
  #blame(reader: Reader, height: number, error: unknown): void {
    this.#debts.set(reader.name, height);
    this.roster.replace(reader, PeerFault.from(error));
    this.choose();
  }

  #leads({ chain, connection }: Reader): boolean {
    return !connection.fault && chain !== undefined && chain.tip.work > (this.chain?.tip.work ?? -1n);
  }

  /** For as long as a peer has more work than the branch that is followed, it is asked for what it must show. */
  async #audit(reader: Reader): Promise<void> {
    const { timing, signal } = this.context;
    this.#audited.add(reader);
    for (let failures = 0; reader.chain && this.#leads(reader);) {
      const { chain } = reader;
      const debt = this.#debts.get(reader.name);
      const firstOwn = this.chain ? chain.sharedHeight(this.chain) + 1 : 0;
      const height = Math.min(chain.tip.height, Math.max(debt ?? Infinity, firstOwn, reader.firstKept));
      try {
        await this.#fetch({ height, hash: await this.history.hashAt(chain, height) }, chain);
        this.#debts.delete(reader.name);
        this.#provenHeights.set(reader, height);
        this.doubt = undefined;
        this.choose();
      } catch (error) {
        this.doubt = `cannot fetch block ${height}: ${messageOf(error)}`;
        await pause(doubled(timing.redialMs, failures++, LONGEST_REST), signal);
      }
    }
    this.#audited.delete(reader);
  }
}
