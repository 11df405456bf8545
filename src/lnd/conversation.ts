// The order of messages on one connection: Init, then one CreateSession, one DeleteSession or a run of updates.
import { NO_BYTES } from '../../wire/bytes.js';
import { Feature, unknownRequiredFeatures } from '../../wire/features.js';
import { Code, type Init, type Message } from '../../wire/messages.js';
import { chainHash, networkOfChainHash, type Network } from '../../wire/networks.js';
import type { Client, RequestHandler } from './request-handler.js';

export interface Turn {
  reply?: Message;
  /** Hang up after the reply. */
  isLast: boolean;
  /** What the client did wrong, for the log. */
  fault?: { kind: 'chain' | 'features' | 'order'; text: string };
}

// lnd's tower leaves the taproot bit out and takes taproot all the same. Clients ignore odd bits they do not know.
const FEATURES = [Feature.altruistOptional, Feature.anchorsOptional, Feature.taprootOptional];

export class Conversation {
  #stage: 'greeting' | 'request' | 'updates' = 'greeting';

  constructor(
    private readonly network: Network,
    private readonly requests: RequestHandler,
    private readonly client: Client,
  ) {}

  /** One message at a time, and none after a turn that is the last. */
  async answer(message: Message): Promise<Turn> {
    if (this.#stage === 'greeting')
      return message.type === 'init' ? this.#greet(message) : outOfOrder(message);
    if (message.type === 'stateUpdate') {
      this.#stage = 'updates';
      const { code, lastApplied } = await this.requests.update(this.client, message);
      return {
        reply: { type: 'stateUpdateReply', code, lastApplied },
        isLast: message.isComplete || code !== Code.ok,
      };
    }
    if (this.#stage === 'request' && message.type === 'createSession') {
      const answer = await this.requests.create(this.client, message);
      return { reply: { type: 'createSessionReply', ...answer, data: NO_BYTES }, isLast: true };
    }
    if (this.#stage === 'request' && message.type === 'deleteSession') {
      return {
        reply: { type: 'deleteSessionReply', code: await this.requests.delete(this.client) },
        isLast: true,
      };
    }
    return outOfOrder(message);
  }

  /** Our Init goes out even before a hang-up: it is how the client learns of a mismatch. */
  #greet(init: Init): Turn {
    const reply: Init = { type: 'init', features: FEATURES, chainHash: chainHash(this.network) };
    if (!init.chainHash.equals(reply.chainHash)) {
      const theirs = networkOfChainHash(init.chainHash) ?? 'an unknown chain';
      const text = `a client is on ${theirs}, but this tower is on ${this.network}`;
      return { reply, isLast: true, fault: { kind: 'chain', text } };
    }
    const [unknown] = unknownRequiredFeatures(init.features);
    if (unknown !== undefined) {
      const text = `a client requires feature bit ${unknown}, which this tower does not know`;
      return { reply, isLast: true, fault: { kind: 'features', text } };
    }
    this.#stage = 'request';
    return { reply, isLast: false };
  }
}

function outOfOrder({ type }: Message): Turn {
  return { isLast: true, fault: { kind: 'order', text: `a client sent ${type} out of turn` } };
}
