// Peers that the operator has named. Each is dialled again whenever it is lost, and one is enough.
import { formatAddress, type Address } from '../../common/address.js';
import type { PeerSummary } from '../source.js';
import { doubled, pause, type PeerContext, type PeerFault } from './context.js';
import { Roster, type Failure, type RosterEvents } from './roster.js';

// As multiples of the first pause.
const LONGEST_PAUSE = 8;
const LONGEST_PAUSE_FOR_MISCONDUCT = 120;

export class NamedPeers extends Roster {
  readonly isPublic = false;
  readonly shortage = undefined;
  readonly name: string;
  readonly #addresses: Map<string, Address>;
  readonly #lastFaults = new Map<string, PeerFault>();

  constructor(context: PeerContext, events: RosterEvents, addresses: Address[]) {
    super(context, events);
    this.#addresses = new Map(addresses.map((address) => [formatAddress(address), address]));
    this.name = `p2p ${[...this.#addresses.keys()].join(', ')}`;
  }

  get expectsNewcomers(): boolean {
    const heard = this.readers.flatMap(({ name, chain }) => (chain ? name : []));
    return new Set([...heard, ...this.#lastFaults.keys()]).size < this.#addresses.size;
  }

  get failure(): Failure | undefined {
    const faults = [...this.#lastFaults];
    const [first] = faults;
    if (!first || this.expectsNewcomers) return undefined;
    const causes = faults.map(([name, { message }]) =>
      faults.length > 1 ? `from ${name}, ${message}` : message,
    );
    return { state: first[1].state, cause: causes.sort().join('; ') };
  }

  override get summaries(): PeerSummary[] {
    const connected = super.summaries;
    return [...this.#addresses.keys()].map(
      (address) =>
        connected.find((peer) => peer.address === address) ?? {
          address,
          fault: this.#lastFaults.get(address)?.message ?? 'it is being dialled',
          height: null,
          isPruned: null,
          feeFloor: null,
        },
    );
  }

  start(): void {
    for (const [name, address] of this.#addresses) void this.#keep(name, address);
  }

  replace(): void {}

  strangers(): Address[] {
    return [];
  }

  async #keep(name: string, address: Address): Promise<void> {
    const { timing, signal, log } = this.context;
    for (let failures = 0; !signal.aborted; failures++) {
      const began = performance.now();
      const { fault, wasOfUse } = await this.visit(address, timing.heartbeatMs);
      if (signal.aborted) return;
      if (wasOfUse || !this.#lastFaults.has(name))
        log.warn({ peer: name }, `no connection to a peer, which is dialled again: ${fault.message}`);
      this.#lastFaults.set(name, fault);
      if (wasOfUse && performance.now() - began > timing.patienceMs) failures = 0;
      const longest = fault.isMisconduct ? LONGEST_PAUSE_FOR_MISCONDUCT : LONGEST_PAUSE;
      await pause(doubled(timing.redialMs, failures, longest), signal);
    }
  }
}
