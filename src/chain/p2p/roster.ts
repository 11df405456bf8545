// The peers that are being read. Subclasses decide whom to dial.
import { Service } from '../../../wire/peer-messages.js';
import type { Address } from '../../common/address.js';
import type { PeerSummary } from '../source.js';
import { Connection } from './connection.js';
import { PeerFault, type PeerContext } from './context.js';
import type { HeaderChain } from './header-chain.js';
import { Reader, type ReaderEvents } from './reader.js';

export interface RosterEvents extends ReaderEvents {
  /** The branch that is being followed. */
  best(): HeaderChain | undefined;
  onLeave(): void;
}

export interface Failure {
  state: PeerFault['state'];
  cause: string;
}

export abstract class Roster {
  abstract readonly name: string;
  /** The operator did not choose its peers. */
  abstract readonly isPublic: boolean;
  /** A peer that has not been heard from may be about to join. */
  abstract readonly expectsNewcomers: boolean;
  /** Why it has no peer. Undefined until it has had a fair try. */
  abstract readonly failure: Failure | undefined;
  /** Why the peers that it has are too few to rely on. */
  abstract readonly shortage: string | undefined;
  #readers: Reader[] = [];

  constructor(
    protected readonly context: PeerContext,
    protected readonly events: RosterEvents,
  ) {}

  /** The oldest first. */
  get readers(): Reader[] {
    return this.#readers.filter(({ connection }) => !connection.fault);
  }

  get summaries(): PeerSummary[] {
    return this.readers.map(({ name, chain, isArchival, connection }) => ({
      address: name,
      fault: null,
      height: chain?.tip.height ?? null,
      isPruned: !isArchival,
      feeFloor: connection.feeFloor ?? null,
    }));
  }

  abstract start(): void;

  /** The peer has failed to serve what it announced. It is dropped, if another can take its place. */
  abstract replace(reader: Reader, fault: PeerFault): void;

  /** Addresses that are not being read from, and can be spared. */
  abstract strangers(count: number): Address[];

  /** Reads from a peer until the connection ends. `welcome` may close it. */
  protected async visit(
    address: Address,
    heartbeatMs: number,
    welcome: (reader: Reader) => void = () => undefined,
  ): Promise<{ fault: PeerFault; wasOfUse: boolean }> {
    let connection: Connection;
    try {
      connection = await Connection.open(address, this.context, true);
    } catch (error) {
      return { fault: PeerFault.from(error), wasOfUse: false };
    }
    if (!(connection.version.services & (Service.archival | Service.limited)))
      connection.close(new PeerFault('faulty', 'it serves no blocks'));
    const reader = new Reader(connection, heartbeatMs, this.events);
    this.#readers.push(reader);
    welcome(reader);
    const fault = await connection.closed;
    this.#readers = this.#readers.filter((each) => each !== reader);
    this.events.onLeave();
    return { fault, wasOfUse: reader.chain !== undefined };
  }
}
