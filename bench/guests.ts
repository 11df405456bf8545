// An honest breach in one block with a hostile guest's transactions, at a tenth of each attack's size and in full.
import { setTimeout as sleep } from 'node:timers/promises';
import { Cleanup } from '../src/common/cleanup.js';
import { ANYONE_CAN_SPEND, makeRevokedState } from '../src/demo/revoked-state.js';
import { waitFor } from '../test/support/peers/daemon.js';
import {
  appointmentFor,
  crowdedHints,
  fileBackups,
  junkUnder,
  manyUsers,
  ownCommitments,
  signedCrowd,
  tinyItems,
  widePenalties,
} from '../test/support/peers/hostile-guest.js';
import { commitment } from '../test/support/penalties.js';
import { displayHash, parseDisplayHash } from '../wire/hash.js';
import { round, startBartizan, timed, withDatabase } from './measure.js';

/** Each takes a funding, a size and the honest teos and lnd breaches. The last number is the full size. */
const ATTACKS = {
  'teos penalties of 2,300 inputs': [(funding, count) => widePenalties(funding, count, 2300), 10],
  'teos blobs of one-byte items': [tinyItems, 1000],
  'teos penalties with 1,000 signatures': [signedCrowd, 500],
  "lnd backups of the guest's commitments": [ownCommitments, 8400],
  'teos users with commitments of their own': [manyUsers, 8400],
  'lnd junk that crowds many hints': [(funding, count, _, lnd) => crowdedHints(funding, count, lnd), 3500],
  "junk under the victims' own hints": [
    (_, count, teos, lnd) => ({ ...junkUnder(teos, count), updates: junkUnder(lnd, count).updates }),
    9990,
  ],
};
const NO_RATE_LIMITS = ['--teos-registrations-per-minute', '1000000', '--sessions-per-minute', '1000000'];

async function coins(node) {
  const hashes = await node.mine(2 * 3 * Object.keys(ATTACKS).length);
  await node.mine(100);
  const blocks = await Promise.all(hashes.map((hash) => node.rpc('getblock', hash, 2)));
  return blocks.map(({ tx: [{ txid, vout }] }) => ({
    txid: parseDisplayHash(txid),
    index: 0,
    value: BigInt(vout[0].value * 1e8),
  }));
}

const mine = (node, transactions) =>
  node.rpc(
    'generateblock',
    ANYONE_CAN_SPEND.regtestAddress,
    transactions.map(({ raw }) => raw.toString('hex')),
  );

/** Until every match is opened, every record reviewed, and every penalty offered. */
async function secondsToFinish(node, tower) {
  const tip = await node.rpc('getblockcount');
  const isDone = `
    select (select max(height) from scanned_blocks) = ${tip} and not exists (select from matches)
      and not exists (select from breach_transactions where reviewed_to is not null)
      and not exists (select from breaches where state = 'detected' and last_refusal is null) as done`;
  return withDatabase(tower.databaseUrl, (client) =>
    timed(() =>
      waitFor('the tower to finish', async () => (await client.query(isDone)).rows[0].done, 1_800_000),
    ),
  );
}

async function secondsToMempool(node, { txid }) {
  const isThere = () => node.rpc('gettxout', displayHash(txid), 0, true);
  return timed(async () => {
    for (const end = Date.now() + 600_000; !(await isThere()); await sleep(20))
      if (Date.now() > end) throw new Error('the honest penalty did not reach the mempool');
  });
}

async function measure(node, fundings, makeAttack, size) {
  const cleanup = new Cleanup();
  try {
    const tower = await startBartizan(node, cleanup, ['--teos-listen', '127.0.0.1:0', ...NO_RATE_LIMITS]);
    const teosPort = Number(tower.info.teos_listeners[0].split(':').at(-1));
    const invite = JSON.parse(
      (await tower.run(['invite', 'add', 'guest', '--max-bytes', '5MB', '--json'])).stdout,
    );
    const teos = commitment({ funding: fundings.pop() });
    const lnd = makeRevokedState({ funding: fundings.pop(), seed: size });
    const attack = makeAttack(fundings.pop(), size, teos.breach, lnd.breach);
    await mine(node, attack.setUp);
    await fileBackups(attack, { uri: invite.uris[0], teosPort });
    const honest = { updates: [lnd], appointments: [appointmentFor(teos.breach, teos.penalty().raw)] };
    await fileBackups(honest, { uri: tower.uri, teosPort });
    await secondsToFinish(node, tower);

    await mine(node, [...attack.breaches, teos.breach, lnd.breach]);
    const [lndSeconds, teosSeconds, all] = await Promise.all([
      secondsToMempool(node, lnd.justice),
      secondsToMempool(node, teos.penalty()),
      secondsToFinish(node, tower),
    ]);
    await mine(node, attack.sweeps ?? []);
    const sweeps = await secondsToFinish(node, tower);
    await node.mine(3);
    return {
      size,
      'honest lnd s': round(lndSeconds),
      'honest teos s': round(teosSeconds),
      'all done s': round(all),
      'next block s': round(sweeps),
      'peak MB': tower.peakMegabytes,
    };
  } finally {
    await cleanup.run();
  }
}

export async function guests({ node }) {
  const fundings = await coins(node);
  const results = [];
  for (const [attack, [make, size]] of Object.entries(ATTACKS)) {
    for (const each of [size / 10, size]) {
      results.push({ attack, ...(await measure(node, fundings, make, each)) });
      console.error(JSON.stringify(results.at(-1)));
    }
  }
  console.table(results);
}
