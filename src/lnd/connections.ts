// The open connections. At a limit the one that has been quiet longest makes room for the newcomer:
// refusing newcomers would let idle connections lock real clients out, and addresses say nothing behind Tor.
import type { Link } from './link.js';

export interface ConnectionLimits {
  maxConnections: number;
  maxHandshakes: number;
}

export class Connections {
  // A Set keeps the order of insertion, so the first member is the longest quiet.
  readonly #all = new Set<Link>();
  readonly #handshaking = new Set<Link>();
  readonly #bySession = new Map<string, Link>();

  constructor(
    private readonly limits: ConnectionLimits,
    private readonly onEviction: (flag: string) => void,
  ) {}

  enter(link: Link): void {
    if (this.#handshaking.size >= this.limits.maxHandshakes)
      this.#evict(this.#handshaking, '--max-handshakes');
    if (this.#all.size >= this.limits.maxConnections) this.#evict(this.#all, '--max-connections');
    this.#all.add(link);
    this.#handshaking.add(link);
  }

  /** A client dials again because it has given up on the old connection, so the new one replaces it. */
  identify(link: Link, sessionId: string): void {
    this.#handshaking.delete(link);
    this.#bySession.get(sessionId)?.drop();
    this.#bySession.set(sessionId, link);
  }

  touch(link: Link): void {
    if (this.#all.delete(link)) this.#all.add(link);
  }

  leave(link: Link, sessionId?: string): void {
    this.#all.delete(link);
    this.#handshaking.delete(link);
    if (sessionId !== undefined && this.#bySession.get(sessionId) === link) this.#bySession.delete(sessionId);
  }

  dropAll(except: (link: Link) => boolean = () => false): void {
    for (const link of this.#all) if (!except(link)) link.drop();
  }

  #evict([quietest]: Set<Link>, flag: string): void {
    if (!quietest) return;
    quietest.drop();
    this.leave(quietest);
    this.onEviction(flag);
  }
}
