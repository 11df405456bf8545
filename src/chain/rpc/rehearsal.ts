// Tries, ahead of any breach, the calls that polling a node does not exercise.
import { HASH_SIZE } from '../../../wire/hash.js';
import type { NodeApi } from './node-api.js';
import { PeerCheck } from './peer-check.js';
import { isVerdict } from './refusals.js';
import { NodeError, RpcError } from './client.js';
import type { Handicaps } from '../source.js';

/**
 * It has no inputs and no outputs, so no node can relay it, and btcd cannot decode it. bitcoind can, and so
 * gets as far as the check that fails every transaction under -privatebroadcast without Tor.
 */
export const EMPTY_TRANSACTION = Buffer.from('02000000000000000000', 'hex');
/** Neither a block nor a transaction has it. */
export const UNUSED_HASH = Buffer.alloc(HASH_SIZE);

// In polls, of which a node on this machine gets four a second.
const PAUSE = { doubtful: 4, handicapped: 20, sound: 60, forbiddenCall: 2400 };

const CALLS = {
  async sendrawtransaction(api: NodeApi): Promise<void> {
    try {
      await api.send(EMPTY_TRANSACTION, { isPenalty: false });
    } catch (error) {
      // A proxy may change the code and keep the words.
      if (isVerdict(error) || (error instanceof RpcError && /decode failed|vin-empty/.test(error.words)))
        return;
      throw error;
    }
    throw new NodeError('faulty', 'it accepts an empty transaction, which no node does');
  },
  gettxout: (api: NodeApi): Promise<unknown> => api.coin({ txid: UNUSED_HASH, index: 0 }),
  getblock: (api: NodeApi): Promise<unknown> => api.hasBlock(UNUSED_HASH),
};

type Method = keyof typeof CALLS;

function explain(method: Method, error: NodeError): string {
  if (error.isForbiddenCall) {
    return `it refuses the call (${error.message}). Allow ${method} in its rpcwhitelist, and in any proxy before it`;
  }
  const remedy = /-privatebroadcast/.test(error.message)
    ? 'Give it Tor or I2P, or drop -privatebroadcast'
    : 'Check the node, and any proxy before it';
  return `${method} fails (${error.message}). ${remedy}`;
}

/** One node's rehearsals, for as long as it answers its polls without a break. */
export class Rehearsal {
  /** Undefined until the first rehearsal has come to a result. */
  handicaps: Handicaps | undefined;
  /** The last rehearsal found nothing wrong, and left no doubt. */
  isSound = false;
  readonly #peers: PeerCheck | undefined;
  readonly #failedLastTime = new Set<Method>();
  #isInDoubt = false;
  #nextAt = 0;

  constructor(
    private readonly api: NodeApi,
    needsPeers: boolean,
    private readonly pollMs: number,
  ) {
    this.#peers = needsPeers ? new PeerCheck(api, PAUSE.forbiddenCall * pollMs) : undefined;
  }

  async runIfDue(): Promise<void> {
    if (performance.now() < this.#nextAt) return;
    this.#isInDoubt = false;
    const found: Handicaps = {
      broadcast: (await this.#try('sendrawtransaction')) ?? (await this.#peers?.findIsolation()),
      gettxout: await this.#try('gettxout'),
      getblock: await this.#try('getblock'),
    };
    const isSound = Object.values(found).every((cause) => cause === undefined);
    if (!this.#isInDoubt || !isSound) this.handicaps = found;
    this.isSound = isSound && !this.#isInDoubt;
    const pause = this.#isInDoubt ? PAUSE.doubtful : isSound ? PAUSE.sound : PAUSE.handicapped;
    this.#nextAt = performance.now() + pause * this.pollMs;
  }

  /** A refusal counts at once. Any other failure may be a full work queue, and must come twice running. */
  async #try(method: Method): Promise<string | undefined> {
    try {
      await CALLS[method](this.api);
      this.#failedLastTime.delete(method);
      return undefined;
    } catch (error) {
      if (!(error instanceof NodeError)) throw error;
      const isSure = error.isForbiddenCall || this.#failedLastTime.has(method);
      this.#failedLastTime.add(method);
      this.#isInDoubt ||= !isSure;
      return isSure ? explain(method, error) : undefined;
    }
  }
}
