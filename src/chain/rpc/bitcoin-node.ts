// One node, and what its last poll showed.
import { setTimeout as sleep } from 'node:timers/promises';
import { displayHash } from '../../../wire/hash.js';
import { networkOfChainHash, type Network } from '../../../wire/networks.js';
import { messageOf } from '../../common/errors.js';
import { minesOnDemand, OLD_TIP_SECONDS } from '../network-facts.js';
import { BlockWait } from './block-wait.js';
import { NodeApi, type ChainInfo } from './node-api.js';
import { offer } from './offer.js';
import { Rehearsal } from './rehearsal.js';
import { NodeError, TurnedAway } from './client.js';
import { isRemote, nodeName, nodeNames, type NodeSettings } from './endpoint.js';
import {
  type NodeFault,
  type Offer,
  type Handicaps,
  type ChainSource,
  type Coin,
  type Condition,
  type Header,
  type Tip,
  PrunedError,
  USUAL_LAG,
} from '../source.js';
import type { Block } from '../../../wire/block.js';
import type { Outpoint } from '../../../wire/transaction.js';

// A provider counts calls, and a remote node's operator sees them.
const REMOTE_POLL_MS = 2000;
const REMOTE_REHEARSAL_FACTOR = 4;

const FAULTS: Record<NodeFault, string> = {
  unreachable: 'is unreachable',
  unauthorized: 'refuses the login',
  hung: 'hangs',
  'warming-up': 'is warming up',
  'wrong-chain': 'is refused, being on the wrong chain',
  faulty: 'answers wrongly',
};

export class BitcoinNode implements ChainSource {
  readonly givesVerdicts = true;
  readonly api: NodeApi;
  tip: Tip | undefined;
  condition: Condition = { state: 'connecting', detail: 'has not answered yet' };
  firstBlock: Buffer | undefined;
  readonly #minesOnDemand: boolean;
  readonly #isRemote: boolean;
  /** A proxy before a remote node may not hold a call open, and btcd lacks the call. */
  readonly #blockWait: BlockWait | undefined;
  #isSettled = false;
  #rehearsal: Rehearsal | undefined;
  #nextPollAt = 0;
  #isTurnedAway = false;
  #isClosed = false;

  constructor(
    settings: NodeSettings,
    private readonly network: Network,
    timeoutMs: number,
    readonly name = nodeName(settings),
  ) {
    this.#isRemote = isRemote(settings);
    this.api = new NodeApi(settings, timeoutMs);
    if (settings.kind === 'bitcoind' && !this.#isRemote) this.#blockWait = new BlockWait(this.api, timeoutMs);
    this.#minesOnDemand = minesOnDemand(network);
  }

  get isCurrent(): boolean {
    return this.condition.state === 'ok' || (this.condition.state === 'old-tip' && this.#minesOnDemand);
  }

  get handicaps(): Handicaps | undefined {
    return this.#rehearsal?.handicaps;
  }

  /** Where blocks come on demand, a node needs no peers. */
  async rehearse(pollMs: number): Promise<void> {
    if (!this.tip || this.#isTurnedAway) return;
    const paceMs = this.#isRemote ? REMOTE_REHEARSAL_FACTOR * pollMs : pollMs;
    this.#rehearsal ??= new Rehearsal(this.api, !this.#minesOnDemand, paceMs);
    await this.#rehearsal.runIfDue();
  }

  send(raw: Buffer): Promise<Offer> {
    return offer(this.api, raw);
  }

  hashAt(height: number): Promise<Buffer> {
    return this.api.hashAt(height);
  }

  findHeader(hash: Buffer): Promise<Header | undefined> {
    return this.api.findHeader(hash);
  }

  coin(outpoint: Outpoint): Promise<Coin | null> {
    return this.api.coin(outpoint);
  }

  async block(hash: Buffer, height: number): Promise<Block> {
    try {
      return await this.api.block(hash, this.network, height);
    } catch (error) {
      const firstKept = await this.api.firstKeptAbove(height, error);
      if (firstKept !== undefined) throw new PrunedError(height, firstKept);
      // Whoever wants the block asks again at once.
      if (this.#isRemote && !this.#isClosed && !(error instanceof TurnedAway)) await sleep(REMOTE_POLL_MS);
      throw error;
    }
  }

  close(): void {
    this.#isClosed = true;
    this.api.close();
  }

  async poll(reference: ChainSource | undefined): Promise<void> {
    if (performance.now() < this.#nextPollAt) return;
    try {
      const info = await this.api.chainInfo();
      const tip = this.tip?.hash.equals(info.bestblockhash) ? this.tip : await this.#readTip(info);
      if (this.firstBlock && reference?.firstBlock?.equals(this.firstBlock) === false) {
        throw new NodeError('wrong-chain', `it is on another signet than ${reference.name}`);
      }
      this.#isSettled = tip === this.tip;
      this.tip = tip;
      this.condition = this.#judge(info, tip);
      this.#isTurnedAway = false;
    } catch (error) {
      this.#noteFailure(error);
    }
    // After a refusal the back-off sets the pace.
    if (this.#isRemote && !this.#isTurnedAway) this.#nextPollAt = performance.now() + REMOTE_POLL_MS;
  }

  /** A block between a poll and the wait is seen only when that ends, so it begins once blocks have paused. */
  awaitNews(pollMs: number): Promise<void> | undefined {
    const isCalm = this.#isSettled && this.isCurrent && this.#rehearsal?.isSound;
    if (!isCalm || !this.#blockWait?.isAllowed) return undefined;
    return this.#blockWait.untilNews(pollMs).catch((error: unknown) => this.#noteFailure(error));
  }

  #noteFailure(error: unknown): void {
    const state = error instanceof NodeError ? error.fault : 'faulty';
    this.#isTurnedAway = error instanceof TurnedAway;
    const fault = this.#isTurnedAway && state === 'faulty' ? 'turns calls away' : FAULTS[state];
    this.condition = { state, detail: `${fault}: ${messageOf(error)}` };
    // Penalties go only to a node with a tip, and they must not wait for the polls' back-off.
    if (!this.#isTurnedAway) this.tip = undefined;
    // It may come back with other settings.
    if (!this.#isTurnedAway || state === 'unauthorized') this.#rehearsal = undefined;
  }

  /** The chain is checked with each new tip: another node may have taken the port between two polls. */
  async #readTip(info: ChainInfo): Promise<Tip> {
    const genesis = await this.api.hashAt(0);
    const network = networkOfChainHash(genesis);
    if (network !== this.network) {
      const theirs = network ?? `an unknown chain (genesis ${displayHash(genesis)})`;
      throw new NodeError('wrong-chain', `it is on ${theirs}, and the tower is on ${this.network}`);
    }
    if (network === 'signet' && info.blocks > 0) this.firstBlock = await this.api.hashAt(1);
    const { time } = await this.api.header(info.bestblockhash);
    return { height: info.blocks, hash: info.bestblockhash, time, work: info.chainwork };
  }

  #judge({ blocks, headers = blocks, initialblockdownload }: ChainInfo, tip: Tip): Condition {
    if (headers > blocks + USUAL_LAG) {
      return { state: 'syncing', detail: `is still syncing: at block ${blocks} of ${headers}` };
    }
    if (this.#minesOnDemand && blocks === 0) return { state: 'ok', detail: null };
    if (blocks > 0 && Date.now() / 1000 - tip.time > OLD_TIP_SECONDS) {
      const date = new Date(tip.time * 1000).toISOString();
      const detail = `has an old tip: block ${blocks} dates from ${date}, so it is syncing or has no peers`;
      return { state: 'old-tip', detail };
    }
    if (initialblockdownload || blocks === 0) {
      return { state: 'syncing', detail: `is still syncing: at block ${blocks}` };
    }
    return { state: 'ok', detail: null };
  }
}

/** `timeoutMs` is how long a node may stay silent before it counts as hung. */
export function rpcSources(nodes: NodeSettings[], network: Network, timeoutMs = 10_000): ChainSource[] {
  const names = nodeNames(nodes);
  return nodes.map((each, index) => new BitcoinNode(each, network, timeoutMs, names[index]));
}
