// Learning addresses: from DNS seeds, and from what peers tell.
import { NETWORK_RULES } from '../../../wire/network-rules.js';
import { decodeAddresses, Service } from '../../../wire/peer-messages.js';
import { messageOf } from '../../common/errors.js';
import type { AddressBook } from './address-book.js';
import { Connection } from './connection.js';
import { doubled, PeerFault, type PeerContext, type Resolver } from './context.js';

export interface Discovery {
  seeds: string[];
  /** Without one, as under Tor, the dialler is given each seed's name, and whoever answers is asked. */
  resolve: Resolver | undefined;
}

/** Asks a seed for archival peers that know witnesses. */
const FILTER = 'x9.';
// As multiples of the first pause after a failure: from 10 s to about an hour.
const FIRST_REST = 40;
const LONGEST_REST = 512;

/** Only the network's own port is dialled, so that nobody can aim the tower at another service. */
export function askForAddresses(
  connection: Connection,
  { network }: PeerContext,
  take: (hosts: string[]) => void,
): void {
  connection.handlers.set('addr', (payload) => {
    const useful = decodeAddresses(payload).filter(
      ({ services, port }) =>
        port === NETWORK_RULES[network].port &&
        services & Service.witness &&
        services & (Service.archival | Service.limited),
    );
    take(useful.map(({ host }) => host));
  });
  connection.send('getaddr');
}

export class Seeds {
  /** Why the last round gave no address. */
  failure: string | undefined;
  #round: Promise<void> | undefined;
  #rounds = 0;
  #restsUntil = 0;

  constructor(
    private readonly context: PeerContext,
    private readonly discovery: Discovery,
    private readonly book: AddressBook,
  ) {}

  /** Resolves once one seed has answered or all have failed, or at once if they were asked of late. */
  async ask(): Promise<void> {
    if (!this.#round && performance.now() >= this.#restsUntil) {
      this.#round = this.#askAll().finally(() => {
        const firstMs = FIRST_REST * this.context.timing.redialMs;
        // An outage must not leave the tower waiting for an hour after it.
        const restMs = doubled(firstMs, this.#rounds++, this.failure === undefined ? LONGEST_REST : 8);
        this.#restsUntil = performance.now() + restMs;
        this.#round = undefined;
      });
    }
    await this.#round;
  }

  async #askAll(): Promise<void> {
    const asking = this.discovery.seeds.map(async (seed) => {
      const hosts = await this.#hostsFrom(FILTER + seed).catch(() => this.#hostsFrom(seed));
      this.book.add('seeded', seed, hosts);
    });
    try {
      await Promise.any(asking);
      this.failure = undefined;
    } catch (error) {
      const [first] = (error as AggregateError).errors as unknown[];
      this.failure = first
        ? `no DNS seed answers (${messageOf(first)})`
        : `${this.context.network} has no DNS seeds`;
    }
  }

  async #hostsFrom(name: string): Promise<string[]> {
    const { context } = this;
    context.signal.throwIfAborted();
    if (this.discovery.resolve) return this.discovery.resolve(name, context.signal);
    const connection = await Connection.open(
      { host: name, port: NETWORK_RULES[context.network].port },
      context,
      false,
    );
    const hosts: string[] = [];
    const told = new Promise<void>((resolve) =>
      askForAddresses(connection, context, (more) => {
        // Its first message may hold its own address alone.
        if (hosts.push(...more) > 1) resolve();
      }),
    );
    try {
      await connection.within('addresses', told);
    } catch (error) {
      if (hosts.length === 0) throw error;
    } finally {
      connection.close(new PeerFault('unreachable', 'it has served its turn'));
    }
    return hosts;
  }
}
