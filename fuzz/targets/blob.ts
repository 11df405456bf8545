// A client's blob and its breach. The plaintext is encrypted here, so that mutations get past the cipher.
import assert from 'node:assert/strict';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { sign, signSchnorr } from 'tiny-secp256k1';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { BLOB_TYPES, breachKey, decryptBlob, kitVersion } from '../../wire/blob.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { u64BE } from '../../wire/bytes.js';
import { WireError } from '../../wire/errors.js';
import type { JusticeTerms } from '../../wire/justice-draft.js';
import { decodeKit, encodeKit, KIT_SIZES } from '../../wire/justice-kit.js';
import { justiceDigests } from '../../wire/justice-signing.js';
import { buildJustice, findJustice } from '../../wire/justice.js';
import { toLocalPath } from '../../wire/scripts.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';
import { OBJECT_FOR_EACH_PART, times } from '../large-transactions.js';
import { type Target, unlessRefused } from '../target.js';

const NONCE = Buffer.alloc(24);
const SIGN_AGAIN = 4;
const LARGEST_BREACH = 100_000;
// For the delay that a taproot kit hides: up to 65,536 hashes, whatever the input's size.
const DELAY_SEARCH = { ms: 1000 };

const states = BLOB_TYPES.flatMap((blobType) =>
  (['both', 'toLocal', 'toRemote'] as const).map((outputs) => makeRevokedState({ blobType, outputs })),
);

/** As a client would that means the mutated kit: its to_local script goes into the breach, and it signs. */
function signAgain({ blobType, sweepFeeRate, kit, breach: given }: JusticeTerms): JusticeTerms {
  const { keys } = states.find((state) => state.blobType === blobType);
  const script = toLocalPath(blobType, kit).outputScript;
  const outputs = given.outputs.map((output, index) => (index === 1 ? { ...output, script } : output));
  const terms = {
    blobType,
    sweepFeeRate,
    kit,
    breach: parseTransaction(serializeTransaction({ ...given, outputs })),
  };
  const { toLocal, toRemote } = justiceDigests(terms);
  const signWith = kit.version === 0 ? sign : signSchnorr;
  const signatures = {
    toLocalSignature: toLocal && Buffer.from(signWith(toLocal, keys.revocation.secretKey)),
    toRemoteSignature: toRemote && Buffer.from(signWith(toRemote, keys.toRemote.secretKey)),
  };
  return { ...terms, kit: { ...kit, ...signatures } };
}

function readTerms(input: Buffer): JusticeTerms {
  const reader = new ByteReader(input, 'the input');
  const flags = reader.u8();
  const blobType = BLOB_TYPES[flags % BLOB_TYPES.length];
  const sweepFeeRate = reader.u64BE();
  const plaintext = reader.bytes(KIT_SIZES[kitVersion(blobType)]);
  const breach = parseTransaction(input.subarray(reader.offset));
  const blob = Buffer.concat([NONCE, xchacha20poly1305(breachKey(breach.txid), NONCE).encrypt(plaintext)]);
  const terms = { blobType, sweepFeeRate, breach, kit: decryptBlob(blobType, blob, breach.txid) };
  return flags & SIGN_AGAIN ? signAgain(terms) : terms;
}

/** Breaches filled up with outputs whose scripts differ from to_local's in the last byte alone. */
function largeInputs(): Buffer[] {
  return states
    .filter(({ justice }) => justice.inputs.length === 2)
    .map(({ blobType, sweepFeeRate, kit, breach }) => {
      const script = Buffer.from(breach.outputs[1].script);
      script[script.length - 1] ^= 1;
      const padding = times((LARGEST_BREACH - 1000) / 43, () => ({ value: 330n, script }));
      const outputs = [...breach.outputs.slice(0, 2), ...padding, breach.outputs[2]];
      const flags = Buffer.from([BLOB_TYPES.indexOf(blobType) | SIGN_AGAIN]);
      return Buffer.concat([
        flags,
        u64BE(sweepFeeRate, 'rate'),
        encodeKit(kit),
        serializeTransaction({ ...breach, outputs }),
      ]);
    });
}

/** The input is a byte of flags, the fee rate, the plaintext and the breach. */
export const target: Target = {
  seeds: states.flatMap(({ blobType, sweepFeeRate, kit, breach }, index) => {
    const flags = BLOB_TYPES.indexOf(blobType);
    const rest = Buffer.concat([u64BE(sweepFeeRate, 'rate'), encodeKit(kit), breach.raw]);
    return (index % 3 === 2 ? [flags] : [flags, flags | SIGN_AGAIN]).map((first) =>
      Buffer.from([first, ...rest]),
    );
  }),
  maxSize: 1024,
  large: { maxSize: LARGEST_BREACH, inputs: largeInputs },
  run(input) {
    const terms = unlessRefused(() => readTerms(input), WireError, {
      ...OBJECT_FOR_EACH_PART,
      microsPerByte: 10,
    });
    if (!terms) return false;
    const { kit, breach, sweepFeeRate } = terms;
    assert.deepEqual(encodeKit(decodeKit(kit.version, encodeKit(kit))), encodeKit(kit));

    const justice = unlessRefused(() => buildJustice(terms), WireError, DELAY_SEARCH);
    const found = unlessRefused(
      () => findJustice({ ...terms, feeRates: [sweepFeeRate ^ 1024n, sweepFeeRate] }),
      WireError,
      DELAY_SEARCH,
    );
    if (!justice) return false;
    const { inputs, outputs, raw } = justice.transaction;
    assert.deepEqual(found?.transaction.raw, raw);
    assert(inputs.every(({ txid }) => txid.equals(breach.txid)));
    const total = inputs.reduce((sum, { index }) => sum + breach.outputs[index].value, 0n);
    assert.deepEqual(outputs, [{ value: total - justice.fee, script: kit.sweepScript }]);
    return true;
  },
};
