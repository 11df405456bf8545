// Bitcoin's peer-to-peer network as one chain source. It acts on what peers announce, and has nothing to poll.
import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import { parseBlockHeader, type Block } from '../../../wire/block.js';
import { parseDisplayHash } from '../../../wire/hash.js';
import { timeOf } from '../../../wire/header-rules.js';
import type { Network } from '../../../wire/networks.js';
import type { Address } from '../../common/address.js';
import type { Logger } from '../../common/log.js';
import { minesOnDemand } from '../network-facts.js';
import type {
  ChainSource,
  Condition,
  Handicaps,
  Header,
  Offer,
  OfferTerms,
  PeerSummary,
  Tip,
} from '../source.js';
import { BestChain } from './best-chain.js';
import { CHECKPOINTS, SIGNET_FIRST_BLOCK, type Checkpoints } from './built-in.js';
import { PEER_TIMING, type Dialler, type PeerTiming } from './context.js';
import { cutOff, judgeChain } from './cut-off.js';
import { originOf, type HeaderChain } from './header-chain.js';
import { KeptMarks } from './kept-marks.js';
import { NamedPeers } from './named-peers.js';
import { PublicPeers } from './public-peers.js';
import { NO_TAKERS, Relay } from './relay.js';
import type { Failure, Roster, RosterEvents } from './roster.js';
import type { Discovery } from './seeds.js';

export interface PeerSourceOptions {
  network: Network;
  /** The peers to dial, or how to find public ones. */
  peers: Address[] | Discovery;
  dial: Dialler;
  /** Where headers and addresses are remembered. */
  directory: string | undefined;
  log: Logger;
  timing?: Partial<PeerTiming>;
  checkpoints?: Checkpoints;
}

// A new tip is told at once. The condition, which time alone can change, is looked at this often.
const POLLS_PER_LOOK = 4;

const FAILURES: Partial<Record<Failure['state'], string>> = {
  unreachable: 'is unreachable',
  hung: 'hangs, or is a btcd that is still syncing',
  'wrong-chain': 'is refused, being on the wrong chain',
  syncing: 'is still syncing, or on another chain',
};

export class PeerSource implements ChainSource {
  readonly givesVerdicts = false;
  readonly name: string;
  readonly firstBlock: Buffer | undefined;
  readonly #stopping = new AbortController();
  readonly #roster: Roster;
  readonly #best: BestChain;
  readonly #relay: Relay;
  readonly #minesOnDemand: boolean;
  #tip: Tip | undefined;
  #isStarted = false;
  #tellNews: (() => void) | undefined;
  /** The name of a source that is on another signet. */
  #otherSignet: string | undefined;

  /** It dials nobody before the first poll. */
  constructor(options: PeerSourceOptions) {
    const { network, peers, dial, directory, log, checkpoints = CHECKPOINTS[network] } = options;
    const { signal } = this.#stopping;
    setMaxListeners(0, signal);
    const pathOf = (name: string): string | undefined => directory && join(directory, name);
    // A stranger need not know that it talks to a watchtower.
    const userAgent = Array.isArray(peers) ? '/Bartizan/' : '';
    const context = { network, dial, userAgent, log, signal, timing: { ...PEER_TIMING, ...options.timing } };
    const events: RosterEvents = {
      known: () => this.#best.known,
      best: () => this.#best.chain,
      onChain: () => {
        this.#best.choose();
        if (!this.#roster.isPublic) this.#relay.renew();
      },
      onLeave: () => this.#best.choose(),
      onTransaction: (reader, raw) => this.#relay.onTransaction(reader, raw),
    };
    this.#roster = Array.isArray(peers)
      ? new NamedPeers(context, events, peers)
      : new PublicPeers(context, events, peers, pathOf('addresses'));
    const marks = new KeptMarks(pathOf('headers'), originOf(network, checkpoints), log);
    this.#relay = new Relay(context, this.#roster);
    this.#best = new BestChain(context, this.#roster, marks.restored, () => {
      const { chain } = this.#best;
      this.#tip = chain && tipOf(chain);
      this.#tellNews?.();
      this.#relay.renew();
      if (chain) marks.keep(chain);
    });
    this.name = this.#roster.name;
    this.firstBlock = network === 'signet' ? parseDisplayHash(SIGNET_FIRST_BLOCK) : undefined;
    this.#minesOnDemand = minesOnDemand(network);
  }

  get tip(): Tip | undefined {
    return this.#otherSignet === undefined ? this.#tip : undefined;
  }

  get isCurrent(): boolean {
    const { state } = this.condition;
    return state === 'ok' || state === 'cut-off' || (state === 'old-tip' && this.#minesOnDemand);
  }

  get condition(): Condition {
    const { chain } = this.#best;
    const { readers, shortage } = this.#roster;
    if (this.#otherSignet !== undefined)
      return {
        state: 'wrong-chain',
        detail: `is refused, being on another signet than ${this.#otherSignet}`,
      };
    if (!chain) return this.#absence();
    if (2 * readers.filter(({ isAheadOfClock }) => isAheadOfClock).length > readers.length) {
      const detail = "has blocks that are over 2 hours ahead of this machine's clock. Set the clock right";
      return { state: 'syncing', detail };
    }
    const sign = this.#minesOnDemand && chain.tip.height === 0 ? undefined : judgeChain(chain);
    if (sign && (sign.state === 'old-tip' || !this.#minesOnDemand)) return sign;
    return shortage === undefined ? { state: 'ok', detail: null } : cutOff(shortage);
  }

  get handicaps(): Handicaps | undefined {
    if (!this.tip) return undefined;
    return this.#roster.readers.some((reader) => reader.takesTransactions) ? {} : { broadcast: NO_TAKERS };
  }

  get peers(): PeerSummary[] {
    return this.#roster.summaries;
  }

  poll(reference: ChainSource | undefined): Promise<void> {
    if (!this.#isStarted && !this.#stopping.signal.aborted) this.#roster.start();
    this.#isStarted = true;
    const differs = this.firstBlock && reference?.firstBlock?.equals(this.firstBlock) === false;
    this.#otherSignet = differs ? reference.name : undefined;
    return Promise.resolve();
  }

  awaitNews(pollMs: number): Promise<void> | undefined {
    if (this.#stopping.signal.aborted) return undefined;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, POLLS_PER_LOOK * pollMs);
      this.#tellNews = () => resolve(clearTimeout(timer));
    });
  }

  async hashAt(height: number): Promise<Buffer> {
    return this.#best.history.hashAt(this.#chain(), height);
  }

  /** A block that was reorganised away is not found. */
  async findHeader(hash: Buffer): Promise<Header | undefined> {
    const chain = this.#chain();
    const { history } = this.#best;
    const height = await history.heightOf(chain, hash);
    if (height === undefined) return undefined;
    if (height === 0)
      return { height, time: chain.origin.rules.genesisTime, isStale: false, previousHash: undefined };
    const { time, previousHash } = parseBlockHeader(await history.headerAt(chain, height));
    return { height, time, isStale: false, previousHash };
  }

  block(hash: Buffer, height: number): Promise<Block> {
    return this.#best.block(hash, height);
  }

  send(raw: Buffer, terms: OfferTerms): Promise<Offer> {
    return Promise.resolve(this.#relay.send(raw, terms));
  }

  close(): void {
    this.#stopping.abort();
    this.#tellNews?.();
  }

  #chain(): HeaderChain {
    if (!this.#best.chain) throw new Error('no peer is connected');
    return this.#best.chain;
  }

  #absence(): Condition {
    const { failure, readers } = this.#roster;
    const { doubt } = this.#best;
    const hasClaims = readers.some(({ chain }) => chain);
    if (hasClaims && doubt !== undefined) return { state: 'faulty', detail: `answers wrongly: ${doubt}` };
    if (hasClaims || !failure) return { state: 'connecting', detail: 'has not shown its chain yet' };
    return {
      state: failure.state,
      detail: `${FAILURES[failure.state] ?? 'answers wrongly'}: ${failure.cause}`,
    };
  }
}

function tipOf({ tip, origin }: HeaderChain): Tip {
  return {
    height: tip.height,
    hash: tip.hash,
    time: timeOf(tip),
    work: origin.isWorkKnown ? tip.work : undefined,
  };
}
