// Whether a node has anyone to pass a transaction to. The calls that tell are all optional.
import { PROHIBITIVE_SAT_PER_KVB } from '../network-facts.js';
import type { NodeApi, Peer } from './node-api.js';
import { NodeError } from './client.js';

const NETWORK_OFF =
  'its networking is off. Run `bitcoin-cli setnetworkactive true`, and drop -networkactive=0';
const NO_PEERS = 'it has no peers. Check its connection, and its connect, proxy and onlynet settings';
const NO_TAKERS =
  'none of its peers takes transactions: they relay blocks only, or are still syncing. Connect it to one that does';

const takesTransactions = ({ relaytxes, minfeefilter, feefilter }: Peer): boolean =>
  relaytxes !== false && (feefilter ?? (minfeefilter ?? 0) * 1e8) < PROHIBITIVE_SAT_PER_KVB;

type Question = 'networkInfo' | 'peers' | 'connectionCount';

export class PeerCheck {
  /** bitcoind logs a warning for each call outside its whitelist, so those are not made often. */
  readonly #restsUntil = new Map<Question, number>();
  #lastFinding: string | undefined;

  constructor(
    private readonly api: NodeApi,
    private readonly restMs: number,
  ) {}

  /** The cause and its remedy. Undefined if there are peers, or if the node will not say. */
  async findIsolation(): Promise<string | undefined> {
    const failures: NodeError[] = [];
    const ask = async <Answer>(
      question: Question,
      call: () => Promise<Answer>,
    ): Promise<Answer | undefined> => {
      if (performance.now() < (this.#restsUntil.get(question) ?? 0)) return undefined;
      try {
        return await call();
      } catch (error) {
        if (!(error instanceof NodeError)) throw error;
        if (error.isForbiddenCall) this.#restsUntil.set(question, performance.now() + this.restMs);
        else failures.push(error);
        return undefined;
      }
    };

    const info = await ask('networkInfo', () => this.api.networkInfo());
    if (info?.networkactive === false) return (this.#lastFinding = NETWORK_OFF);
    const peers = await ask('peers', () => this.api.peers());
    if (peers && peers.length > 0) {
      return (this.#lastFinding = peers.some(takesTransactions) ? undefined : NO_TAKERS);
    }
    const count =
      peers?.length ?? info?.connections ?? (await ask('connectionCount', () => this.api.connectionCount()));
    // A call that happened to fail is no sign that peers have come.
    if (count !== 0 && failures.length > 0 && (count === undefined || this.#lastFinding === NO_TAKERS)) {
      return this.#lastFinding;
    }
    return (this.#lastFinding = count === 0 ? NO_PEERS : undefined);
  }
}
