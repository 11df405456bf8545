// What a guest can send to hold a tower up. Each attack gives backups to file and transactions to mine, all valid
// on a real chain. `funding` is an ANYONE_CAN_SPEND output of a bitcoin or more.
import { randomBytes } from 'node:crypto';
import { parseTowerUri } from '../../../src/client/tower-uri.js';
import { WtwireConnection } from '../../../src/client/wtwire-connection.js';
import { ANYONE_CAN_SPEND } from '../../../src/demo/revoked-state.js';
import { breachHint, encryptBlob } from '../../../wire/blob.js';
import { curve, keyPair, randomSecretKey } from '../../../wire/curve.js';
import { createJusticeKit, justiceDigests } from '../../../wire/justice-signing.js';
import { chainHash } from '../../../wire/networks.js';
import { toLocalPath, toLocalScript } from '../../../wire/scripts.js';
import { breachLocator, encryptPenalty } from '../../../wire/teos.js';
import { build, commitment, fanOut, signedSpend, tinyItemsSpend, unknownSpend } from '../penalties.js';
import { teosUser } from '../teos-user.js';

export const GUEST_TERMS = { blobType: 6, sweepFeeRate: 2500n };
const SESSION_SIZE = 1024;
const SWEPT_TOGETHER = 1400;

export const appointmentFor = (breach, raw) => ({
  locator: breachLocator('rust', breach.txid),
  blob: encryptPenalty('rust', raw, breach.txid),
});

/** Valid lnd backups for `count` commitments of the guest's own, and the `sweeps` that then spend them. */
export function ownCommitments(funding, count) {
  const [revocation, delayed] = [keyPair(randomSecretKey()), keyPair(randomSecretKey())];
  const parameters = { revocationKey: revocation.publicKey, delayKey: delayed.publicKey, csvDelay: 1 };
  const kit = createJusticeKit({ ...GUEST_TERMS, ...parameters, sweepScript: ANYONE_CAN_SPEND.script });
  const { outputScript } = toLocalPath(GUEST_TERMS.blobType, kit);
  const { transaction, fundings } = fanOut(funding, count);
  const breaches = fundings.map((each) =>
    build(
      [{ ...each, sequence: 0x80000001, witness: ANYONE_CAN_SPEND.witness }],
      [{ value: each.value - 200n, script: outputScript }],
      0x20000001,
    ),
  );
  const updates = breaches.map((breach) => {
    const { toLocal } = justiceDigests({ ...GUEST_TERMS, kit, breach });
    const toLocalSignature = curve.signRecoverable(toLocal, revocation.secretKey).signature;
    return { hint: breachHint(breach.txid), blob: encryptBlob({ ...kit, toLocalSignature }, breach.txid) };
  });
  const script = toLocalScript(revocation.publicKey, delayed.publicKey, 1);
  const sweeps = [];
  for (let start = 0; start < count; start += SWEPT_TOGETHER) {
    const spent = breaches.slice(start, start + SWEPT_TOGETHER);
    const paths = spent.map(({ txid, outputs }) => ({
      txid,
      index: 0,
      spent: outputs[0],
      script,
      key: delayed,
      selector: Buffer.alloc(0),
    }));
    sweeps.push(signedSpend(undefined, paths, { sequence: 1 }));
  }
  return { setUp: [transaction], breaches, sweeps, updates, appointments: [] };
}

/** `count` teos users, each with a penalty of `inputs` inputs for a transaction of its own. */
export function widePenalties(funding, count, inputs) {
  const { transaction, fundings } = fanOut(funding, count);
  const fans = fundings.map((each) => fanOut(each, inputs));
  const appointments = fans.map((fan) =>
    appointmentFor(fan.transaction, unknownSpend(fan.fundings, 200_000n).raw),
  );
  return { setUp: [transaction], breaches: fans.map((fan) => fan.transaction), updates: [], appointments };
}

/** `count` teos users file 409 KB of one-byte witness items under one transaction. */
export function tinyItems(funding, count) {
  const breach = unknownSpend([funding]);
  const appointment = appointmentFor(breach, tinyItemsSpend(breach.txid, 204_700));
  return { setUp: [], breaches: [breach], updates: [], appointments: Array(count).fill(appointment) };
}

/** `count` teos users with the costliest penalty that the limits admit: 1,000 signatures that hold. */
export function signedCrowd(funding, count) {
  const { breach, penalty } = commitment({ funding, htlcs: 999 });
  const appointments = Array.from({ length: count }, (_, user) =>
    appointmentFor(breach, penalty({ fee: 200_000n + BigInt(user) }).raw),
  );
  return { setUp: [], breaches: [breach], updates: [], appointments };
}

/** `count` teos users, each with a small commitment of its own and a penalty that holds. */
export function manyUsers(funding, count) {
  const { transaction, fundings } = fanOut({ ...funding, value: 10_000n * BigInt(count) + 1000n }, count);
  const channels = fundings.map((each) => commitment({ funding: each }));
  const appointments = channels.map(({ breach, penalty }) => appointmentFor(breach, penalty().raw));
  return { setUp: [transaction], breaches: channels.map(({ breach }) => breach), updates: [], appointments };
}

/** Junk crowds the hints of `count` commitments of the guest's own, and the victim's with them. */
export function crowdedHints(funding, count, victim) {
  const { setUp, breaches } = manyUsers(funding, count);
  const updates = [victim, ...breaches].flatMap((breach) => junkUnder(breach, 4).updates);
  return { setUp, breaches, updates, appointments: [] };
}

/** The cheater knows its own breach: `count` users, and as many lnd updates, file small junk under its hints. */
export function junkUnder(breach, count) {
  const junk = () =>
    build(
      [{ txid: breach.txid, index: 0, witness: [randomBytes(8)] }],
      [{ value: 1n, script: randomBytes(22) }],
    );
  return {
    setUp: [],
    breaches: [],
    updates: Array.from({ length: count }, () => ({ hint: breachHint(breach.txid), blob: randomBytes(314) })),
    appointments: Array.from({ length: count }, () => appointmentFor(breach, junk().raw)),
  };
}

async function uploadSession(uri, updates) {
  const options = { tower: parseTowerUri(uri), secretKey: randomSecretKey(), timeoutMs: 60_000 };
  const create = {
    type: 'createSession',
    ...GUEST_TERMS,
    maxUpdates: SESSION_SIZE,
    rewardBase: 0,
    rewardRate: 0,
  };
  const stateUpdates = updates.map(({ hint, blob }, at) => ({
    type: 'stateUpdate',
    seq: at + 1,
    lastApplied: at,
    isComplete: false,
    hint,
    blob,
  }));
  for (const requests of [[create], stateUpdates]) {
    const connection = await WtwireConnection.open(options);
    try {
      await connection.exchangeInit(chainHash('regtest'));
      for (const request of requests) {
        const { code } = await connection.request(request, `${request.type}Reply`);
        if (code !== 0) throw new Error(`the tower refused a guest's ${request.type} with code ${code}`);
      }
    } finally {
      connection.close();
    }
  }
}

/** Sends an attack's backups as its clients would: the updates to `uri`, each appointment as a new user. */
export async function fileBackups({ updates, appointments }, { uri, teosPort }) {
  const sessions = [];
  for (let start = 0; start < updates.length; start += SESSION_SIZE)
    sessions.push(uploadSession(uri, updates.slice(start, start + SESSION_SIZE)));
  await Promise.all(sessions);
  const waiting = [...appointments];
  const register = async () => {
    for (let appointment; (appointment = waiting.pop());) {
      const user = teosUser(teosPort);
      for (const { status, body } of [await user.register(), await user.add(appointment)])
        if (status !== 200) throw new Error(`the tower refused a teos guest: ${body.error}`);
    }
  };
  await Promise.all(Array.from({ length: 4 }, register));
}
