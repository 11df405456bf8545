// A peer that the tower reads from: the branch that it is on, its blocks, and what its mempool holds.
import { BLOCK_HEADER_SIZE } from '../../../wire/block.js';
import { u64LE } from '../../../wire/bytes.js';
import { doubleSha256 } from '../../../wire/hash.js';
import {
  decodeHeaders,
  decodeInventory,
  encodeGetHeaders,
  encodeInventory,
  Inventory,
  MOST_HEADERS,
  Service,
  WITH_WITNESS,
} from '../../../wire/peer-messages.js';
import { formatAddress } from '../../common/address.js';
import { ALWAYS_KEPT, PROHIBITIVE_SAT_PER_KVB } from '../network-facts.js';
import { MESSAGE_COST, type Connection } from './connection.js';
import { PeerFault } from './context.js';
import { HeaderChain } from './header-chain.js';

/** All the coins there are: no transaction is announced, and any can still be asked for. */
const SILENCING_FLOOR = 21_000_000n * 10n ** 8n;
const NUDGE = u64LE(1n, 'a ping');

export interface ReaderEvents {
  /** The best branch so far, from which a new peer is asked. */
  known(): HeaderChain;
  onChain(reader: Reader): void;
  onTransaction(reader: Reader, raw: Buffer): void;
}

interface Awaited {
  raw: Promise<Buffer>;
  settle(raw: Buffer | undefined): void;
}

export class Reader {
  readonly name: string;
  /** As of its last complete answer. */
  chain: HeaderChain | undefined;
  /** It has a header that our clock does not allow yet. */
  isAheadOfClock = false;
  /** How long its last delivery took. */
  lastMs = 0;
  #headerBytes = 0;
  #highest = 0;
  #isSyncing = false;
  #isSyncDue = false;
  /** An answer does not say which request it is for, so they go one at a time. */
  #lastRequest: Promise<unknown> = Promise.resolve();
  #request: { payload: Buffer; answer(headers: Buffer[]): void } | undefined;
  readonly #blocks = new Map<string, Awaited>();

  constructor(
    readonly connection: Connection,
    heartbeatMs: number,
    private readonly events: ReaderEvents,
  ) {
    this.name = formatAddress(connection.address);
    connection.awaitsBlock = () => this.#blocks.size > 0;
    connection.handlers
      .set('inv', (payload) => {
        if (decodeInventory(payload).some(({ type }) => type === Inventory.block)) this.#onAnnouncement();
      })
      .set('headers', (payload) => {
        const headers = decodeHeaders(payload);
        if (this.#request) this.#request.answer(headers);
        else this.#sync();
      })
      .set('block', (payload) => {
        const key = doubleSha256(payload.subarray(0, BLOCK_HEADER_SIZE)).toString('hex');
        const awaited = this.#blocks.get(key);
        if (!awaited) return connection.charge(payload.length);
        awaited.settle(payload);
        if (this.#blocks.size > 1) this.#nudge();
      })
      .set('notfound', (payload) => {
        for (const { hash } of decodeInventory(payload))
          this.#blocks.get(hash.toString('hex'))?.settle(undefined);
      })
      .set('tx', (payload) => events.onTransaction(this, payload));
    connection.send('feefilter', u64LE(SILENCING_FLOOR, 'a fee rate'));
    const heartbeat = setInterval(() => this.#sync(), heartbeatMs);
    void connection.closed.then(() => clearInterval(heartbeat));
    this.#sync();
  }

  /** Bytes of the blocks and headers that it was asked for. */
  get delivered(): number {
    return this.connection.blockBytes + this.#headerBytes;
  }

  get isArchival(): boolean {
    return (this.connection.version.services & Service.archival) !== 0;
  }

  /** The oldest block that it can be asked for. */
  get firstKept(): number {
    return this.isArchival ? 0 : (this.chain?.tip.height ?? 0) - ALWAYS_KEPT + 1;
  }

  get takesTransactions(): boolean {
    const { version, feeFloor = 0 } = this.connection;
    return version.relays && feeFloor < PROHIBITIVE_SAT_PER_KVB;
  }

  /** A peer that leaves this unanswered is dropped, since its later answers could not be told apart. */
  headersAfter(locator: Buffer[]): Promise<Buffer[]> {
    const ask = async (): Promise<Buffer[]> => {
      const payload = encodeGetHeaders(locator);
      const answered = new Promise<Buffer[]>((answer) => (this.#request = { payload, answer }));
      this.connection.send('getheaders', payload);
      try {
        const headers = await this.connection.within('headers', answered);
        this.#headerBytes += headers.length * BLOCK_HEADER_SIZE;
        return headers;
      } catch (error) {
        this.connection.close(error);
        throw error;
      } finally {
        this.#request = undefined;
      }
    };
    return (this.#lastRequest = this.#lastRequest.then(ask, ask));
  }

  /** Nothing but its header is checked. */
  block(hash: Buffer): Promise<Buffer> {
    const key = hash.toString('hex');
    const known = this.#blocks.get(key);
    if (known) return known.raw;
    let settle: Awaited['settle'] = () => undefined;
    const raw = this.connection
      .within('block', new Promise<Buffer | undefined>((resolve) => (settle = resolve)))
      .then((bytes) => bytes ?? Promise.reject(new PeerFault('faulty', 'it lacks a block that it announced')))
      .finally(() => this.#blocks.delete(key));
    this.#blocks.set(key, { raw, settle });
    this.connection.send('getdata', encodeInventory([{ type: Inventory.block + WITH_WITNESS, hash }]));
    return raw;
  }

  /** Those that its mempool holds come to `onTransaction`. */
  askForTransactions(wanted: { txid: Buffer; size: number }[]): void {
    this.connection.allow(wanted.reduce((sum, { size }) => sum + size + 2 * MESSAGE_COST, 0));
    const type = Inventory.transaction + WITH_WITNESS;
    this.connection.send('getdata', encodeInventory(wanted.map(({ txid }) => ({ type, hash: txid }))));
  }

  /** Once its send buffer has been full, Core sleeps for 100 ms before the next block, unless a message comes. */
  #nudge(): void {
    this.connection.allow(MESSAGE_COST + NUDGE.length);
    this.connection.send('ping', NUDGE);
  }

  #onAnnouncement(): void {
    // btcd ignores the request until it has a recent block.
    if (this.#request && !this.chain && this.#headerBytes === 0)
      this.connection.send('getheaders', this.#request.payload);
    this.#sync();
  }

  #sync(): void {
    this.#isSyncDue = true;
    if (this.#isSyncing) return;
    this.#isSyncing = true;
    const run = async (): Promise<void> => {
      while (this.#isSyncDue) {
        this.#isSyncDue = false;
        const chain = await this.#learnChain();
        const { height } = chain.origin.checkpoint;
        if (chain.tip.height < height) throw this.#lacksCheckpoint(height);
        if (this.chain?.tip.hash.equals(chain.tip.hash)) continue;
        this.chain = chain;
        this.events.onChain(this);
      }
      this.#isSyncing = false;
    };
    run().catch((error: unknown) => this.connection.close(error));
  }

  #lacksCheckpoint(height: number): PeerFault {
    return this.isAheadOfClock
      ? new PeerFault('syncing', `its headers lie in the future. Is this machine's clock right?`)
      : new PeerFault('syncing', `its chain does not reach the tower's checkpoint, block ${height}`);
  }

  async #learnChain(): Promise<HeaderChain> {
    let chain = this.chain ?? this.events.known();
    // From below the tip, so that a peer which has nothing new still says where it is.
    let headers: Buffer[] = [];
    for (let depth = 1; headers.length === 0; depth *= 16) {
      const locator = chain.locator(chain.tip.height - depth);
      headers = await this.headersAfter(locator);
      if (headers.length === 0 && locator.length === 1) return new HeaderChain(chain.origin);
    }
    while (headers.length > 0) {
      chain = this.#extend(chain, headers);
      if (headers.length < MOST_HEADERS || this.isAheadOfClock) break;
      headers = await this.headersAfter(chain.locator(chain.tip.height));
    }
    return chain;
  }

  #extend(from: HeaderChain, headers: Buffer[]): HeaderChain {
    const lastHash = doubleSha256(headers.at(-1) as Buffer);
    const same = [from, this.events.known()].find(({ tip }) => tip.hash.equals(lastHash));
    const extended = same ? { chain: same, isAheadOfClock: false } : from.extend(headers);
    if (!extended) throw this.#lacksCheckpoint(from.origin.checkpoint.height);
    const { chain } = extended;
    this.isAheadOfClock = extended.isAheadOfClock;
    // Only a new height pays for itself, so that a peer cannot go round in circles.
    const news = Math.min(headers.length, Math.max(0, chain.tip.height - this.#highest));
    this.connection.allow(news * 3 * MESSAGE_COST);
    this.#highest = Math.max(this.#highest, chain.tip.height);
    return chain;
  }
}
