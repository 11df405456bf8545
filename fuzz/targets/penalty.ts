// A breach, and a penalty that a client claims for it. Only what the victim signed may count as checked.
import assert from 'node:assert/strict';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { BLOB_TYPES } from '../../wire/blob.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { curve } from '../../wire/curve.js';
import { toDer } from '../../wire/ecdsa-signature.js';
import {
  checkPenalty,
  checkPenaltyInSteps,
  LIMITS,
  parsePenalty,
  penaltyFee,
  type PenaltyVerdict,
} from '../../wire/penalty-check.js';
import { taprootLock, toLocalScript, witnessScriptLock } from '../../wire/scripts.js';
import { outputsHash, segwitSighashes, SIGHASH_ALL } from '../../wire/sighash.js';
import {
  parseTransaction,
  serializeTransaction,
  type Transaction,
  walkTransaction,
} from '../../wire/transaction.js';
import { largeTransactions, spend, times, transactionOf } from '../large-transactions.js';
import { metered } from '../meter.js';
import { type Target, unlessRefused } from '../target.js';

const [POINT_AT_BREACH, PAY_THE_SCRIPTS, SEARCH] = [1, 2, 0xfc];
const BLOB_LIMIT = 409_600;
const SIGNATURE_CHECKS = { microsPerByte: 10 };
// Up to 131,072 hashes, whatever the input's size.
const DELAY_SEARCH = { ...SIGNATURE_CHECKS, ms: 2000 };

const states = BLOB_TYPES.flatMap((blobType) =>
  (['both', 'toLocal'] as const).map((outputs) => makeRevokedState({ blobType, outputs })),
);
const [{ keys, breach: firstBreach }] = states;
const scriptWith = (delay: number) => toLocalScript(keys.revocation.publicKey, keys.delay.publicKey, delay);

/** The fields that every signature covers. */
function signedPart({ inputs, ...rest }: Transaction): string {
  const bare = inputs.map(({ txid, index, sequence }) => ({ ...spend(txid, index), sequence }));
  return serializeTransaction({ ...rest, inputs: bare }).toString('latin1');
}

const signedByVictim = new Set(states.map(({ justice }) => signedPart(justice)));

const inputOf = (flags: number, breach: Buffer, penalty: Buffer) =>
  Buffer.concat([Buffer.from([flags]), breach, penalty]);

function breachPaying(count: number, script: Buffer): Transaction {
  const outputs = times(count, () => ({ value: 1000n, script }));
  return parseTransaction(transactionOf([spend(firstBreach.txid, 0)], outputs));
}

/** A sweep of `count` outputs with a delay of 144, into as many. The witnesses state `delay`. */
function signedSweep(flags: number, count: number, delay: number): Buffer {
  const breach = breachPaying(count, witnessScriptLock(scriptWith(144)).outputScript);
  const inputs = times(count, (index) => spend(breach.txid, index));
  const outputs = times(count, () => ({ value: 900n, script: breach.outputs[0].script }));
  const [sighash, paid] = [segwitSighashes({ version: 2, lockTime: 0, inputs }), outputsHash(outputs)];
  const signedScript = scriptWith(delay);
  for (const [place, input] of inputs.entries()) {
    const digest = sighash({ ...input, spent: breach.outputs[place], signedScript }, place)(paid);
    const der = toDer(curve.signRecoverable(digest, keys.revocation.secretKey).signature);
    input.witness = [Buffer.concat([der, Buffer.from([SIGHASH_ALL])]), Buffer.from([1]), signedScript];
  }
  const penalty = parseTransaction(transactionOf(inputs, outputs));
  signedByVictim.add(signedPart(penalty));
  return inputOf(flags, breach.raw, penalty.raw);
}

function taprootSpends(count: number, depth: number): Buffer {
  const path = times(depth, (at) => Buffer.alloc(32, at));
  const { outputScript, witnessTail } = taprootLock(Buffer.from([0x51]), path);
  const breach = breachPaying(count, outputScript);
  return inputOf(
    0,
    breach.raw,
    transactionOf(times(count, (index) => spend(breach.txid, index, witnessTail))),
  );
}

/** Makes the two fit each other again, so that mutations get past the txid and the script hashes. */
function mend(flags: number, breach: Transaction, penalty: Transaction): [Transaction, Transaction] {
  const reparse = (fields: Transaction) => parseTransaction(serializeTransaction(fields));
  if (flags & PAY_THE_SCRIPTS) {
    const outputs = [...breach.outputs];
    for (const { index, witness } of penalty.inputs) {
      if (outputs[index]?.script[0] !== 0 || witness.length === 0) continue;
      outputs[index] = { ...outputs[index], script: witnessScriptLock(witness.at(-1)).outputScript };
    }
    breach = reparse({ ...breach, outputs });
  }
  if (!(flags & POINT_AT_BREACH)) return [breach, penalty];
  return [
    breach,
    reparse({ ...penalty, inputs: penalty.inputs.map((each) => ({ ...each, txid: breach.txid })) }),
  ];
}

function withoutSearch(penalty: Transaction, breach: Transaction): PenaltyVerdict | undefined {
  const steps = checkPenaltyInSteps(penalty, breach, false);
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

function read(input: Buffer): [Transaction, Transaction] | undefined {
  const reader = new ByteReader(input, 'the input');
  const breach = unlessRefused(() => {
    reader.u8();
    walkTransaction(reader);
    return reader.offset <= LIMITS.breachBytes && parseTransaction(input.subarray(1, reader.offset));
  });
  const penalty = breach && unlessRefused(() => parsePenalty(input.subarray(reader.offset)));
  return penalty ? mend(input[0], breach, penalty) : undefined;
}

/** The input is a byte of flags, the breach and the penalty. */
export const target: Target = {
  seeds: states.flatMap(({ breach, justice }) =>
    [0, POINT_AT_BREACH | PAY_THE_SCRIPTS]
      .slice(0, justice.inputs.length === 1 ? 2 : 1)
      .map((flags) => inputOf(flags, breach.raw, justice.raw)),
  ),
  maxSize: 2048,
  large: {
    maxSize: LIMITS.breachBytes + BLOB_LIMIT,
    inputs: () => [
      signedSweep(0, LIMITS.inputs, 144),
      signedSweep(SEARCH, LIMITS.inputs, 720),
      signedSweep(SEARCH, 1, 720),
      taprootSpends(LIMITS.inputs, 0),
      taprootSpends(95, 128),
      ...largeTransactions(firstBreach.txid, BLOB_LIMIT).map((raw) => inputOf(0, firstBreach.raw, raw)),
    ],
  },
  run(input) {
    const pair = read(input);
    if (!pair) return false;
    const [breach, penalty] = pair;
    let verdict = metered(() => withoutSearch(penalty, breach), SIGNATURE_CHECKS);
    // A search takes as long as a thousand other runs, so few values of the flags ask for it.
    if (verdict || (input[0] & SEARCH) === SEARCH) {
      const full = metered(() => checkPenalty(penalty, breach), verdict ? SIGNATURE_CHECKS : DELAY_SEARCH);
      assert.deepEqual(full, verdict ?? full);
      verdict = full;
    }
    if (!verdict) return false;
    const ours = penalty.inputs.filter(({ txid }) => txid.equals(breach.txid)).map(({ index }) => index);
    if (verdict.toLocal) assert(ours.includes(verdict.toLocal.index));
    if (verdict.toLocal || ('isChecked' in verdict && verdict.isChecked)) {
      assert(signedByVictim.has(signedPart(penalty)), 'a penalty that the victim did not sign is believed');
    }
    if ('invalid' in verdict) return false;
    assert(ours.length > 0 && ours.every((index) => index < breach.outputs.length));
    assert.equal(new Set(ours).size, ours.length);
    assert((penaltyFee(penalty, breach) ?? 0n) >= 0n);
    return true;
  },
};
