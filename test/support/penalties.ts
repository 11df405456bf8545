// Breaches with any number of outputs, and penalties signed as a teos client would, rightly or not.
import { randomBytes } from 'node:crypto';
import { schnorr } from '@noble/curves/secp256k1.js';
import { ANYONE_CAN_SPEND } from '../../src/demo/revoked-state.js';
import { curve, keyPair, randomSecretKey } from '../../wire/curve.js';
import { toDer } from '../../wire/ecdsa-signature.js';
import { hash160 } from '../../wire/hash.js';
import { toLocalPath, toLocalScript, toRemotePath, witnessScriptLock } from '../../wire/scripts.js';
import { outputsHash, segwitSighashes, tapscriptSighashes } from '../../wire/sighash.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';

const NONE = Buffer.alloc(0);
const hex = (text) => Buffer.from(text, 'hex');
const newKey = () => keyPair(randomSecretKey());

const signEcdsa = (digest, { secretKey }) =>
  Buffer.concat([toDer(curve.signRecoverable(digest, secretKey).signature), hex('01')]);

export const build = (inputs, outputs, lockTime = 0) =>
  parseTransaction(
    serializeTransaction({
      version: 2,
      lockTime,
      inputs: inputs.map((input) => ({ sequence: 0, script: NONE, witness: [], ...input })),
      outputs,
    }),
  );

/** Spends outputs of `breach`, each `{ index, script, selector, key }`, and pays all but `fee`. A path may name
 * its own `txid` and `spent` output, and make its witness with `witnessOf(signature)`. */
export function signedSpend(
  breach,
  paths,
  { fee = 1000n, sequence = 0, payee = ANYONE_CAN_SPEND.script } = {},
) {
  const inputs = paths.map(({ index, script, txid = breach.txid, spent = breach.outputs[index] }) => ({
    txid,
    index,
    sequence,
    spent,
    signedScript: script,
  }));
  const outputs = [{ value: inputs.reduce((sum, { spent }) => sum + spent.value, 0n) - fee, script: payee }];
  const [sighashOf, hash] = [segwitSighashes({ version: 2, lockTime: 0, inputs }), outputsHash(outputs)];
  const signed = inputs.map((input, place) => {
    const { key, selector, script, witnessOf } = paths[place];
    const signature = signEcdsa(sighashOf(input, place)(hash), key);
    return { ...input, witness: witnessOf?.(signature) ?? [signature, selector, script] };
  });
  return build(signed, outputs);
}

/** A spend of one output of a revoked state's breach, which pays less than the penalty does. */
function sweep({ breach, kit }, { outputScript, signedScript, witnessTail, sequence }, key) {
  const index = breach.outputs.findIndex(({ script }) => script.equals(outputScript));
  const input = { txid: breach.txid, index, sequence, spent: breach.outputs[index], signedScript };
  const outputs = [{ value: input.spent.value - 300n, script: ANYONE_CAN_SPEND.script }];
  const sighashes = kit.version === 0 ? segwitSighashes : tapscriptSighashes;
  const digest = sighashes({ version: 2, lockTime: 0, inputs: [input] })(input, 0)(outputsHash(outputs));
  const signature =
    kit.version === 0 ? signEcdsa(digest, key) : Buffer.from(schnorr.sign(digest, key.secretKey));
  return build([{ ...input, witness: [signature, ...witnessTail] }], outputs);
}

/** The victim takes `toLocal` or `toRemote` by itself. */
export function victimsSweepOf(state, output) {
  const { blobType, kit, keys } = state;
  return output === 'toLocal'
    ? sweep(state, toLocalPath(blobType, kit), keys.revocation)
    : sweep(state, toRemotePath(blobType, keys.toRemote.publicKey), keys.toRemote);
}

/** Valid once the state's delay has passed. Not for taproot. */
export function cheatersSweepOf(state) {
  const path = toLocalPath(state.blobType, state.kit);
  const delayed = { ...path, witnessTail: [NONE, path.signedScript], sequence: state.csvDelay };
  return sweep(state, delayed, state.keys.delay);
}

/** A commitment with to_local at index 0 and `htlcs` offered HTLCs. `funding` is an ANYONE_CAN_SPEND output. */
export function commitment({
  csvDelay = 144,
  htlcs = 0,
  funding = { txid: randomBytes(32), index: 0, value: 10_000_000n },
} = {}) {
  const [revocation, delayed] = [newKey(), newKey()];
  const scriptAt = (delay) => toLocalScript(revocation.publicKey, delayed.publicKey, delay);
  const key = `21${delayed.publicKey.toString('hex')}`;
  const htlcScript = () =>
    hex(
      `76a914${hash160(revocation.publicKey).toString('hex')}8763ac67${key}7c820120876475527c${key}` +
        `52ae67a914${randomBytes(20).toString('hex')}88ac6868`,
    );
  const scripts = [scriptAt(csvDelay), ...Array.from({ length: htlcs }, htlcScript)];
  const value = (funding.value - 1000n - 50n * BigInt(htlcs)) / BigInt(scripts.length);
  const breach = build(
    [{ ...funding, sequence: 0x80000001, witness: ANYONE_CAN_SPEND.witness }],
    scripts.map((script) => ({ value, script: witnessScriptLock(script).outputScript })),
    0x20000001,
  );
  const paths = scripts.map((script, index) => ({
    index,
    script,
    key: revocation,
    selector: index === 0 ? hex('01') : revocation.publicKey,
  }));
  return {
    breach,
    paths,
    penalty: (options = {}) => signedSpend(breach, paths, { fee: 1000n + 200n * BigInt(htlcs), ...options }),
    /** As Core Lightning signs it when the two sides' delays differ. */
    penaltyWithDelay: (delay) => signedSpend(breach, [{ ...paths[0], script: scriptAt(delay) }]),
    cheatersSweep: () =>
      signedSpend(breach, [{ ...paths[0], key: delayed, selector: NONE }], { sequence: csvDelay }),
    /** The cheater's second stage for an HTLC. One key stands for both sides. */
    htlcTimeout(index) {
      const witnessOf = (signature) => [NONE, signature, signature, NONE, scripts[index]];
      return signedSpend(breach, [{ ...paths[index], key: delayed, witnessOf }]);
    },
  };
}

/** A transaction with `count` ANYONE_CAN_SPEND outputs, and as fundings. */
export function fanOut(funding, count) {
  const value = (funding.value - 1000n - 50n * BigInt(count)) / BigInt(count);
  const outputs = Array.from({ length: count }, () => ({ value, script: ANYONE_CAN_SPEND.script }));
  const transaction = build([{ ...funding, witness: ANYONE_CAN_SPEND.witness }], outputs);
  return { transaction, fundings: outputs.map((_, index) => ({ txid: transaction.txid, index, value })) };
}

/** Spends ANYONE_CAN_SPEND outputs, which is a shape that the tower does not know. */
export function unknownSpend(fundings, fee = 1000n, payee = ANYONE_CAN_SPEND.script) {
  const value = fundings.reduce((sum, each) => sum + each.value, 0n) - fee;
  return build(
    fundings.map((funding) => ({ ...funding, witness: ANYONE_CAN_SPEND.witness })),
    [{ value, script: payee }],
  );
}

/** The bytes of a spend whose witness is `count` items of one byte, made without an object for each. */
export function tinyItemsSpend(txid, count) {
  const { raw } = build([{ txid, index: 0, witness: [hex('01')] }], [{ value: 1n, script: randomBytes(22) }]);
  const size = Buffer.from([0xfe, 0, 0, 0, 0]);
  size.writeUInt32LE(count, 1);
  return Buffer.concat([raw.subarray(0, -7), size, Buffer.alloc(2 * count, 1), raw.subarray(-4)]);
}
