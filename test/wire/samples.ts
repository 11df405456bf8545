// Small valid values, for tests and as the fuzzers' seeds.
import { merkleRoot } from '../../wire/block.js';
import { compactSize } from '../../wire/bytes.js';
import type { Message } from '../../wire/messages.js';
import { chainHash } from '../../wire/networks.js';
import { parseTransaction, type Transaction } from '../../wire/transaction.js';
import { fromHex, justiceVectors } from './vectors.js';

/** The bytes are written from the protocol's description, not by the encoder. */
export const SAMPLE_MESSAGES: { message: Message; hex: string }[] = [
  {
    message: { type: 'init', features: [0, 2, 9], chainHash: chainHash('regtest') },
    hex: '0258 0002 0205 06226e46111a0b59caaf126043eb5bbf28c34f3a5e332a1fc7b2b73cf188910f',
  },
  { message: { type: 'error', code: 50, data: fromHex('abcd') }, hex: '0259 0032 02abcd' },
  {
    message: {
      type: 'createSession',
      blobType: 6,
      maxUpdates: 1024,
      rewardBase: 1,
      rewardRate: 2,
      sweepFeeRate: 2500n,
    },
    hex: '025a 0006 0400 00000001 00000002 00000000000009c4',
  },
  {
    message: { type: 'createSessionReply', code: 60, lastApplied: 7, data: fromHex('') },
    hex: '025b 003c 0007 00',
  },
  {
    message: {
      type: 'stateUpdate',
      seq: 258,
      lastApplied: 257,
      isComplete: true,
      hint: Buffer.alloc(16, 0x11),
      blob: Buffer.alloc(314, 0x22),
    },
    hex: `025c 0102 0101 01 ${'11'.repeat(16)} fd3a01 ${'22'.repeat(314)}`,
  },
  { message: { type: 'stateUpdateReply', code: 72, lastApplied: 3 }, hex: '025d 0048 0003' },
  { message: { type: 'deleteSession' }, hex: '025e' },
  { message: { type: 'deleteSessionReply', code: 80 }, hex: '025f 0050' },
];

/** One without witnesses, then a breach and its penalty. */
export const SAMPLE_TRANSACTIONS = [
  `01000000 01 ${'00'.repeat(32)} ffffffff 025100 ffffffff 01 00f2052a01000000 0151 00000000`,
  justiceVectors[0].breachTx,
  justiceVectors[0].justiceTx,
].map((hex) => parseTransaction(fromHex(hex)));

export function blockOf(transactions: Transaction[]): Buffer {
  const header = Buffer.alloc(80);
  merkleRoot(transactions.map(({ txid }) => txid)).copy(header, 36);
  return Buffer.concat([header, compactSize(transactions.length), ...transactions.map(({ raw }) => raw)]);
}
