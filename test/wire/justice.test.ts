import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { CURVE_ORDER } from '../../wire/curve.js';
import * as wire from '../../wire/index.js';
import { decodeKit, encodeKit } from '../../wire/justice-kit.js';
import { delayLeafHash } from '../../wire/scripts.js';
import { bytes, check, flipBit } from './properties.js';
import { fromHex, justiceVectors } from './vectors.js';

const { BLOB_TYPES, buildJustice, decryptBlob, encryptBlob, findJustice, WireError } = wire;

const withOutputs = (breach, outputs) =>
  wire.parseTransaction(wire.serializeTransaction({ ...breach, outputs }));

describe("lnd's own revoked states", () => {
  test('cover every type and shape', () => {
    expect(justiceVectors).toHaveLength(72);
    expect(new Set(justiceVectors.map(({ name }) => name)).size).toBe(12);
  });

  test.for(justiceVectors)('$title', (vector) => {
    const { blobType, breach, sweepFeeRate } = vector;
    const blob = fromHex(vector.blob);
    expect(wire.displayHash(breach.txid)).toBe(vector.breachTxid);
    expect(wire.breachHint(breach.txid)).toEqual(fromHex(vector.hint));
    expect(wire.breachKey(breach.txid)).toEqual(fromHex(vector.key));
    expect(blob).toHaveLength(wire.blobSize(blobType));

    const kit = decryptBlob(blobType, blob, breach.txid);
    expect(encodeKit(kit)).toEqual(fromHex(vector.plaintext));
    expect(encryptBlob(kit, breach.txid, blob.subarray(0, 24))).toEqual(blob);

    const justice = buildJustice({ blobType, sweepFeeRate, kit, breach });
    expect(justice.transaction.raw.toString('hex')).toBe(vector.justiceTx);
    expect(wire.displayHash(justice.transaction.txid)).toBe(vector.justiceTxid);
    expect(justice.csvDelay).toBe(vector.name.endsWith('to_remote alone') ? undefined : vector.csvDelay);
    const swept = justice.transaction.inputs.reduce(
      (sum, { index }) => sum + breach.outputs[index].value,
      0n,
    );
    expect(justice.fee).toBe(swept - justice.transaction.outputs[0].value);
  });
});

describe.for(BLOB_TYPES)('blob type %i', (blobType) => {
  const state = makeRevokedState({ blobType });
  const { kit, breach, blob } = state;
  const building =
    (change, kitChange = {}) =>
    () =>
      buildJustice({ ...state, ...change, kit: { ...kit, ...kitChange } });

  test('a blob opens only whole, unchanged and with its own txid', () => {
    expect(decryptBlob(blobType, new Uint8Array(blob), new Uint8Array(breach.txid))).toEqual(kit);
    expect(() => decryptBlob(blobType, blob, flipBit(breach.txid, 0))).toThrow(/does not decrypt/);
    expect(() => decryptBlob(blobType, flipBit(blob, 900), breach.txid)).toThrow(/does not decrypt/);
    expect(() => decryptBlob(blobType, blob.subarray(1), breach.txid)).toThrow(/must be 3\d\d bytes/);
    expect(encryptBlob(kit, breach.txid)).not.toEqual(encryptBlob(kit, breach.txid));
  });

  test('each signature is verified', () => {
    expect(building({}, { toLocalSignature: flipBit(kit.toLocalSignature, 300) })).toThrow(
      /to_local signature/,
    );
    expect(building({}, { toRemoteSignature: flipBit(kit.toRemoteSignature, 300) })).toThrow(
      /to_remote signature/,
    );
    expect(building({}, { toRemoteSignature: undefined })).toThrow(/no to_remote signature/);
    expect(building({}, { sweepScript: flipBit(kit.sweepScript, 100) })).toThrow(/does not sign/);
    expect(building({ sweepFeeRate: 2750n })).toThrow(/does not sign/);
  });

  test('no flipped bit of the plaintext gives another penalty', () => {
    const plaintext = encodeKit(kit);
    const property = fc.property(fc.nat(8 * plaintext.length - 1), (bit) => {
      try {
        const justice = buildJustice({ ...state, kit: decodeKit(kit.version, flipBit(plaintext, bit)) });
        expect(justice.transaction.raw).toEqual(state.justice.raw);
      } catch (error) {
        expect(error).toBeInstanceOf(WireError);
      }
    });
    check(property, 100);
  });

  test('a kit that does not fit its breach names the cause', () => {
    const without = (index) => ({ breach: withOutputs(breach, breach.outputs.toSpliced(index, 1)) });
    expect(building(without(1))).toThrow("the breach lacks the kit's to_local output");
    expect(building(without(2))).toThrow("the breach lacks the kit's to_remote output");
    expect(building({}, { toLocalSignature: undefined, toRemoteKey: undefined })).toThrow(/sweeps neither/);
    expect(building({}, { sweepScript: Buffer.alloc(25) })).toThrow(/22 or 34 bytes, not 25/);
    expect(building({}, { revocationKey: Buffer.alloc(kit.revocationKey.length, 0xff) })).toThrow(
      /revocation key/,
    );
    expect(building({ blobType: kit.version === 0 ? 10 : 6 })).toThrow(/needs a kit of version/);
    expect(building({ blobType: 3 })).toThrow(/blob type must be one of/);
    expect(building({ sweepFeeRate: 2n ** 63n })).toThrow(/is more than the \d+ sat to sweep/);
    expect(building({ sweepFeeRate: -1n })).toThrow(/sweep fee rate must be/);
    const rich = breach.outputs.map((output) => ({ ...output, value: 2n ** 63n }));
    expect(building({ breach: withOutputs(breach, rich) })).toThrow(/21 million/);
  });

  test('an unknown fee rate is found, past rates that the funds cannot pay', () => {
    const found = findJustice({ ...state, feeRates: [1000n, 2n ** 60n, 2500n, 3000n] });
    expect(found).toEqual({ ...buildJustice(state), sweepFeeRate: 2500n });
    expect(() => findJustice({ ...state, feeRates: [1000n, 3000n] })).toThrow(/none of the 2 fee rates/);
  });

  test('the search verifies both signatures, and tries no rate on the wrong breach', () => {
    const forged = { ...kit, toRemoteSignature: kit.toLocalSignature };
    expect(() => findJustice({ ...state, kit: forged, feeRates: [2500n] })).toThrow(/to_remote signature/);
    const feeRates = [2500n].values();
    const other = makeRevokedState({ blobType, seed: 1 }).breach;
    expect(() => findJustice({ ...state, breach: other, feeRates })).toThrow(/the breach lacks/);
    expect([...feeRates]).toEqual([2500n]);
  });

  test.for([0, 1, 129, 2017, 65_535])('a delay of %i is reported', (csvDelay) => {
    expect(buildJustice(makeRevokedState({ blobType, csvDelay })).csvDelay).toBe(csvDelay);
  });
});

test.for([
  [22, 294n],
  [34, 330n],
])('a sweep script of %i bytes must get at least %s sat', ([size, limit]) => {
  const sweepScript = Buffer.alloc(size);
  const { breach, justice } = makeRevokedState({ sweepScript });
  const leaving = (value) => {
    const funding = { ...breach.inputs[0], value: 1_000_000n - justice.outputs[0].value + value };
    return makeRevokedState({ sweepScript, funding });
  };
  expect(leaving(limit).justice.outputs[0].value).toBe(limit);
  expect(() => leaving(limit - 1n)).toThrow(/leaves only dust/);
});

test("a high s is lowered, as by lnd's tower", () => {
  const state = makeRevokedState();
  const hex = state.kit.toLocalSignature.toString('hex');
  const toLocalSignature = fromHex(
    hex.slice(0, 64) + (CURVE_ORDER - BigInt(`0x${hex.slice(64)}`)).toString(16),
  );
  expect(buildJustice({ ...state, kit: { ...state.kit, toLocalSignature } }).transaction.raw).toEqual(
    state.justice.raw,
  );
});

test("a client's kit equals lnd's", () => {
  for (const { blobType, blob, breach, csvDelay } of justiceVectors) {
    const lnds = decryptBlob(blobType, fromHex(blob), breach.txid);
    const compressed = (key) => (key.length === 33 ? key : Buffer.from([3, ...key]));
    const keys = { revocationKey: compressed(lnds.revocationKey), delayKey: compressed(lnds.delayKey) };
    const ours = wire.createJusticeKit({ ...lnds, ...keys, blobType, csvDelay });
    expect(ours).toEqual({ ...lnds, toLocalSignature: undefined, toRemoteSignature: undefined });
  }
});

test('the two taproot types have different delay leaves', () => {
  const { kit, ...state } = makeRevokedState({ blobType: 26, outputs: 'toLocal' });
  expect(delayLeafHash(10, kit.delayKey, 144)).not.toEqual(kit.delayLeafHash);
  // The penalty does not depend on that leaf's script, so it is still built; only the delay is unknown.
  const justice = buildJustice({ ...state, kit, blobType: 10 });
  expect(justice).toMatchObject({ transaction: { raw: state.justice.raw }, csvDelay: undefined });
});

test('any plaintext is a kit that survives a round trip, unless its sweep script is too long', () => {
  const property = fc.property(fc.constantFrom(0, 1), fc.nat(50), bytes(299), (version, size, rest) => {
    const decode = () => decodeKit(version, Buffer.from([size, ...rest]).subarray(0, version ? 300 : 274));
    if (size > 42) expect(decode).toThrow(/42 bytes at most/);
    else expect(decodeKit(version, encodeKit(decode()))).toEqual(decode());
  });
  check(property);
});

test('blob types are named, and reward types are not among them', () => {
  expect([2, 3, 6, 10, 26].map(wire.isBlobType)).toEqual([true, false, true, true, true]);
  expect([6, 3].map(wire.describeBlobType)).toEqual(['anchors', 'unknown blob type 3']);
});
