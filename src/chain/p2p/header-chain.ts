// One branch of headers, in nearly constant memory: the latest ones whole, and a mark for every 2,000 before.
// It never changes, so peers on the same branch share one.
import { BLOCK_HEADER_SIZE } from '../../../wire/block.js';
import { WireError } from '../../../wire/errors.js';
import { HASH_SIZE, parseDisplayHash } from '../../../wire/hash.js';
import {
  checkHeader,
  checkLink,
  FUTURE_SECONDS,
  genesisState,
  parseFullHeader,
  stateAfter,
  type ChainState,
} from '../../../wire/header-rules.js';
import { NETWORK_RULES, type NetworkRules } from '../../../wire/network-rules.js';
import type { Network } from '../../../wire/networks.js';
import { MOST_HEADERS } from '../../../wire/peer-messages.js';
import type { Checkpoints } from './built-in.js';

export interface BlockId {
  height: number;
  hash: Buffer;
}

/** Where all branches begin. */
export interface Origin {
  rules: NetworkRules;
  root: ChainState;
  /** Every branch leads here. Until then the state is incomplete, and the hashes vouch for the headers. */
  checkpoint: BlockId;
  /** The known blocks up to the root, from genesis on. */
  older: BlockId[];
  isWorkKnown: boolean;
}

/** So that one answer holds all the headers between two marks. */
const MARK_SPACING = MOST_HEADERS;
/** Headers cost nothing on test networks. Twice the length of testnet3 takes two megabytes of marks. */
const MOST_MARKS = 5000;
const PARENT_AT = 4;

export function originOf(network: Network, checkpoints: Checkpoints | undefined): Origin {
  const genesis = genesisState(network);
  const rules = NETWORK_RULES[network];
  const blocks =
    checkpoints?.blocks.map(([height, hash]) => ({ height, hash: parseDisplayHash(hash) })) ?? [];
  const checkpoint = blocks.pop() ?? genesis;
  const root = { ...genesis, ...blocks.at(-1), work: checkpoints?.work ?? genesis.work };
  const isWorkKnown = root.height === 0 || checkpoints?.work !== undefined;
  return { rules, root, checkpoint, older: [genesis, ...blocks], isWorkKnown };
}

/** Linked headers, side by side. Each one's hash stands in the next, so only the last is kept apart. */
export class HeaderRun {
  constructor(
    readonly bytes: Buffer,
    readonly last: BlockId,
  ) {}

  /** The height of the first header's parent. */
  get baseHeight(): number {
    return this.last.height - this.bytes.length / BLOCK_HEADER_SIZE;
  }

  headerAt(height: number): Buffer | undefined {
    if (height <= this.baseHeight || height > this.last.height) return undefined;
    const end = (height - this.baseHeight) * BLOCK_HEADER_SIZE;
    return this.bytes.subarray(end - BLOCK_HEADER_SIZE, end);
  }

  hashAt(height: number): Buffer | undefined {
    if (height === this.last.height) return this.last.hash;
    const child = this.headerAt(height + 1);
    return child && Buffer.from(child.subarray(PARENT_AT, PARENT_AT + HASH_SIZE));
  }

  heightOf(hash: Buffer): number | undefined {
    if (hash.equals(this.last.hash)) return this.last.height;
    // A miner can write any hash into a header's other fields.
    for (let at = this.bytes.indexOf(hash); at >= 0; at = this.bytes.indexOf(hash, at + 1)) {
      if (at % BLOCK_HEADER_SIZE === PARENT_AT) return this.baseHeight + (at - PARENT_AT) / BLOCK_HEADER_SIZE;
    }
    return undefined;
  }

  between(baseHeight: number, lastHeight: number): Buffer {
    const offsetOf = (height: number): number => Math.max(0, height - this.baseHeight) * BLOCK_HEADER_SIZE;
    return this.bytes.subarray(offsetOf(baseHeight), offsetOf(lastHeight));
  }
}

export class HeaderChain {
  /** It begins at a mark. */
  readonly recent: HeaderRun;

  /** `marks` begins with the root. */
  constructor(
    readonly origin: Origin,
    readonly marks: readonly ChainState[] = [origin.root],
    readonly tip: ChainState = marks.at(-1) ?? origin.root,
    recent: Buffer = Buffer.alloc(0),
  ) {
    this.recent = new HeaderRun(recent, tip);
  }

  /** Undefined above the tip, and between two old marks. */
  hashAt(height: number): Buffer | undefined {
    return this.recent.hashAt(height) ?? this.marks.findLast((mark) => mark.height === height)?.hash;
  }

  heightOf(hash: Buffer): number | undefined {
    return this.recent.heightOf(hash) ?? this.marks.findLast((mark) => mark.hash.equals(hash))?.height;
  }

  /** The highest block that both are known to have. They may part up to a mark's distance later. */
  sharedHeight(other: HeaderChain): number {
    const shares = (height: number): boolean =>
      other.hashAt(height)?.equals(this.hashAt(height) ?? Buffer.of()) === true;
    const lowest = Math.max(this.recent.baseHeight, other.recent.baseHeight);
    for (let height = Math.min(this.tip.height, other.tip.height); height >= lowest; height--)
      if (shares(height)) return height;
    return this.marks.findLast((mark, index) => other.marks[index]?.hash.equals(mark.hash))?.height ?? 0;
  }

  /** Hashes from `height` down to the root, ever further apart. */
  locator(height: number): Buffer[] {
    const hashes: Buffer[] = [];
    for (let step = 1, at = height; at > this.origin.root.height; at -= step, step *= 4) {
      if (at < this.recent.baseHeight) at = this.#markAt(at).height;
      const hash = at > this.origin.root.height && this.hashAt(at);
      if (hash) hashes.push(hash);
    }
    return [...hashes, this.origin.root.hash];
  }

  /**
   * The branch that ends with these headers, or undefined if the first one's parent is unknown. It stops short
   * of a header that is too far ahead of the clock, and throws a `WireError` at one that breaks a rule.
   */
  extend(headers: Buffer[]): { chain: HeaderChain; isAheadOfClock: boolean } | undefined {
    const { rules, checkpoint } = this.origin;
    const forkHeight = headers[0] && this.heightOf(headers[0].subarray(PARENT_AT, PARENT_AT + HASH_SIZE));
    if (forkHeight === undefined) return undefined;
    const marks = this.marks.filter((mark) => mark.height <= forkHeight);
    const latest = Date.now() / 1000 + FUTURE_SECONDS;
    let state = this.#stateAt(forkHeight);
    for (const raw of headers) {
      const header = parseFullHeader(raw);
      (state.height < checkpoint.height ? checkLink : checkHeader)(rules, state, header);
      if (header.time > latest) break;
      state = stateAfter(rules, state, header);
      if (state.height === checkpoint.height && !state.hash.equals(checkpoint.hash))
        throw new WireError(`header ${state.height} is not the tower's checkpoint`);
      // A copy, or the mark would keep a slab of small buffers alive.
      if (state.height % MARK_SPACING === 0)
        marks.push({ ...state, hash: Buffer.alloc(HASH_SIZE, state.hash) });
    }
    if (marks.length > MOST_MARKS) throw new WireError('its chain is longer than any real one');

    const taken = headers.slice(0, state.height - forkHeight);
    const keptFrom = marks.at(-2)?.height ?? 0;
    const recent = Buffer.concat([
      this.recent.between(keptFrom, forkHeight),
      ...taken.slice(Math.max(0, keptFrom - forkHeight)),
    ]);
    const chain = new HeaderChain(this.origin, marks, state, recent);
    return { chain, isAheadOfClock: taken.length < headers.length };
  }

  #markAt(height: number): ChainState {
    return this.marks.findLast((mark) => mark.height <= height) ?? this.origin.root;
  }

  #stateAt(height: number): ChainState {
    let state = height === this.tip.height ? this.tip : this.#markAt(height);
    while (state.height < height)
      state = stateAfter(
        this.origin.rules,
        state,
        parseFullHeader(this.recent.headerAt(state.height + 1) as Buffer),
      );
    return state;
  }
}
