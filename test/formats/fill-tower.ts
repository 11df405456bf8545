// Gives a real tower something of everything, through public interfaces only, so that it works on any release.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { displayHash } from '../../wire/hash.js';
import { spawnTower } from '../support/cli.js';
import { faultyNode, refuse } from '../support/faulty-node.js';
import { commitment } from '../support/penalties.js';
import { newKey } from '../support/teos-user.js';
import { importLibrary } from '../surface/libraries.js';
import { alertReceiver, commandsOn, eventually, readAdmin } from './operator.js';

const { makeAppointment, parseTowerUri, TeosClient, WtwireSession } = await importLibrary('bartizan/client');
const [SEED] = JSON.parse(readFileSync(new URL('../fixtures/tower-seeds.json', import.meta.url), 'utf8'));
const SHORT_DELAY = 20;

export const newState = (options = {}) =>
  makeRevokedState({ seed: randomBytes(8).toString('hex'), ...options });

export const penaltyOf = ({ breach, justice }) => ({
  breachTxid: breach.txid,
  penaltyTx: justice.raw,
  toSelfDelay: 144,
});

/** `user` is `{ id, secretKey }`, with the key of the tower that it knows, both in hex. */
export const lndClient = (tower, { id, secretKey, policy }) =>
  new WtwireSession({
    tower: parseTowerUri(`${id}@${tower.info.listeners[0]}`),
    network: 'regtest',
    secretKey: Buffer.from(secretKey, 'hex'),
    policy,
  });

export const teosClient = (tower, { id, secretKey, dialect }) =>
  new TeosClient({
    tower: parseTowerUri(`${id}@${tower.info.teos_listeners[0]}`),
    secretKey: Buffer.from(secretKey, 'hex'),
    dialect,
  });

export const numbered = (states, first = 1) =>
  states.map(({ hint, blob }, index) => ({ seq: first + index, hint, blob }));

export const newSecret = () => newKey().secretKey.toString('hex');

/** Sessions under every kind of key, with one healed and one adopted. The tower must run with --heal. */
async function addSessions({ tower, run, guard, sessions }, breached) {
  const own = tower.info.pubkey;
  const invited = await run('invite add', ['Zoë', '--max-bytes', '5MB']);
  const revoked = await run('invite add', ['former guest']);
  const imported = await run('key import', ['--expect', SEED.regtest], {
    input: `${SEED.words}\n${SEED.passphrase}\n`,
  });
  const open = async (id, blobType, extra = []) => {
    const user = { id, secretKey: newSecret(), policy: { blobType } };
    const states = [guard(newState({ blobType })), ...extra];
    await lndClient(tower, user).create();
    await lndClient(tower, user).sendUpdates(numbered(states));
    return { ...user, nextSeq: states.length + 1 };
  };
  const junk = { hint: breached.invalid.hint, blob: randomBytes(breached.invalid.blob.length) };
  sessions.push(
    await open(invited.pubkey, 6, [breached.final, junk, breached.fresh]),
    await open(own, 2),
    await open(imported.pubkey, 26, [breached.late]),
  );
  await open(revoked.pubkey, 10);
  await run('invite revoke', ['former guest']);

  const [healed, adopted] = [
    await open(own, 6),
    { id: own, secretKey: newSecret(), policy: { blobType: 6 } },
  ];
  for (const user of [healed, adopted]) {
    await lndClient(tower, user).sendUpdates(numbered([guard(newState())], 5));
    sessions.push({ ...user, nextSeq: 6 });
  }
}

/** One user knows the id that is derived from the tower's key, and the other an imported one. */
async function addTeosUsers({ tower, run, guard, users }, breached) {
  const register = async (user, states) => {
    await teosClient(tower, user).register();
    for (const state of [guard(newState()), ...states])
      await teosClient(tower, user).addAppointment(makeAppointment(penaltyOf(state), user.dialect));
    users.push(user);
  };
  await register({ id: tower.info.teos_id, secretKey: newSecret(), dialect: 'rust' }, [
    breached.confirmed,
    breached.lost,
  ]);
  const { pubkey } = await run('key import', ['--protocol', 'teos'], { input: newSecret() });
  await register({ id: pubkey, secretKey: newSecret(), dialect: 'python' }, [breached.refused]);
}

/** The node prunes blocks while the tower is stopped. Without --heal, a client that is ahead is then stuck. */
async function addTrouble({ tower, node, sessions }, flags) {
  await tower.stop();
  node.chain.mineEmpty(4);
  const pruneHeight = node.chain.tip.height;
  node.pruneBelow(pruneHeight);
  await tower.start(flags);
  await expect(lndClient(tower, sessions[0]).sendUpdates(numbered([newState()], 9))).rejects.toMatchObject({
    code: 72,
  });
  await eventually(async () => (await readAdmin(tower, '/v1/status')).watch.gaps).toHaveLength(1);
  return pruneHeight;
}

/** Resolves once the tower's record of this breach matches. */
export function reaches(tower, { breach }, expected) {
  return eventually(() => readAdmin(tower, `/v1/breaches/${displayHash(breach.txid)}`)).toMatchObject(
    expected,
  );
}

async function addBreaches(
  { tower, node: { chain, faults } },
  { final, confirmed, lost, invalid, late, refused },
) {
  chain.mine([final.breach]);
  await reaches(tower, final, { state: 'sent' });
  chain.mine();
  chain.mineEmpty(100);
  await reaches(tower, final, { state: 'final' });

  faults.sendrawtransaction = (answer, [raw]) =>
    raw === refused.justice.raw.toString('hex') ? refuse(-26, 'mempool min fee not met')() : answer();
  chain.mine([confirmed, lost, invalid, late, refused].map(({ breach }) => breach));
  for (const state of [confirmed, lost, late]) await reaches(tower, state, { state: 'sent' });
  chain.mine([confirmed.justice]);
  chain.mineEmpty(SHORT_DELAY / 2);
  chain.mine([lost.sweep]);
  await reaches(tower, confirmed, { state: 'confirmed' });
  await reaches(tower, lost, { state: 'settled', settled_by: 'cheater' });
  await reaches(tower, invalid, { state: 'invalid' });
  await reaches(tower, late, { state: 'sent', near_deadline: true });
  await reaches(tower, refused, { state: 'detected', last_refusal: expect.any(String) });
}

/**
 * Resolves to a running tower on the database at `url`. Its `guarded` states are backed up and unpublished;
 * `breached` has one in each state, and a `fresh` one for the caller to publish.
 */
export async function fillTower(url, onJson = undefined) {
  const [node, receiver] = [await faultyNode(), await alertReceiver()];
  node.chain.mineEmpty(3);
  const flags = [...node.flags, ...receiver.flags, '--database-url', url, '--teos-listen', '127.0.0.1:0'];
  const tower = await spawnTower([...flags, '--heal']);
  await eventually(async () => (await readAdmin(tower, '/v1/status')).watch?.scanned_height).toBe(3);

  const lost = commitment({ csvDelay: SHORT_DELAY / 2 });
  const breached = {
    final: newState(),
    confirmed: newState(),
    invalid: newState(),
    refused: newState(),
    fresh: newState(),
    late: newState({ blobType: 26, csvDelay: SHORT_DELAY }),
    lost: { breach: lost.breach, justice: lost.penalty(), sweep: lost.cheatersSweep() },
  };
  const guarded = [];
  const guard = (state) => (guarded.push(state), state);
  const run = commandsOn([...tower.flags, '--database-url', url], onJson);
  const filled = { tower, node, receiver, run, guard, guarded, breached, sessions: [], users: [] };
  await addSessions(filled, breached);
  await addTeosUsers(filled, breached);
  const pruneHeight = await addTrouble(filled, flags);
  await addBreaches(filled, breached);
  const told = [
    'sessions_stuck',
    'breach_seen',
    'breach_settled',
    'penalty_confirmed',
    'penalty_invalid',
    'penalty_stuck',
  ];
  await eventually(receiver.types).toEqual(expect.arrayContaining(told));
  return { ...filled, pruneHeight };
}
