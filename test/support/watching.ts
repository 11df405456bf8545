import { randomBytes } from 'node:crypto';
import { sql } from 'kysely';
import { expect, onTestFinished } from 'vitest';
import { PeerSource } from '../../src/chain/p2p/peer-source.js';
import { parseAddress } from '../../src/common/address.js';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { hasReviews } from '../../src/store/breaches/review.js';
import { readBacklog } from '../../src/store/watch/matches.js';
import { readWatchStatus } from '../../src/store/watch/status.js';
import { teosProtocol } from '../../src/teos/protocol.js';
import { startWatcher } from '../../src/watch/watcher.js';
import { displayHash } from '../../wire/hash.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';
import { OVER_PEERS } from './over.js';
import { dialLoopback, QUICK_PEERS } from './scripted-peer.js';
import { appointmentFor } from './peers/hostile-guest.js';
import { testServices } from './services.js';
import { rpcSources } from '../../src/chain/rpc/bitcoin-node.js';

const QUICK = { pollMs: 50, retryMs: 200, graceMs: 200 };

/** Stores a revoked state as an upload does, in a session of its own, and returns the session's row id. */
export async function storeBackup(db, { blobType, sweepFeeRate, hint, blob }) {
  const { rows } = await sql`
    with session as (
      insert into sessions (client_key, blob_type, blob_size, max_updates, sweep_fee_rate)
      values (${randomBytes(33)}, ${blobType}, ${blob.length}, 1024, ${sweepFeeRate}) returning id
    ), arrival as (insert into arrivals (hint_heads) values (${hint.subarray(0, 8)}))
    insert into updates (hint_head, hint_tail, session_id, seq, blob)
    select ${hint.readBigInt64BE(0)}, ${hint.readBigInt64BE(8)}, id, 1, ${blob} from session
    returning session_id`.execute(db);
  return rows[0].session_id;
}

/** A transaction with these inputs, each `{ txid, index, witness? }`, and one output. */
export function spending(inputs, value = 1000n) {
  return parseTransaction(
    serializeTransaction({
      version: 2,
      lockTime: 0,
      inputs: inputs.map((input) => ({ sequence: 0, script: Buffer.alloc(0), witness: [], ...input })),
      outputs: [{ value, script: randomBytes(22) }],
    }),
  );
}

/** Stores an appointment as an upload does, for a user of its own unless one is given. */
export async function storeAppointment(db, breach, penalty, userId = randomBytes(33)) {
  const { locator, blob } = appointmentFor(breach, penalty.raw ?? penalty);
  await sql`
    with arrival as (insert into arrivals (hint_heads) values (${locator.subarray(0, 8)}))
    insert into teos_appointments values (${userId}, ${locator}, ${blob}, 42, '', 0)
    on conflict (user_id, locator) do update set encrypted_blob = excluded.encrypted_blob`.execute(db);
}

/** What each blob under the breach's hints gives, with its owner and hint. */
export async function outcomesFor(protocol, breach, maySearch = true) {
  const outcomes = [];
  for (const hint of protocol.hintsOf(breach.txid)) {
    for await (const page of protocol.listAll(hint)) {
      for (const { owner, open } of await protocol.read(page))
        outcomes.push({ owner, hint, ...(await open(breach, maySearch)) });
    }
  }
  return outcomes;
}

/** A promise, where the mempool is a real node's. */
export const inMempool = (node, transaction) =>
  node.holds?.(transaction) ?? node.chain.mempool.has(displayHash(transaction.txid));

/**
 * One tower process's watcher, on short timers. It starts at once unless `stopped` is set, and
 * with `overPeers` names the nodes as peers.
 * `protocols` takes the database, `sources` may change the nodes' sources, and the other options go to `testServices`.
 */
export async function testWatcher(nodes, options = {}) {
  const {
    stopped = false,
    overPeers = OVER_PEERS,
    sources = (all) => all,
    timing = {},
    protocols = (db) => [lndProtocol(db), teosProtocol(db)],
    ...rest
  } = options;
  const services = await testServices(rest);
  const { db } = services.store;
  let running;
  const tower = {
    ...services,
    db,
    start() {
      const { network, log } = services;
      const settings = nodes.map((node) => node.settings);
      const peers = nodes.map(
        ({ address, peerAddress }) => address ?? (peerAddress && parseAddress(peerAddress, 0)),
      );
      const all = overPeers
        ? [
            new PeerSource({
              network,
              log,
              peers,
              dial: dialLoopback,
              directory: undefined,
              timing: { ...QUICK_PEERS, ...timing.peers },
            }),
          ]
        : rpcSources(settings, network, timing.nodeTimeoutMs);
      running = startWatcher(services, sources(all), protocols(db), { ...QUICK, ...timing });
    },
    stop: () => running?.stop(),
    backUp: (state) => storeBackup(db, state),
    appoint: (breach, penalty, userId = undefined) => storeAppointment(db, breach, penalty, userId),
    status: () => readWatchStatus(db),
    breaches: () => db.selectFrom('breaches').selectAll().orderBy('id').execute(),
    states: async () => (await tower.breaches()).map(({ state }) => state),
    trouble: (key) => services.troubles.list().find((trouble) => trouble.key === key),
    /** Waits until the tower has read this chain to its tip, says so, and has done the work that this gave it. */
    async caughtUp(chain = nodes[0].chain) {
      const top = db.selectFrom('scanned_blocks').select('hash').orderBy('height', 'desc').limit(1);
      const progress = async () => {
        const [position] = await top.execute();
        const isBusy = (await readBacklog(db)).matches > 0 || (await hasReviews(db));
        return [position && displayHash(position.hash), isBusy ? 'busy' : (await tower.status()).state];
      };
      await expect.poll(progress, { timeout: 100_000, interval: 100 }).toEqual([chain.tip.hash, 'watching']);
    },
  };
  onTestFinished(() => tower.stop());
  if (!stopped) tower.start();
  return tower;
}
