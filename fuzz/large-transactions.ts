// Transactions with as many as possible of one kind of part: the dearest shapes for their size.
import { serializeTransaction, type TransactionFields, type TransactionInput } from '../wire/transaction.js';

const NOTHING = Buffer.alloc(0);

/** `parseTransaction` makes an object of each part, which may be two bytes. Strangers' bytes are outlined first. */
export const OBJECT_FOR_EACH_PART = { microsPerByte: 3, bytesPerByte: 80 };

export const times = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: Math.floor(count) }, (_, index) => make(index));

export function spend(txid: Buffer, index: number, witness: Buffer[] = []): TransactionInput {
  return { txid, index, sequence: 0, script: NOTHING, witness };
}

export function transactionOf(
  inputs: TransactionInput[],
  outputs: TransactionFields['outputs'] = [],
): Buffer {
  return serializeTransaction({ version: 2, lockTime: 0, inputs, outputs });
}

/** Each spends `txid` and is just under `size` bytes. */
export function largeTransactions(txid: Buffer, size: number): Buffer[] {
  const room = size - 100;
  const oneByte = Buffer.from([1]);
  return [
    transactionOf([
      spend(
        txid,
        0,
        times(room / 2, () => oneByte),
      ),
    ]),
    transactionOf([
      spend(
        txid,
        0,
        times(room, () => NOTHING),
      ),
    ]),
    transactionOf([spend(txid, 0, [Buffer.alloc(room, 0x63)])]),
    transactionOf(times(room / 41, (index) => spend(txid, index))),
    transactionOf(times(room / 44, (index) => spend(txid, index, [oneByte]))),
    transactionOf(
      [spend(txid, 0)],
      times(room / 10, () => ({ value: 1n, script: oneByte })),
    ),
  ];
}
