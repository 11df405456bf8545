// Gives the watcher its protocols and its chain sources: nodes, named peers and public ones.
import { join } from 'node:path';
import { internetOf, type Internet } from '../chain/p2p/internet.js';
import { PeerSource } from '../chain/p2p/peer-source.js';
import { rpcSources } from '../chain/rpc/bitcoin-node.js';
import type { ChainSource } from '../chain/source.js';
import { messageOf } from '../common/errors.js';
import { isLoopback } from '../common/hosts.js';
import { throttledWarning } from '../common/log.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import type { Settings } from '../config/settings.js';
import { lndProtocol } from '../lnd/protocol.js';
import type { Services } from '../store/services.js';
import { teosProtocol } from '../teos/protocol.js';
import { startWatcher } from '../watch/watcher.js';
import { OwnNodeNote } from './own-node.js';

const PEERS_FOLDER = 'p2p';
const COST = 'Peers cost about 7.5 GB a month';
const HAS_OWN_NODE = 'this tower has had a node on its own machine, and --p2p is auto';

/** Tests hand in their own. */
export interface Surroundings {
  internet: Internet;
  /** Between two looks for a node on this machine. */
  lookMs: number;
}

interface Choice {
  usesNodes: boolean;
  /** Why no public peer is used. Undefined if they are. */
  noPublicBecause: string | undefined;
  /** Why they are. */
  because?: string;
}

class Watching implements Stoppable {
  readonly #directory: string;
  readonly #note: OwnNodeNote;
  /** The nodes on this machine, asked apart from the watcher until one has answered. */
  readonly #ownNodes: ChainSource[];
  readonly #looks: Stoppable;
  /** The choice depends on whether there is a node on this machine. */
  readonly #isOpen: boolean;
  #known: Awaited<ReturnType<OwnNodeNote['read']>> | undefined;
  #running: { choice: Choice; sources: ChainSource[]; watcher: Stoppable } | undefined;

  constructor(
    private readonly services: Services,
    private readonly settings: Settings,
    private readonly surroundings: Surroundings,
  ) {
    const { nodes, peers, network, networkDir } = settings;
    this.#directory = join(networkDir, PEERS_FOLDER);
    this.#note = new OwnNodeNote(services, join(this.#directory, 'own-node'));
    this.#isOpen = peers.noPublicBecause === undefined && !peers.isNodeNamed && nodes.length > 0;
    this.#ownNodes = this.#isOpen ? rpcSources(nodes, network) : [];
    const warn = throttledWarning(services.log);
    this.#looks = repeat(
      surroundings.lookMs,
      (signal) => this.#look(signal),
      (error) => {
        warn(
          'own node',
          {},
          `could not tell whether the tower has had a node of its own: ${messageOf(error)}`,
        );
        if (!this.#running) this.#start(this.#choose(true));
      },
    );
    if (!this.#isOpen)
      this.#start({ usesNodes: true, noPublicBecause: peers.noPublicBecause, because: '--p2p is on' });
  }

  async stop(): Promise<void> {
    const stopped = this.#looks.stop();
    for (const node of this.#ownNodes) node.close();
    await stopped;
    await this.#running?.watcher.stop();
  }

  async #look(signal: AbortSignal): Promise<void> {
    const mayReadOwnNode =
      !this.#isOpen && this.settings.nodes.some(({ address }) => isLoopback(address.host));
    const known = (this.#known ??= await this.#note.read(mayReadOwnNode));
    if (known.past !== 'reached' && (await this.#findsOwnNode(known.hasRead))) {
      await this.#note.write((known.past = 'reached'));
    }
    if (!this.#isOpen) return;
    const isPresumed = known.past === 'presumed' && this.settings.peers.mode === 'auto';
    const choice = this.#choose(known.past === 'reached' || isPresumed);
    if (choice.usesNodes === this.#running?.choice.usesNodes || signal.aborted) return;
    await this.#running?.watcher.stop();
    this.#running = undefined;
    if (!signal.aborted) this.#start(choice);
  }

  /** A tower that is protected by peers does not give them up for a node that has days to sync. */
  async #findsOwnNode(hasRead: boolean): Promise<boolean> {
    const { nodes } = this.settings;
    if (this.#running?.choice.usesNodes) {
      return nodes.some(
        ({ address }, index) => isLoopback(address.host) && this.#running?.sources[index]?.tip,
      );
    }
    await Promise.all(this.#ownNodes.map((node) => node.poll(undefined)));
    const isNew = !hasRead && !this.#running;
    return this.#ownNodes.some(
      ({ isCurrent, tip, condition }) =>
        isCurrent || (isNew && (tip !== undefined || condition.state === 'warming-up')),
    );
  }

  #choose(hasOwnNode: boolean): Choice {
    if (this.settings.peers.mode === 'on')
      return { usesNodes: hasOwnNode, noPublicBecause: undefined, because: '--p2p is on' };
    if (hasOwnNode) return { usesNodes: true, noPublicBecause: HAS_OWN_NODE };
    const tried = this.#ownNodes.map(({ name, condition }) => `${name} ${condition.detail}`).join('; ');
    return { usesNodes: false, noPublicBecause: undefined, because: `--p2p is auto, and ${tried}` };
  }

  /** What is stored stays watched, also while its protocol's listener is off. */
  #start(choice: Choice): void {
    const { store, log } = this.services;
    const { nodes, peers, network, proxy } = this.settings;
    const { dialNamed, dialPublic, discovery } = this.surroundings.internet;
    const shared = { network, log, directory: this.#directory };
    const usesPublic = choice.noPublicBecause === undefined;
    const sources = [
      ...rpcSources(choice.usesNodes ? nodes : [], network),
      ...(peers.named.length > 0 ? [new PeerSource({ ...shared, peers: peers.named, dial: dialNamed })] : []),
      ...(usesPublic ? [new PeerSource({ ...shared, peers: discovery, dial: dialPublic })] : []),
    ];
    const sentences = [
      `reading the chain from ${sources.map(({ name }) => name).join(' and ')}`,
      usesPublic
        ? `Public peers are used${proxy ? ' through Tor' : ''}, since ${choice.because}`
        : `No public peer is used, since ${choice.noPublicBecause}`,
      ...(usesPublic || peers.named.length > 0 ? [COST] : []),
    ];
    log.info({ p2p: peers.mode }, sentences.join('. '));
    const protocols = [lndProtocol(store.db), teosProtocol(store.db)];
    this.#running = { choice, sources, watcher: startWatcher(this.services, sources, protocols) };
  }
}

export function startWatching(
  services: Services,
  settings: Settings,
  given: Partial<Surroundings> = {},
): Stoppable {
  const { internet = internetOf(settings.network, settings.proxy), lookMs = 10_000 } = given;
  return new Watching(services, settings, { internet, lookMs });
}
