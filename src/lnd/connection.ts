// One connection from its first byte to its hang-up.
import type { KeyPair } from '../../wire/curve.js';
import { WireError } from '../../wire/errors.js';
import { ACT_ONE_SIZE, ACT_THREE_SIZE, answerActOne, HandshakeError } from '../../wire/handshake.js';
import { decodeMessage, encodeMessage } from '../../wire/messages.js';
import type { Transport } from '../../wire/transport.js';
import type { ThrottledWarning } from '../common/log.js';
import type { Services } from '../store/services.js';
import { Conversation } from './conversation.js';
import type { Connections } from './connections.js';
import type { Identities } from './identities.js';
import type { Link } from './link.js';
import type { Client, RequestHandler } from './request-handler.js';
import type { TimeSlice } from './time-slice.js';
import type { UpdateThrottle } from './update-throttle.js';

export interface Timeouts {
  handshakeTimeoutMs: number;
  readTimeoutMs: number;
  writeTimeoutMs: number;
}

/** What the connections of one server share. */
export interface ServerContext {
  services: Services;
  timeouts: Timeouts;
  identities: Identities;
  ephemeralKey: () => KeyPair;
  requests: RequestHandler;
  connections: Connections;
  handshakeTime: TimeSlice;
  throttle: UpdateThrottle;
  warn: ThrottledWarning;
  /** Connections with a request under way, which a shutdown lets finish. */
  busy: Set<Link>;
  isClosing: boolean;
}

// Init and the first request.
const OPENING_MESSAGES = 2;

const HINTS = {
  wrongKey:
    'the client dialled a key that this tower does not have (wrong key? compare with `bartizan info`)',
  notBrontide:
    "the client does not speak lnd's transport (not the tower's port? teos and HTTP have their own)",
  silent: 'the client sent no complete greeting in time (a port scan? not the port it meant?)',
  abandoned: 'the client left half way (a slow or broken link?)',
  garbled: "the client's last act is not valid",
};

export class Connection {
  #stage: 'act1' | 'act3' | 'init' | 'requests' = 'act1';

  constructor(
    private readonly server: ServerContext,
    private readonly link: Link,
    private readonly peer: string,
  ) {}

  async serve(): Promise<void> {
    const { server, link } = this;
    let client: Client | undefined;
    server.connections.enter(link);
    try {
      const secured = await this.#shakeHands();
      if (!secured) return this.#unfinished();
      client = secured.client;
      server.connections.identify(link, client.id);
      await this.#converse(client, secured.transport);
      await link.hangUp();
    } catch (error) {
      if (error instanceof HandshakeError) {
        this.#handshakeFailed(
          error.act === 3 ? 'garbled' : error.fault === 'tag' ? 'wrongKey' : 'notBrontide',
        );
      } else if (error instanceof WireError)
        this.#fault('message', `a client sent a bad message: ${error.message}`);
      else throw error;
    } finally {
      link.drop();
      server.busy.delete(link);
      server.connections.leave(link, client?.id);
    }
  }

  async #shakeHands(): Promise<{ client: Client; transport: Transport } | undefined> {
    const { link, server } = this;
    const limit = server.timeouts.handshakeTimeoutMs;
    const actOne = await link.read(limit, (queue) => queue.take(ACT_ONE_SIZE));
    if (!actOne) return undefined;
    const answered = await server.handshakeTime.run(() => {
      if (link.end) return undefined;
      const answer = answerActOne(server.identities.inOrder, actOne, server.ephemeralKey);
      return { answer, identity: server.identities.use(answer.localKey) };
    });
    if (!answered) return undefined;
    this.#stage = 'act3';
    await link.write(limit, answered.answer.actTwo);
    const actThree = await link.read(limit, (queue) => queue.take(ACT_THREE_SIZE));
    if (!actThree) return undefined;
    const { remoteKey: clientKey, transport } = answered.answer.readActThree(actThree);
    const { inviteId, isRevoked } = answered.identity;
    this.#stage = 'init';
    return {
      client: { clientKey, inviteId, isRevoked, id: `${clientKey.toString('latin1')}${inviteId}` },
      transport,
    };
  }

  async #converse(client: Client, transport: Transport): Promise<void> {
    const { link, server } = this;
    const conversation = new Conversation(server.services.network, server.requests, client);
    for (let count = 1; !server.isClosing; count++) {
      const bytes = await link.read(server.timeouts.readTimeoutMs, (queue) => transport.read(queue));
      if (!bytes) return this.#unfinished();
      server.connections.touch(link);
      server.busy.add(link);
      const wait = count > OPENING_MESSAGES && server.throttle.pass();
      if (wait) await wait;
      const { reply, isLast, fault } = await conversation.answer(decodeMessage(bytes));
      if (fault) this.#fault(fault.kind, fault.text);
      if (reply) await link.write(server.timeouts.writeTimeoutMs, transport.encrypt(encodeMessage(reply)));
      server.busy.delete(link);
      this.#stage = 'requests';
      if (isLast) return;
    }
  }

  #unfinished(): void {
    const { end, unread } = this.link;
    // A connection that closes without a byte is a load balancer's or a monitor's probe.
    const isProbe = this.#stage === 'act1' && end === 'hangUp' && unread === 0;
    if (end === 'dropped' || isProbe || this.#stage === 'requests') return;
    this.#handshakeFailed(this.#stage === 'act1' ? 'silent' : 'abandoned');
  }

  #handshakeFailed(hint: keyof typeof HINTS): void {
    this.#fault(hint, `handshake failed: ${HINTS[hint]}`);
  }

  #fault(kind: string, text: string): void {
    if (this.#stage !== 'requests') this.server.services.events.emit('handshakeFailed', this.#stage);
    this.server.warn(kind, { peer: this.peer }, text);
  }
}
