import { describe, expect, test } from 'vitest';
import { checkBlock, commitmentScript } from '../../wire/block-check.js';
import { parseBlock } from '../../wire/block.js';
import { WireError } from '../../wire/errors.js';
import { doubleSha256 } from '../../wire/hash.js';
import { build } from '../support/penalties.js';
import { mainnetFile, requireMainnetVectors } from './mainnet.js';
import { flipBit } from './properties.js';
import { blockOf, SAMPLE_TRANSACTIONS } from './samples.js';

const [, breach, penalty] = SAMPLE_TRANSACTIONS;
const NONCE = Buffer.alloc(32, 7);
const TRUE_COMMITMENT = commitmentScript([doubleSha256(breach.raw), doubleSha256(penalty.raw)], NONCE);
const FALSE_COMMITMENT = flipBit(TRUE_COMMITMENT, 100);
const NO_INPUT = { txid: Buffer.alloc(32), index: 0xffffffff };

const coinbase = (scripts, witness = [NONCE], inputs = [NO_INPUT]) =>
  build(
    inputs.map((input) => ({ ...input, witness })),
    scripts.map((script) => ({ value: 0n, script })),
  );
const withWitness = ({ inputs, outputs, lockTime }, witness) =>
  build(
    inputs.map((input) => ({ ...input, witness })),
    outputs,
    lockTime,
  );
const check =
  (transactions, height = 500_000) =>
  () =>
    checkBlock(parseBlock(blockOf(transactions)), 'mainnet', height);

test.for([830_000, 831_328, 831_329, 831_330, 831_331])(
  'mainnet block %i passes, and not with a bit changed in a transaction or a witness',
  (height, context) => {
    requireMainnetVectors(context);
    const raw = mainnetFile(`block-${height}`);
    const block = parseBlock(raw);
    checkBlock(block, 'mainnet', height);
    const offsetOf = (bytes) => bytes.byteOffset - raw.byteOffset;
    // The last byte of a witness lies before the four of the lock time.
    const witnesses = [0, block.txids.findLastIndex((_, index) => block.rawTransaction(index)[4] === 0)]
      .map(block.rawTransaction)
      .map((bytes) => offsetOf(bytes) + bytes.length - 5);
    for (const offset of witnesses) {
      const forged = parseBlock(flipBit(raw, 8 * offset));
      expect(() => checkBlock(forged, 'mainnet', height)).toThrow(/do not match its commitment/);
    }
    for (const offset of [36, 81, 200, raw.length >> 1, raw.length - 1])
      expect(() => checkBlock(parseBlock(flipBit(raw, 8 * offset)), 'mainnet', height)).toThrow(WireError);
  },
);

describe('a block passes', () => {
  const longer = Buffer.concat([TRUE_COMMITMENT, Buffer.of(1)]);
  const small = build([{ txid: breach.txid, index: 0 }], [{ value: 0n, script: Buffer.alloc(4) }]);

  test.for([
    ['with a true commitment', [coinbase([TRUE_COMMITMENT]), breach, penalty]],
    [
      'by its last commitment, of any length',
      [coinbase([FALSE_COMMITMENT, longer, FALSE_COMMITMENT.subarray(0, 37)]), breach, penalty],
    ],
    ['without witnesses, and with a transaction of 64 bytes', [coinbase([Buffer.of(1)], []), small]],
  ])('%s', ([, transactions]) => {
    expect(small.raw).toHaveLength(64);
    expect(check(transactions)).not.toThrow();
  });

  test('with a commitment and no witness only before segwit', () => {
    const early = [coinbase([FALSE_COMMITMENT], [])];
    expect(check(early, 481_823)).not.toThrow();
    expect(check(early, 481_824)).toThrow(/witness is missing/);
  });
});

test.for([
  ['no coinbase', [breach, penalty], /coinbase/],
  ['a coinbase of two inputs', [coinbase([Buffer.of(1)], [], [NO_INPUT, NO_INPUT])], /coinbase/],
  ['a coinbase with an index', [coinbase([Buffer.of(1)], [], [{ ...NO_INPUT, index: 0 }])], /coinbase/],
  ['a stripped witness', [coinbase([TRUE_COMMITMENT]), breach, withWitness(penalty, [])], /do not match/],
  ['a forged witness', [coinbase([TRUE_COMMITMENT]), breach, withWitness(penalty, [NONCE])], /do not match/],
  [
    'a false last commitment',
    [coinbase([TRUE_COMMITMENT, FALSE_COMMITMENT]), breach, penalty],
    /do not match/,
  ],
  ['two nonces', [coinbase([TRUE_COMMITMENT], [NONCE, NONCE]), breach, penalty], /malformed/],
  ['a short nonce', [coinbase([TRUE_COMMITMENT], [NONCE.subarray(1)]), breach, penalty], /malformed/],
  ['witnesses and no commitment', [coinbase([Buffer.of(1)], []), breach], /does not commit/],
])('a block with %s still parses, and is refused', ([, transactions, cause]) => {
  expect(parseBlock(blockOf(transactions)).txids).toHaveLength(transactions.length);
  expect(check(transactions)).toThrow(cause);
});
