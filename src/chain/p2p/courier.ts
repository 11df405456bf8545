// Carries transactions to one address, on a connection of its own: a peer may hang up on an invalid one.
import { u64LE } from '../../../wire/bytes.js';
import { decodeInventory, decodeNumber, encodeInventory, Inventory } from '../../../wire/peer-messages.js';
import type { Address } from '../../common/address.js';
import { Connection, MESSAGE_COST } from './connection.js';
import { pause, PeerFault, type PeerContext } from './context.js';

export interface Parcel {
  txid: Buffer;
  raw: Buffer;
  /**
   * Called once. `read`: the peer has dealt with it. `fatal`: the connection ended as it did so. A fault: it
   * did not get there.
   */
  settle(outcome: 'read' | 'fatal' | PeerFault): void;
}

const MOST_QUEUED_BYTES = 4_000_000;
const MOST_UNANSWERED = 64;
const MOST_UNANSWERED_BYTES = 100_000;
const MOST_ANNOUNCED = 16;
const MOST_EARLIEST_BYTES = 500_000;
/** A small transaction takes more memory than its bytes. */
const PARCEL_COST = 200;

const sizeOf = (parcels: Parcel[]): number =>
  parcels.reduce((sum, { raw }) => sum + raw.length + PARCEL_COST, 0);

const inventoryOf = (parcels: Parcel[]): Buffer =>
  encodeInventory(parcels.map(({ txid }) => ({ type: Inventory.transaction, hash: txid })));

export class Courier {
  /** It takes no more parcels. */
  isDone = false;
  #queued: Parcel[] = [];
  #queuedBytes = 0;
  /** Each is followed by a ping, and peers work in order. */
  readonly #unanswered = new Map<bigint, Parcel>();
  #pings = 0n;
  /** The latest, for a peer that takes only what it has asked for. */
  #announced: Parcel[] = [];
  /** The first on this connection, unless the peer has asked for them since. */
  #earliest: Parcel[] = [];
  #roomForEarliest = 0;
  #wake: () => void = () => undefined;

  /** Unless it `persists`, it gives up when the peer hangs up. */
  constructor(
    private readonly context: PeerContext,
    private readonly address: Address,
    private readonly persists: boolean,
  ) {
    void this.#run();
  }

  /** False if there is no room. */
  carry(parcel: Parcel): boolean {
    if (this.#queuedBytes > MOST_QUEUED_BYTES) return false;
    this.#queuedBytes += sizeOf([parcel]);
    this.#queued.push(parcel);
    this.#wake();
    return true;
  }

  async #run(): Promise<void> {
    const { timing, signal } = this.context;
    let fault: PeerFault;
    for (;;) {
      try {
        fault = await this.#deliver(await Connection.open(this.address, this.context, false));
      } catch (error) {
        fault = PeerFault.from(error);
        break;
      }
      const [culprit, ...behind] = this.#unanswered.values();
      this.#unanswered.clear();
      this.#queued.unshift(...behind);
      this.#queuedBytes += sizeOf(behind);
      culprit?.settle('fatal');
      if (!culprit || !this.persists || this.#queued.length === 0 || fault.state !== 'unreachable') break;
      await pause(4 * timing.redialMs, signal);
      if (signal.aborted) break;
    }
    this.isDone = true;
    for (const parcel of this.#queued.splice(0)) parcel.settle(fault);
  }

  /** Resolves to the reason why the connection ended. */
  async #deliver(connection: Connection): Promise<PeerFault> {
    if (!connection.version.relays) connection.close(new PeerFault('faulty', 'it takes no transactions'));
    connection.handlers.set('getdata', (payload) => this.#serve(connection, payload));
    const { patienceMs, probeMs, retellMs } = this.context.timing;
    let reminder: NodeJS.Timeout | undefined;
    connection.handlers.set('pong', (payload) => {
      const parcel = this.#unanswered.get(decodeNumber(payload));
      if (!parcel) return;
      this.#unanswered.delete(decodeNumber(payload));
      reminder ??= setTimeout(() => this.#remind(connection), probeMs);
      parcel.settle('read');
      this.#wake();
    });
    // A peer that lacks the breach's block keeps the penalty as an orphan for as long as the connection lasts.
    let timer: NodeJS.Timeout | undefined;
    let waitsFor: bigint | undefined;
    this.#wake = () => {
      if (connection.fault) return;
      this.#write(connection);
      const [oldest] = this.#unanswered.keys();
      if (oldest !== undefined && oldest === waitsFor) return;
      waitsFor = oldest;
      clearTimeout(timer);
      timer =
        oldest === undefined
          ? setTimeout(
              () => connection.close(new PeerFault('unreachable', 'there was no more to send')),
              retellMs / 3,
            )
          : setTimeout(
              () => connection.close(new PeerFault('hung', 'it does not read what it is sent')),
              patienceMs,
            );
    };
    this.#earliest = [];
    this.#roomForEarliest = MOST_EARLIEST_BYTES;
    this.#wake();
    const fault = await connection.closed;
    clearTimeout(timer);
    clearTimeout(reminder);
    return fault;
  }

  #write(connection: Connection): void {
    const hasRoom = (): boolean =>
      this.#unanswered.size < MOST_UNANSWERED &&
      sizeOf([...this.#unanswered.values()]) < MOST_UNANSWERED_BYTES;
    for (let parcel; hasRoom() && (parcel = this.#queued.shift());) {
      this.#queuedBytes -= sizeOf([parcel]);
      this.#unanswered.set(++this.#pings, parcel);
      // For the pong, and perhaps a request or btcd's `reject`.
      connection.allow(4 * MESSAGE_COST);
      // Unasked, since a peer lets seconds pass before it asks for what is announced.
      connection.send('tx', parcel.raw);
      connection.send('inv', inventoryOf([parcel]));
      connection.send('ping', u64LE(this.#pings, 'a ping'));
      if ((this.#roomForEarliest -= sizeOf([parcel])) >= 0) this.#earliest.push(parcel);
      this.#announced = [...this.#announced.slice(1 - MOST_ANNOUNCED), parcel];
    }
  }

  /** For a moment after the handshake btcd may drop transactions unread, though it answers the pings. */
  #remind(connection: Connection): void {
    this.#roomForEarliest = 0;
    // For the requests, and perhaps btcd's `reject`s.
    connection.allow(2 * MESSAGE_COST * this.#earliest.length);
    if (this.#earliest.length > 0) connection.send('inv', inventoryOf(this.#earliest));
  }

  /** What is not ours goes unanswered: btcd counts a `notfound` towards a ban. */
  #serve(connection: Connection, payload: Buffer): void {
    for (const { hash } of decodeInventory(payload)) {
      const isAsked = ({ txid }: Parcel): boolean => txid.equals(hash);
      const parcel = this.#announced.find(isAsked) ?? this.#earliest.find(isAsked);
      if (!parcel) continue;
      this.#announced = this.#announced.filter((each) => each !== parcel);
      this.#earliest = this.#earliest.filter((each) => each !== parcel);
      connection.send('tx', parcel.raw);
    }
  }
}
