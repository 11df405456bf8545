// The 72 revoked states that lnd's own libraries made.
import { readFileSync } from 'node:fs';
import { parseTransaction } from '../../wire/transaction.js';

export const fromHex = (hex: string) => Buffer.from(hex.replaceAll(' ', ''), 'hex');

export const justiceVectors = JSON.parse(
  readFileSync(new URL('../fixtures/justice.json', import.meta.url), 'utf8'),
).map((vector, index) => ({
  ...vector,
  title: `${index}: ${vector.name}`,
  sweepFeeRate: BigInt(vector.sweepFeeRate),
  breach: parseTransaction(fromHex(vector.breachTx)),
}));
