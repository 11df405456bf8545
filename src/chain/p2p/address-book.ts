// The addresses of public peers. Each teller has a shelf of one size, so a flood fills only its own.
import { randomInt } from 'node:crypto';
import { isIPv4, isIPv6, SocketAddress } from 'node:net';
import * as z from 'zod';
import { addressFilter } from '../../common/address-filter.js';
import type { Logger } from '../../common/log.js';
import { KeptFile } from './kept-file.js';

const SHELF_SIZE = 32;
const MOST_SHELVES = 64;
const OURS = 'ours';

const Shelves = z.array(z.tuple([z.string(), z.array(z.string())]));
const Book = z.object({ proven: Shelves, seeded: Shelves, heard: Shelves });

/** Peers that have served us, what seeds have told, and what peers have told. */
type Kind = keyof z.infer<typeof Book>;

// A stranger must not make the tower dial its own machine or network.
const isPublicIpv4 = addressFilter(
  [],
  ['0.0.0.0/8', '10.0.0.0/8', '100.64.0.0/10', '127.0.0.0/8', '169.254.0.0/16', '172.16.0.0/12'].concat([
    '192.0.0.0/24',
    '192.168.0.0/16',
    '198.18.0.0/15',
    '224.0.0.0/3',
  ]),
);
// Teredo and 6to4 addresses wrap IPv4 ones.
const isPublicIpv6 = addressFilter(['2000::/3'], ['2001::/32', '2002::/16']);

/** In one spelling. Undefined for anything but a public IP address. */
function publicHost(host: string): string | undefined {
  if (isIPv4(host)) return isPublicIpv4(host) ? host : undefined;
  if (!isIPv6(host) || !isPublicIpv6(host)) return undefined;
  return new SocketAddress({ address: host, family: 'ipv6' }).address;
}

/** The /16 or /32 of an address, which one operator is likely to hold whole. */
export function groupOf(host: string): string {
  return host.split(/[.:]/, 2).join('/');
}

const anyOf = <Item>(items: Item[]): Item | undefined => items[randomInt(Math.max(items.length, 1))];

export class AddressBook {
  readonly #file: KeptFile<typeof Book>;
  readonly #kinds: Record<Kind, Map<string, string[]>>;
  #isChanged = false;

  constructor(path: string | undefined, log: Logger) {
    this.#file = new KeptFile(path, Book, log);
    const { proven, seeded, heard } = this.#file.read() ?? {};
    this.#kinds = { proven: new Map(proven), seeded: new Map(seeded), heard: new Map(heard) };
  }

  add(kind: Exclude<Kind, 'proven'>, teller: string, hosts: string[]): void {
    const shelves = this.#kinds[kind];
    const shelf = shelves.get(teller) ?? [];
    const left = [...hosts];
    for (let count = 0; count < SHELF_SIZE && left.length > 0; count++) {
      const host = publicHost(left.splice(randomInt(left.length), 1).join());
      if (host !== undefined && !shelf.includes(host)) shelf.push(host);
    }
    if (shelf.length === 0) return;
    shelves.set(teller, shelf.slice(-SHELF_SIZE));
    for (const oldest of shelves.keys()) if (shelves.size > MOST_SHELVES) shelves.delete(oldest);
    this.#isChanged = true;
  }

  /** One for each group. */
  addProven(host: string): void {
    const known = this.#kinds.proven.get(OURS) ?? [];
    if (known.includes(host)) return;
    const others = known.filter((each) => groupOf(each) !== groupOf(host));
    this.#kinds.proven.set(OURS, [...others, host].slice(-SHELF_SIZE));
    this.#isChanged = true;
  }

  forget(host: string): void {
    for (const shelves of Object.values(this.#kinds)) {
      for (const [teller, shelf] of shelves) {
        if (!shelf.includes(host)) continue;
        shelves.set(
          teller,
          shelf.filter((each) => each !== host),
        );
        this.#isChanged = true;
      }
    }
  }

  /** Each kind has the same chance, and within it each teller. */
  pick(isFit: (host: string) => boolean): string | undefined {
    const kinds = Object.values(this.#kinds).map((shelves) =>
      [...shelves.values()].filter((shelf) => shelf.some(isFit)),
    );
    const shelves = anyOf(kinds.filter((each) => each.length > 0)) ?? [];
    return anyOf(anyOf(shelves)?.filter(isFit) ?? []);
  }

  save(): void {
    if (!this.#isChanged) return;
    this.#isChanged = false;
    const { proven, seeded, heard } = this.#kinds;
    this.#file.write({ proven: [...proven], seeded: [...seeded], heard: [...heard] });
  }
}
