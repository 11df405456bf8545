import { describe, expect, test } from 'vitest';
import { merkleRoot } from '../../wire/block.js';
import { doubleSha256, sha256 } from '../../wire/hash.js';
import * as wire from '../../wire/index.js';
import { flipBit } from './properties.js';
import { blockOf, SAMPLE_TRANSACTIONS } from './samples.js';
import { fromHex } from './vectors.js';

const { parseBlock, WireError } = wire;
const [coinbase, breach, penalty] = SAMPLE_TRANSACTIONS;

const spending = (txid, index) =>
  wire.parseTransaction(
    wire.serializeTransaction({ ...breach, inputs: [{ ...breach.inputs[0], txid, index }] }),
  );
const distinct = (count) =>
  Array.from({ length: count }, (_, index) => spending(sha256(Buffer.from(`${index}`)), 0));

const HEADLINE = 'The Times 03/Jan/2009 Chancellor on brink of second bailout for banks';
const GENESIS_ROOT = '3ba3edfd7a7b12b27ac72c3e67768f617fc81bc3888a51323a9fb8aa4b1e5e4a';
const GENESIS_KEY =
  '04678afdb0fe5548271967f1a67130b7105cd6a828e03909a67962e0ea1f61deb649f6bc3f4cef38c4f35504e51ec112de5c384df7ba0b8d578a4c702b6bf11d5f';
const GENESIS = fromHex(
  `01000000 ${'00'.repeat(32)} ${GENESIS_ROOT} 29ab5f49 ffff001d 1dac2b7c 01 01000000 01 ${'00'.repeat(32)} ffffffff ` +
    `4d 04ffff001d 0104 45${Buffer.from(HEADLINE).toString('hex')} ffffffff 01 00f2052a01000000 43 41${GENESIS_KEY}ac 00000000`,
);

test("reads Bitcoin's genesis block", () => {
  const header = { hash: wire.chainHash('mainnet'), previousHash: Buffer.alloc(32), time: 1231006505 };
  const block = parseBlock(new Uint8Array(GENESIS));
  expect(block).toMatchObject({ ...header, txids: [fromHex(GENESIS_ROOT)] });
  expect(block.transaction(0).outputs[0].value).toBe(5_000_000_000n);
  expect(wire.parseBlockHeader(GENESIS.subarray(0, 80))).toMatchObject(header);
  expect(() => wire.parseBlockHeader(GENESIS)).toThrow(/must be 80 bytes/);
});

test('an odd node of the Merkle tree pairs with itself', () => {
  const [a, b, c] = SAMPLE_TRANSACTIONS.map(({ txid }) => txid);
  expect(merkleRoot([a, b, c])).toEqual(doubleSha256(doubleSha256(a, b), doubleSha256(c, c)));
});

test('gives each transaction of a full block', () => {
  const transactions = distinct(4000);
  const raw = blockOf(transactions);
  const block = parseBlock(raw);
  expect(Buffer.concat(block.txids).equals(Buffer.concat(transactions.map(({ txid }) => txid)))).toBe(true);
  for (const index of [0, 2000, 3999]) expect(block.transaction(index)).toEqual(transactions[index]);
  expect(block.transaction(0).raw.buffer).not.toBe(raw.buffer);
  for (const index of [-1, 0.5, 4000]) expect(() => block.transaction(index)).toThrow(WireError);
});

test('finds who spends an outpoint, and is not misled by near misses', () => {
  const [first, second] = penalty.inputs;
  const nearMisses = [spending(flipBit(first.txid, 255), first.index), spending(first.txid, 99)];
  const block = parseBlock(blockOf([coinbase, breach, ...nearMisses, penalty]));
  const unspent = { txid: breach.txid, index: 0 };
  expect(block.findSpends(new Set([second, unspent, first, breach.inputs[0]]))).toEqual([
    { outpoint: breach.inputs[0], transactionIndex: 1 },
    { outpoint: first, transactionIndex: 4 },
    { outpoint: second, transactionIndex: 4 },
  ]);
  expect(block.findSpends([first])[0].outpoint).toBe(first);
});

describe('a block is refused', () => {
  const raw = blockOf(SAMPLE_TRANSACTIONS);

  test('when cut short anywhere', () => {
    for (let size = 0; size < raw.length; size++) {
      expect(() => parseBlock(raw.subarray(0, size))).toThrow(/the block is truncated/);
    }
  });

  test('with trailing bytes', () => {
    expect(() => parseBlock(Buffer.from([...raw, 0]))).toThrow(/trailing bytes/);
  });

  test('with a transaction left out, changed or moved', () => {
    for (const transactions of [
      [coinbase, penalty],
      [coinbase, ...distinct(1), penalty],
      [coinbase, penalty, breach],
    ]) {
      const forged = Buffer.concat([raw.subarray(0, 80), blockOf(transactions).subarray(80)]);
      expect(() => parseBlock(forged)).toThrow(/do not match its Merkle root/);
    }
  });

  test('without transactions', () => {
    expect(() => parseBlock(Buffer.alloc(81))).toThrow(/must have a transaction/);
  });

  test.for([
    [3, 1],
    [6, 2],
  ])('when a list of %i repeats its last %i, which keeps the root', ([count, repeated]) => {
    const honest = distinct(count);
    const padded = blockOf([...honest, ...honest.slice(-repeated)]);
    expect(padded.subarray(0, 80)).toEqual(blockOf(honest).subarray(0, 80));
    expect(() => parseBlock(padded)).toThrow(/repeats transactions/);
  });
});

test('hashes are shown reversed, and parsed only from 64 hex digits', () => {
  const shown = wire.displayHash(fromHex(GENESIS_ROOT));
  expect(shown).toMatch(/^4a5e1e4b/);
  expect(wire.parseDisplayHash(shown.toUpperCase())).toEqual(fromHex(GENESIS_ROOT));
  for (const bad of ['', shown.slice(2), `${shown}\n`, `zz${shown.slice(2)}`]) {
    expect(() => wire.parseDisplayHash(bad)).toThrow(WireError);
  }
});

test('each network is known by its chain hash', () => {
  expect(wire.NETWORKS.map(wire.chainHash).map(wire.networkOfChainHash)).toEqual(wire.NETWORKS);
  expect(wire.networkOfChainHash(Buffer.alloc(32))).toBeUndefined();
  expect(() => wire.chainHash('toString')).toThrow(/network must be one of/);
});
