// Records from before penalties were checked. A recent one has its block read again; for an older one the
// block may be pruned, so its penalty's own witness must say which output is to_local.
import { outlineTransaction } from '../../wire/transaction-outline.js';
import { parseTransaction } from '../../wire/transaction.js';
import { readWitness, TELLING_ITEMS } from '../../wire/witness.js';
import { classifyEarlierRecord, nextEarlierRecord } from '../store/breaches/earlier-records.js';
import type { WatchContext } from './context.js';

function findToLocal(penalty: Buffer, breachTxid: Buffer): number | undefined {
  const outline = outlineTransaction(penalty);
  return parseTransaction(outline.stripped()).inputs.find(({ txid }, place) => {
    const { output, spender } = readWitness(outline.witnessTail(place, TELLING_ITEMS)) ?? {};
    return txid.equals(breachTxid) && output === 'to_local' && spender === 'victim';
  })?.index;
}

export async function classifyEarlierRecords({ db, lock }: WatchContext, signal: AbortSignal): Promise<void> {
  for (
    let row = await nextEarlierRecord(db, 0);
    row && !signal.aborted;
    row = await nextEarlierRecord(db, row.id)
  ) {
    const { id, penalty, breach_txid } = row;
    const toLocal = findToLocal(penalty, breach_txid);
    await lock.transaction((transaction) => classifyEarlierRecord(transaction, id, toLocal));
  }
}
