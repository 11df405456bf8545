// What an appointment's blob yields once its breach is known.
import { WireError } from '../../wire/errors.js';
import { decryptPenalty, type Dialect } from '../../wire/teos.js';
import { parseTransaction, type Transaction, type TransactionInput } from '../../wire/transaction.js';

export type Opened = { penalty: Transaction; csvDelay: number | undefined } | { invalid: string };

/** BIP 68 has 16 bits for a delay. */
const LONGEST_DELAY = 0xffff;
const OP_1 = 0x51;
/** BOLT 3: OP_IF key OP_ELSE delay OP_CHECKSEQUENCEVERIFY OP_DROP key OP_ENDIF OP_CHECKSIG. */
const TO_LOCAL_SCRIPT = /^6321.{66}67(5[1-9a-f]|60|01..|02.{4}|03.{4}00)b27521.{66}68ac$/;

function scriptDelay({ witness }: TransactionInput): number | undefined {
  const hex = TO_LOCAL_SCRIPT.exec(witness.at(-1)?.toString('hex') ?? '')?.[1];
  if (hex === undefined) return undefined;
  const push = Buffer.from(hex, 'hex');
  return push.length === 1 ? push.readUInt8() - OP_1 + 1 : push.readUIntLE(1, push.length - 1);
}

export function openAppointment(
  dialect: Dialect,
  { encryptedBlob, toSelfDelay }: { encryptedBlob: Buffer; toSelfDelay: number },
  breach: Transaction,
): Opened {
  let penalty: Transaction;
  try {
    penalty = parseTransaction(decryptPenalty(dialect, encryptedBlob, breach.txid));
  } catch (error) {
    if (error instanceof WireError) return { invalid: error.message };
    throw error;
  }
  const spends = penalty.inputs.filter(({ txid }) => txid.equals(breach.txid));
  if (spends.length === 0) return { invalid: 'the penalty does not spend the breach' };
  if (spends.some(({ index }) => index >= breach.outputs.length)) {
    return { invalid: 'the penalty spends an output that the breach does not have' };
  }
  // Core Lightning's plugin always states 42, so the script is believed first.
  const delay = spends.map(scriptDelay).find((each) => each !== undefined) ?? toSelfDelay;
  return { penalty, csvDelay: delay > 0 && delay <= LONGEST_DELAY ? delay : undefined };
}
