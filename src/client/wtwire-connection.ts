// One encrypted connection to a wtwire tower: the handshake, then messages in both directions.
import type { Socket } from 'node:net';
import { ByteQueue } from '../../wire/byte-queue.js';
import { keyPair } from '../../wire/curve.js';
import { Feature, unknownRequiredFeatures } from '../../wire/features.js';
import { ACT_TWO_SIZE, startHandshake } from '../../wire/handshake.js';
import { displayHash } from '../../wire/hash.js';
import { decodeMessage, encodeMessage, type Init, type Message } from '../../wire/messages.js';
import { networkOfChainHash } from '../../wire/networks.js';
import { MAX_MESSAGE_SIZE, type Transport } from '../../wire/transport.js';
import { hasCode, messageOf } from '../common/errors.js';
import { limitTime } from '../common/socks.js';
import { DEFAULT_TIMEOUT_MS, dial, type DialOptions } from './dial.js';
import { TowerError, type TowerStep } from './errors.js';
import type { TowerAddress } from './tower-uri.js';

/** For `WtwireConnection.open`. */
export interface WtwireConnectionOptions extends DialOptions {
  tower: TowerAddress;
  /** 32 bytes. Its public key is the session's id. */
  secretKey: Uint8Array;
  /** Told of `tcp` and `handshake` as each succeeds, and by a `WtwireSession` of `chain` too. */
  onStep?: (step: TowerStep) => void;
}

const HUNG_UP = 'the tower hung up';

/** The bytes from a socket, read on demand, so that a tower cannot fill our memory. */
class Inbox {
  readonly #queue = new ByteQueue();
  #end: Error | undefined;
  #wake = (): void => undefined;

  constructor(
    private readonly socket: Socket,
    private readonly timeoutMs: number,
  ) {
    socket.on('data', (chunk: Buffer) => {
      this.#queue.push(chunk);
      if (this.#queue.length > MAX_MESSAGE_SIZE) socket.pause();
      this.#wake();
    });
    socket.on('error', (error) => {
      if (!hasCode(error, 'ECONNRESET', 'EPIPE')) this.#end ??= error;
    });
    socket.on('close', () => {
      this.#end ??= new Error(HUNG_UP);
      this.#wake();
    });
  }

  async read<Value>(take: (queue: ByteQueue) => Value | undefined): Promise<Value> {
    const cancelLimit = limitTime(this.socket, this.timeoutMs);
    try {
      for (;;) {
        const value = take(this.#queue);
        if (value !== undefined) return value;
        if (this.#end) throw this.#end;
        this.socket.resume();
        await new Promise<void>((resolve) => (this.#wake = resolve));
      }
    } finally {
      cancelLimit();
    }
  }
}

const chainName = (hash: Buffer): string => networkOfChainHash(hash) ?? `the chain ${displayHash(hash)}`;

/**
 * One encrypted connection to a wtwire tower, for single messages. Wait for one `receive` or `request` at a
 * time, and end with `finish` or `close`. `WtwireSession` does all this for you.
 */
export class WtwireConnection {
  /** What a failure to receive is blamed on: the exchange that was begun last. */
  #step: TowerStep = 'init';

  private constructor(
    private readonly socket: Socket,
    private readonly inbox: Inbox,
    private readonly transport: Transport,
    private readonly timeoutMs: number,
  ) {}

  /** Dials and shakes hands. The next thing that a tower expects is `exchangeInit`. */
  static async open(options: WtwireConnectionOptions): Promise<WtwireConnection> {
    const { tower, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const handshake = startHandshake(keyPair(options.secretKey), tower.publicKey);
    const socket = await dial(tower, options);
    const inbox = new Inbox(socket, timeoutMs);
    try {
      options.onStep?.('tcp');
      socket.write(handshake.actOne);
      const { actThree, transport } = handshake.readActTwo(
        await inbox.read((queue) => queue.take(ACT_TWO_SIZE)),
      );
      socket.write(actThree);
      options.onStep?.('handshake');
      return new WtwireConnection(socket, inbox, transport, timeoutMs);
    } catch (cause) {
      socket.destroy();
      // A tower says nothing to a caller that has the wrong key, so this is all that we can know.
      const hint =
        messageOf(cause) === HUNG_UP
          ? 'The key is probably wrong, or else the tower turns this caller away'
          : 'Is this a wtwire tower?';
      throw new TowerError('handshake', `the handshake failed: ${messageOf(cause)}. ${hint}`, { cause });
    }
  }

  /** Resolves to the tower's Init, and rejects if the tower is on another chain or requires too much. */
  async exchangeInit(chainHash: Buffer, features: number[] = [Feature.altruistRequired]): Promise<Init> {
    const init = await this.request({ type: 'init', features, chainHash }, 'init');
    if (!init.chainHash.equals(chainHash)) {
      const message = `the tower is on ${chainName(init.chainHash)}, not ${chainName(chainHash)}`;
      throw new TowerError('chain', message, { permanent: true });
    }
    const [unknown] = unknownRequiredFeatures(init.features);
    if (unknown !== undefined) {
      throw new TowerError('init', `the tower requires the unknown feature ${unknown}`, { permanent: true });
    }
    return init;
  }

  /** A failure to send shows in the next `receive`. */
  send(message: Message): void {
    if (message.type === 'createSession') this.#step = 'session';
    if (message.type === 'stateUpdate') this.#step = 'update';
    if (message.type === 'deleteSession') this.#step = 'delete';
    this.socket.write(this.transport.encrypt(encodeMessage(message)));
  }

  /** Rejects on a hang-up, a time-out or a malformed message, each of which ends the connection. */
  async receive(): Promise<Message> {
    try {
      return decodeMessage(await this.inbox.read((queue) => this.transport.read(queue)));
    } catch (cause) {
      this.close();
      throw new TowerError(this.#step, messageOf(cause), { cause });
    }
  }

  /** Sends a message, and receives the reply, which must be of the given type. Its code is not looked at. */
  async request<Type extends Message['type']>(
    message: Message,
    replyType: Type,
  ): Promise<Extract<Message, { type: Type }>> {
    this.send(message);
    const reply = await this.receive();
    if (reply.type === replyType) return reply as Extract<Message, { type: Type }>;
    const got = reply.type === 'error' ? `error ${reply.code}` : reply.type;
    throw new TowerError(this.#step, `the tower answered ${message.type} with ${got}`);
  }

  /** Hangs up and waits for the tower to do so: until then lnd drops the session's next connection. */
  async finish(): Promise<void> {
    if (this.socket.closed) return;
    const cancelLimit = limitTime(this.socket, this.timeoutMs);
    await new Promise((resolve) => this.socket.once('close', resolve).end());
    cancelLimit();
  }

  /** Drops the connection at once. It may be called again. */
  close(): void {
    this.socket.destroy();
  }
}
