// Whole conversations of two lnd clients with the tower's session logic, on a real Postgres.
// Each reply must be the model's, and in the end the store must hold exactly what was acknowledged.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { pino } from 'pino';
import { Troubles } from '../../src/common/troubles.js';
import { Admission } from '../../src/lnd/admission.js';
import { Conversation } from '../../src/lnd/conversation.js';
import { RequestHandler } from '../../src/lnd/request-handler.js';
import { connectStore } from '../../src/store/db/database.js';
import { prepareDatabase } from '../../src/store/db/migrate.js';
import type { Services } from '../../src/store/services.js';
import { listAllUpdates, readUpdates } from '../../src/store/lnd/update-reader.js';
import { Usage } from '../../src/store/tower/usage.js';
import { WireError } from '../../wire/errors.js';
import { sha256 } from '../../wire/hash.js';
import { decodeMessage, encodeMessage, type Message } from '../../wire/messages.js';
import { chainHash, NETWORKS } from '../../wire/networks.js';
import { SessionModel } from '../session-model.js';
import type { Target } from '../target.js';

const STEP_SIZE = 6;
const MOST_UPDATES = 200;
const FEE_RATES = [2500n, 1000n, 999n, 0n, 2n ** 53n - 1n, 2n ** 53n, 2n ** 63n, 2n ** 64n - 1n];
const BLOB_SIZES = [314, 340, 0, 315];
const [DIAL, INIT, CREATE, UPDATE, DELETE, RAW] = [0, 1, 2, 3, 4, 5];
const GREETING: Message = { type: 'init', features: [0], chainHash: chainHash('regtest') };

// Made once: a handler opens database connections of its own.
let services: Services;
let usage: Usage;
let requests: RequestHandler;

/** Not through `unlessRefused`, since this target is measured as a whole. */
function rawMessage(bytes: Buffer): Message | undefined {
  try {
    return decodeMessage(bytes);
  } catch (error) {
    if (error instanceof WireError) return undefined;
    throw error;
  }
}

function messageOf(step: Buffer): Message | undefined {
  const [kind, a, b, c, d, e] = step;
  switch (kind % 6) {
    case INIT:
      return { type: 'init', features: [a, b], chainHash: chainHash(NETWORKS[c % NETWORKS.length]) };
    case CREATE: {
      const sweepFeeRate = FEE_RATES[c % FEE_RATES.length];
      return {
        type: 'createSession',
        blobType: a,
        maxUpdates: b,
        sweepFeeRate,
        rewardBase: d,
        rewardRate: e,
      };
    }
    case UPDATE: {
      const hint = sha256(Buffer.from([c])).subarray(0, 16);
      const blob = Buffer.alloc(BLOB_SIZES[d % BLOB_SIZES.length], c);
      return { type: 'stateUpdate', seq: a, lastApplied: b, hint, blob, isComplete: e === 1 };
    }
    case DELETE:
      return { type: 'deleteSession' };
    default:
      return rawMessage(Buffer.from([0x02, 0x58 + (a % 9), b, c, d, e]));
  }
}

function allowedCodes(model: SessionModel, request: Message, code: number): number[] {
  if (request.type === 'createSession') return model.create(request, code);
  if (request.type === 'stateUpdate') return model.update(request, code);
  return request.type === 'deleteSession' ? model.delete() : [];
}

async function run(input: Buffer): Promise<boolean> {
  const { store, network, troubles } = services;
  const peers = [randomBytes(33), randomBytes(33)].map((clientKey) => ({
    client: { clientKey, inviteId: null, id: clientKey.toString('hex'), isRevoked: false },
    model: new SessionModel(MOST_UPDATES),
  }));
  const hints = new Map<string, Buffer>();
  let peer = peers[0];
  let conversation: Conversation | undefined;

  for (let at = 0; at + STEP_SIZE <= input.length; at += STEP_SIZE) {
    const step = input.subarray(at, at + STEP_SIZE);
    const isDial = step[0] % 6 === DIAL;
    if (isDial) peer = peers[step[1] % 2];
    // After a hang-up the client dials again and greets, unless the step says that it does not.
    if (isDial || !conversation) {
      conversation = new Conversation(network, requests, peer.client);
      if (!isDial || step[2] === 0) assert.equal((await conversation.answer(GREETING)).isLast, false);
    }
    const request = isDial ? undefined : messageOf(step);
    if (!request) continue;
    if (request.type === 'stateUpdate') hints.set(request.hint.toString('hex'), request.hint);

    const { reply, isLast } = await conversation.answer(decodeMessage(encodeMessage(request)));
    assert.deepEqual(troubles.list(), []);
    assert(reply || isLast, 'the client is left waiting');
    if (isLast) conversation = undefined;
    if (reply) assert.deepEqual(decodeMessage(encodeMessage(reply)), reply);
    if (!reply || reply.type === 'init' || reply.type === 'error' || !('code' in reply)) continue;
    assert.equal(reply.type, `${request.type}Reply`);
    const allowed = allowedCodes(peer.model, request, reply.code);
    assert(allowed.includes(reply.code), `step ${at / STEP_SIZE} got ${reply.code}, not ${allowed}`);
  }

  for (const [name, hint] of hints) {
    const stored = new Map<string, Buffer>();
    for await (const page of listAllUpdates(store.db, hint)) {
      for (const { clientKey, blob } of await readUpdates(store.db, page))
        stored.set(clientKey.toString('hex'), blob);
    }
    for (const { client, model } of peers)
      assert.deepEqual(stored.get(client.id), model.acknowledged.get(name)?.blob);
  }
  for (const { client } of peers) await requests.delete(client);
  assert.deepEqual([usage.sessions, usage.totalBytes], [0, 0], 'deleting everything must free everything');
  return peers.some(({ model }) => model.acknowledged.size > 0);
}

const script = (...steps: number[][]) =>
  Buffer.concat(steps.map((step) => Buffer.concat([Buffer.from(step)], STEP_SIZE)));

/** The input is a list of six-byte steps: a kind and its fields. */
export const target: Target = {
  seeds: [
    script([CREATE, 6, 2], [UPDATE, 1, 0, 1], [UPDATE, 1, 0, 2], [UPDATE, 2, 1, 3], [UPDATE, 3, 2, 4]),
    script(
      [CREATE, 2, 1],
      [UPDATE, 1, 0, 1, 0, 1],
      [DELETE],
      [CREATE, 26, 9],
      [UPDATE, 1, 0, 1, 1],
      [RAW, 6],
    ),
    script(
      [DIAL, 1, 1],
      [INIT, 0, 2, 4],
      [CREATE, 6, 3],
      [UPDATE, 1],
      [DIAL, 0],
      [CREATE, 6, 3],
      [UPDATE, 1],
    ),
  ],
  maxSize: 24 * STEP_SIZE,
  // A step of six bytes stands for a whole message, and for its statements.
  allowance: { ms: 100, microsPerByte: 2000 },
  async useDatabase(url) {
    const log = pino({ level: 'silent' });
    const store = connectStore({ url, allowFsyncOff: false, log, patienceMs: 30_000 });
    await prepareDatabase(store.db, 'regtest');
    services = { network: 'regtest', store, log, troubles: new Troubles(log), events: new EventEmitter() };
    usage = new Usage(store.db, Infinity);
    const admission = new Admission({ retire: false, maxSessions: 2, sessionsPerMinute: 1e9 }, usage, log);
    requests = new RequestHandler(services, admission, { maxUpdates: MOST_UPDATES, heal: false });
    return () => store.close();
  },
  run,
};
