import { RawTx } from '@scure/btc-signer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { doubleSha256 } from '../../wire/hash.js';
import { parseTransaction, serializeTransaction, transactionWeight, WireError } from '../../wire/index.js';
import { bytes, check, u32, u64 } from './properties.js';
import { SAMPLE_TRANSACTIONS } from './samples.js';
import { fromHex } from './vectors.js';

const [plain, , penalty] = SAMPLE_TRANSACTIONS;
const script = fc.oneof(bytes(0, 3), bytes(250, 256));
const input = fc.record({
  txid: bytes(32),
  index: u32,
  sequence: u32,
  script,
  witness: fc.array(script, { maxLength: 2 }),
});
const transactions = fc.record({
  version: u32,
  lockTime: u32,
  inputs: fc.array(input, { minLength: 1, maxLength: 3 }),
  outputs: fc.array(fc.record({ value: u64, script }), { maxLength: 3 }),
});

test('any transaction survives a round trip, with the bytes, txid and weight of another library', () => {
  const property = fc.property(transactions, (fields) => {
    const reference = (segwitFlag) =>
      RawTx.encode({
        version: fields.version | 0,
        lockTime: fields.lockTime,
        segwitFlag,
        inputs: fields.inputs.map((each) => ({
          ...each,
          txid: each.txid.toReversed(),
          finalScriptSig: each.script,
        })),
        outputs: fields.outputs.map((each) => ({ amount: each.value, script: each.script })),
        witnesses: segwitFlag ? fields.inputs.map(({ witness }) => witness) : undefined,
      });
    const raw = Buffer.from(reference(fields.inputs.some(({ witness }) => witness.length > 0)));
    const stripped = reference(false);
    expect(serializeTransaction(fields)).toEqual(raw);
    const parsed = parseTransaction(new Uint8Array(raw));
    expect(parsed).toEqual({ ...fields, raw, txid: doubleSha256(stripped) });
    expect(transactionWeight(parsed)).toBe(3 * stripped.length + raw.length);
  });
  check(property, 50);
});

// Limits on each of these once stopped btcd and lnd at valid mainnet blocks.
test.for([
  ['a witness item of 3.9 MB', () => [Buffer.alloc(3_900_000)]],
  ['500,142 witness items', () => new Array(500_142).fill(Buffer.alloc(0))],
])('takes %s', ([, makeWitness]) => {
  const witness = makeWitness();
  const parsed = parseTransaction(
    serializeTransaction({ ...plain, inputs: [{ ...plain.inputs[0], witness }] }),
  );
  expect(parsed.txid).toEqual(plain.txid);
  expect([parsed.inputs[0].witness.length, parsed.inputs[0].witness[0].length]).toEqual([
    witness.length,
    witness[0].length,
  ]);
});

test('a transaction cut short anywhere is refused', () => {
  for (const { raw } of [plain, penalty]) {
    for (let size = 0; size < raw.length; size++) {
      expect(() => parseTransaction(raw.subarray(0, size))).toThrow(/the transaction is truncated/);
    }
  }
});

const body = plain.raw.subarray(4, -4).toString('hex');

test.for([
  ['trailing bytes', `01000000 ${body} 00000000 00`, /1 trailing bytes/],
  ['no inputs', '01000000 00 00 00000000', /must have an input/],
  ['no inputs after the witness marker', '01000000 0001 00 00 00000000', /must have an input/],
  ['a witness marker without witnesses', `01000000 0001 ${body} 00 00000000`, /has none/],
  ['a count of 4 billion inputs', '01000000 feffffffff', /truncated/],
])('refuses %s', ([, hex, cause]) => {
  expect(() => parseTransaction(fromHex(hex))).toThrow(cause);
});

test('fields out of range are not serialized', () => {
  const changes = [
    { version: -1 },
    { inputs: [] },
    { inputs: [{ ...plain.inputs[0], txid: Buffer.alloc(31) }] },
    { outputs: [{ value: -1n, script: Buffer.alloc(0) }] },
  ];
  for (const change of changes)
    expect(() => serializeTransaction({ ...plain, ...change })).toThrow(WireError);
});
