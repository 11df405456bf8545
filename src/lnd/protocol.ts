// How a match of an lnd hint becomes a penalty.
import { breachHints, decryptBlob, isBlobType } from '../../wire/blob.js';
import { WireError } from '../../wire/errors.js';
import { buildJustice } from '../../wire/justice.js';
import { USUAL_LONGEST_DELAY } from '../../wire/scripts.js';
import type { Transaction } from '../../wire/transaction.js';
import { readWitness } from '../../wire/witness.js';
import { messageOf } from '../common/errors.js';
import type { Db } from '../store/db/database.js';
import { HintList } from '../store/db/hints.js';
import type { BlobOutcome, Protocol } from '../store/protocol.js';
import { listAllUpdates, listFirstUpdates, readUpdates, type FiledBlob } from '../store/lnd/update-reader.js';
import { candidateRates, searchTerms, typesOfSize } from './terms-search.js';

const LIKELY_RATES = 4;

/** An adopted session has lost its terms, and `rates` are then tried. */
async function open(
  { blobType, sweepFeeRate, blob }: FiledBlob,
  breach: Transaction,
  rates: bigint[],
  maySearch: boolean,
): Promise<BlobOutcome | undefined> {
  const types = blobType === null ? typesOfSize(blob.length) : [blobType].filter(isBlobType);
  const [type] = types;
  if (type === undefined) throw new WireError(`blob type ${blobType} is not supported`);
  const kit = decryptBlob(type, blob, breach.txid);
  const source = { kit, breach, longestDelay: maySearch ? undefined : USUAL_LONGEST_DELAY };
  const justice =
    sweepFeeRate === null
      ? await searchTerms(types, source, maySearch ? rates : rates.slice(0, LIKELY_RATES))
      : buildJustice({ ...source, blobType: type, sweepFeeRate: BigInt(sweepFeeRate) });
  if ('invalid' in justice) return maySearch ? justice : undefined;

  const { transaction: penalty, csvDelay } = justice;
  if (!kit.toLocalSignature) return { penalty, isChecked: true };
  if (csvDelay === undefined && !maySearch) return undefined;
  const toLocal = penalty.inputs.find(({ witness }) => readWitness(witness)?.output !== 'to_remote');
  return { penalty, isChecked: true, toLocal: toLocal && { index: toLocal.index, csvDelay } };
}

export function lndProtocol(db: Db): Protocol {
  return {
    name: 'lnd',
    hintsOf: (txids) => new HintList(breachHints(txids)),
    listFirst: (hints, depth) => listFirstUpdates(db, hints, depth),
    listAll: (hint) => listAllUpdates(db, hint),
    async read(addresses) {
      const rows = await readUpdates(db, addresses);
      const rates = rows.some((row) => row?.sweepFeeRate === null) ? await candidateRates(db) : [];
      return rows.map(
        (filed) =>
          filed && {
            owner: filed.clientKey,
            // Whatever a blob does to the decoder is that blob's fault.
            open: (breach, maySearch) =>
              open(filed, breach, rates, maySearch).catch((error: unknown) => ({
                invalid: messageOf(error),
              })),
          },
      );
    },
  };
}
