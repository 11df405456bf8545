// Eight peers of the public network, no two in one network group, each replaced when it stalls or lies.
import { LRUCache } from 'lru-cache';
import { timeOf } from '../../../wire/header-rules.js';
import { NETWORK_RULES } from '../../../wire/network-rules.js';
import type { Address } from '../../common/address.js';
import { plural } from '../../common/format.js';
import { AddressBook, groupOf } from './address-book.js';
import { doubled, pause, PeerFault, type PeerContext } from './context.js';
import type { Reader } from './reader.js';
import { Roster, type Failure, type RosterEvents } from './roster.js';
import { askForAddresses, Seeds, type Discovery } from './seeds.js';

const WANTED = 8;
const FEWEST = 3;
/** Of those that are pruned or take no transactions. */
const MOST_PARTIAL = WANTED / 2;
const FAILURES_BEFORE_SEEDS = 4;
const LONGEST_PAUSE = 64;
const HEARTBEAT_FACTOR = 4;
/** One honest gap in twenty is longer. */
const QUIET_SECONDS = 30 * 60;
// In reviews, of which there is one a minute.
const REVIEWS = { lagging: 5, quiet: 5, shunnedForFailure: 2, shunnedForMisconduct: 1440, saves: 360 };

export class PublicPeers extends Roster {
  readonly isPublic = true;
  readonly name = 'p2p network';
  readonly #book: AddressBook;
  readonly #seeds: Seeds;
  /** Being dialled or read. */
  readonly #groups = new Set<string>();
  readonly #shunned = new LRUCache<string, number>({ max: 1000 });
  readonly #laggingFor = new WeakMap<Reader, number>();
  #lastFault: PeerFault | undefined;
  #reviews = 0;

  constructor(
    context: PeerContext,
    events: RosterEvents,
    discovery: Discovery,
    bookPath: string | undefined,
  ) {
    super(context, events);
    this.#book = new AddressBook(bookPath, context.log);
    this.#seeds = new Seeds(context, discovery, this.#book);
  }

  get #heard(): Reader[] {
    return this.readers.filter(({ chain }) => chain);
  }

  get expectsNewcomers(): boolean {
    return this.#groups.size > this.#heard.length;
  }

  get failure(): Failure | undefined {
    if (this.#reviews === 0 && this.#seeds.failure === undefined) return undefined;
    const last = this.#lastFault && `no peer is of use (the last: ${this.#lastFault.message})`;
    const causes = [this.#seeds.failure, last].filter((cause) => cause !== undefined);
    return { state: 'unreachable', cause: causes.join(', and ') || 'no peer has been found' };
  }

  get shortage(): string | undefined {
    const { length } = this.#heard;
    return this.#reviews > 0 && length < FEWEST ? `it has only ${plural(length, 'peer')}` : undefined;
  }

  start(): void {
    const { timing, signal } = this.context;
    for (let slot = 0; slot < WANTED; slot++) void this.#keepOne();
    const timer = setInterval(() => this.#review(), timing.upkeepMs);
    signal.addEventListener('abort', () => {
      clearInterval(timer);
      this.#book.save();
    });
  }

  replace(reader: Reader, fault: PeerFault): void {
    reader.connection.close(fault);
  }

  strangers(count: number): Address[] {
    const groups = new Set(this.#groups);
    const addresses: Address[] = [];
    for (let address; addresses.length < count && (address = this.#pick(groups));) addresses.push(address);
    return addresses;
  }

  /** From a group that is not in `groups`, which is then added. */
  #pick(groups: Set<string>): Address | undefined {
    const now = performance.now();
    const host = this.#book.pick(
      (each) => !groups.has(groupOf(each)) && (this.#shunned.peek(each) ?? 0) <= now,
    );
    if (host === undefined) return undefined;
    groups.add(groupOf(host));
    return { host, port: NETWORK_RULES[this.context.network].port };
  }

  async #keepOne(): Promise<void> {
    const { timing, signal } = this.context;
    for (let failures = 0; !signal.aborted; failures++) {
      let address = this.#pick(this.#groups);
      if (!address) {
        await this.#seeds.ask();
        address = this.#pick(this.#groups);
      } else if (failures >= FAILURES_BEFORE_SEEDS) void this.#seeds.ask();
      if (address && !signal.aborted && (await this.#read(address))) failures = 0;
      await pause(doubled(timing.redialMs, failures, LONGEST_PAUSE), signal);
    }
  }

  /** Resolves to whether the peer was of use. */
  async #read(address: Address): Promise<boolean> {
    const { timing, signal, log } = this.context;
    const { host } = address;
    const heartbeatMs = HEARTBEAT_FACTOR * timing.heartbeatMs;
    const { fault, wasOfUse } = await this.visit(address, heartbeatMs, (reader) => this.#welcome(reader));
    this.#groups.delete(groupOf(host));
    if (signal.aborted) return false;
    log.debug({ peer: host }, `a peer is replaced: ${fault.message}`);
    this.#lastFault = fault;
    // With no peer at all, the fault is more likely our own line's.
    const isToBlame = fault.state === 'faulty' || this.#heard.length > 0;
    if (isToBlame && (fault.isMisconduct || !wasOfUse)) this.#book.forget(host);
    const reviews = fault.state === 'faulty' ? REVIEWS.shunnedForMisconduct : REVIEWS.shunnedForFailure;
    if (isToBlame) this.#shunned.set(host, performance.now() + reviews * timing.upkeepMs);
    return wasOfUse;
  }

  #welcome(reader: Reader): void {
    const { connection } = reader;
    const isPartial = (each: Reader): boolean => !each.isArchival || !each.connection.version.relays;
    if (isPartial(reader) && this.readers.filter(isPartial).length > MOST_PARTIAL)
      return connection.close(
        new PeerFault('unreachable', 'there are enough that are pruned or relay no transactions'),
      );
    const teller = groupOf(connection.address.host);
    askForAddresses(connection, this.context, (hosts) => this.#book.add('heard', teller, hosts));
  }

  #review(): void {
    const tip = this.events.best()?.tip;
    for (const reader of this.readers) {
      const isLevel = reader.chain !== undefined && reader.chain.tip.work >= (tip?.work ?? 0n);
      const reviews = isLevel ? 0 : (this.#laggingFor.get(reader) ?? 0) + 1;
      this.#laggingFor.set(reader, reviews);
      if (isLevel) this.#book.addProven(reader.connection.address.host);
      if (reviews > REVIEWS.lagging)
        this.replace(reader, new PeerFault('syncing', 'it lags behind the others'));
    }
    // They may all be withholding. The youngest gives way, so that one place tries peer after peer.
    const isQuiet = !tip || Date.now() / 1000 - timeOf(tip) > QUIET_SECONDS;
    if (isQuiet && this.#reviews % REVIEWS.quiet === REVIEWS.quiet - 1) {
      this.readers[WANTED - 1]?.connection.close(new PeerFault('hung', 'no block has come for a long time'));
      if (!tip || Date.now() / 1000 - timeOf(tip) > 2 * QUIET_SECONDS) void this.#seeds.ask();
    }
    if (this.#reviews++ % REVIEWS.saves === 0) this.#book.save();
  }
}
