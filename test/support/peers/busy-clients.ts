// Clients that upload all the time as lnd does, and remember every update that a tower acknowledged.
import { randomBytes, randomInt } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { TowerError } from '../../../src/client/errors.js';
import { parseTowerUri } from '../../../src/client/tower-uri.js';
import { WtwireConnection } from '../../../src/client/wtwire-connection.js';
import { BLOB_TYPES, blobSize, HINT_SIZE } from '../../../wire/blob.js';
import { keyPair, randomSecretKey } from '../../../wire/curve.js';
import { Code } from '../../../wire/messages.js';
import { chainHash } from '../../../wire/networks.js';
import { waitFor } from './daemon.js';

export const SWEEP_FEE_RATE = 2500n;

const LND_TIMEOUT_MS = 15_000;
// lnd backs off from 10 s. Coming back sooner puts more updates in the way of each fault.
const BACKOFF_MS = 100;
const MAX_UPDATES = 256;
const MAX_BACKLOG = 8;

/** One update at a time, resent until it gets an ok; a new key for each session; a new dial for each backlog. */
class BusyClient {
  /** Backups that go out before any more filler. */
  queue = [];
  acknowledged = 0;
  #session;
  #pending;

  constructor(
    readonly blobType,
    private readonly crowd,
  ) {}

  /** Once the crowd stops, this still delivers what it holds. */
  async run() {
    const { crowd } = this;
    while (!crowd.signal.aborted && (!crowd.isStopping || this.#pending || this.queue.length > 0)) {
      try {
        if (!this.#session || this.#session.applied === MAX_UPDATES) this.#session = this.#newSession();
        const began = performance.now();
        await this.#converse((link) => (this.#session.isOpen ? this.#sendBacklog(link) : this.#open(link)));
        // Resting as long again keeps the crowd from swamping a slow machine.
        await sleep(performance.now() - began + randomInt(crowd.pauseMs * 2));
      } catch (error) {
        if (!(error instanceof TowerError)) crowd.violations.push(String(error));
        await sleep(BACKOFF_MS);
      }
    }
  }

  #newSession() {
    const secretKey = randomSecretKey();
    return { secretKey, id: keyPair(secretKey).publicKey.toString('hex'), isOpen: false, applied: 0 };
  }

  async #converse(talk) {
    const { uris, signal } = this.crowd;
    const uri = uris[randomInt(uris.length)];
    const { secretKey } = this.#session;
    const options = { tower: parseTowerUri(uri), secretKey, timeoutMs: LND_TIMEOUT_MS, signal };
    const connection = await WtwireConnection.open(options);
    try {
      await connection.exchangeInit(chainHash('regtest'));
      await talk({ connection, uri });
    } finally {
      connection.close();
    }
  }

  /** lnd repeats a refused request for ever, so any code but 40 leaves its session stuck. */
  #requireOk({ code }, what) {
    if (code === Code.ok) return;
    if (code !== Code.temporaryFailure) throw new Error(`${what} of ${this.#session.id} got code ${code}`);
    this.crowd.temporaryFailures++;
    throw new TowerError('update', 'temporary failure');
  }

  async #open({ connection }) {
    const terms = { blobType: this.blobType, maxUpdates: MAX_UPDATES, sweepFeeRate: SWEEP_FEE_RATE };
    const request = { type: 'createSession', ...terms, rewardBase: 0, rewardRate: 0 };
    this.#requireOk(await connection.request(request, 'createSessionReply'), 'the creation');
    this.#session.isOpen = true;
  }

  async #sendBacklog({ connection, uri }) {
    const session = this.#session;
    for (let left = Math.min(1 + randomInt(MAX_BACKLOG), MAX_UPDATES - session.applied); left > 0; left--) {
      this.#pending ??= this.queue.shift() ?? {
        hint: randomBytes(HINT_SIZE),
        blob: randomBytes(blobSize(this.blobType)),
      };
      const { hint, blob, onAcknowledged } = this.#pending;
      const seq = session.applied + 1;
      const update = { seq, lastApplied: session.applied, isComplete: left === 1, hint, blob };
      const reply = await connection.request({ type: 'stateUpdate', ...update }, 'stateUpdateReply');
      this.#requireOk(reply, `update ${seq}`);
      if (reply.lastApplied !== seq) {
        throw new Error(`update ${seq} of ${session.id} got an ok for ${reply.lastApplied}`);
      }
      session.applied = seq;
      this.#pending = undefined;
      this.acknowledged++;
      this.crowd.acknowledged.push({ session: session.id, seq, hint, blob, uri });
      onAcknowledged?.();
    }
  }
}

/** Each dial goes to any one of `uris`. The blob types take turns, so four clients or more cover them all. */
export function startBusyClients(uris, { count = 8, pauseMs = 50 } = {}) {
  const abort = new AbortController();
  const crowd = {
    uris,
    pauseMs,
    signal: abort.signal,
    isStopping: false,
    /** { session, seq, hint, blob, uri } for every ok. */
    acknowledged: [],
    /** Replies after which an lnd would be stuck. */
    violations: [],
    temporaryFailures: 0,
    /** Resolves once a tower has acknowledged the backup. */
    backUp({ blobType, hint, blob }) {
      const fitting = clients.filter((client) => client.blobType === blobType);
      return new Promise((onAcknowledged) => {
        fitting[randomInt(fitting.length)].queue.push({ hint, blob, onAcknowledged });
      });
    },
    /** Resolves once every client has had another ok. */
    async allServed() {
      const before = clients.map((client) => client.acknowledged);
      const isServed = (client, index) => client.acknowledged > before[index];
      await waitFor('an ok for every client', () => crowd.violations.length > 0 || clients.every(isServed));
      if (crowd.violations.length > 0) throw new Error(`a session is stuck: ${crowd.violations[0]}`);
    },
    /** Resolves once every client has delivered all that it holds. */
    async finish() {
      await crowd.allServed();
      crowd.isStopping = true;
      await waitFor('the clients to deliver what they hold', () => active === 0);
    },
    async close() {
      abort.abort();
      await Promise.all(runs);
    },
  };
  setMaxListeners(0, abort.signal);
  const clients = Array.from({ length: count }, (_, index) => new BusyClient(BLOB_TYPES[index % 4], crowd));
  let active = count;
  const runs = clients.map((client) => client.run().then(() => active--));
  return crowd;
}
