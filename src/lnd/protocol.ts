// How a match of an lnd hint becomes a penalty.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { BLOB_TYPES, blobSize, breachHint, decryptBlob, isBlobType } from '../../wire/blob.js';
import { WireError } from '../../wire/errors.js';
import { buildJustice, findJustice } from '../../wire/justice.js';
import type { Transaction } from '../../wire/transaction.js';
import { messageOf } from '../common/errors.js';
import type { Db } from '../store/database.js';
import type { Claim, Protocol } from '../store/protocol.js';
import { commonFeeRates } from '../store/sessions.js';
import { blobsUnder, findHeldHints, type FiledBlob } from '../store/update-reader.js';

type Justice = ReturnType<typeof buildJustice>;

// lnd's option is in whole sat/vB, which is 250 sat/kw.
const LND_DEFAULT_RATE = 2500;
const LND_RATES = Array.from({ length: 997 }, (_, step) => 1000 + 250 * step);
const MOST_STORED_RATES = 100;

async function candidateRates(db: Db): Promise<bigint[]> {
  const stored = await commonFeeRates(db, MOST_STORED_RATES);
  return [...new Set([LND_DEFAULT_RATE, ...LND_RATES, ...stored])].map(BigInt);
}

/** An adopted session has lost its terms. The size leaves two types, and only the right terms fit the signature. */
function searchJustice(blob: Buffer, breach: Transaction, feeRates: bigint[]): Justice {
  const causes = new Set<string>();
  for (const blobType of BLOB_TYPES.filter((type) => blobSize(type) === blob.length)) {
    try {
      return findJustice({ blobType, kit: decryptBlob(blobType, blob, breach.txid), breach, feeRates });
    } catch (error) {
      causes.add(messageOf(error));
    }
  }
  throw new WireError(`no terms fit this adopted session: ${[...causes].join('; ')}`);
}

function rebuildJustice({ blobType, sweepFeeRate, blob }: FiledBlob, breach: Transaction): Justice {
  if (blobType === null || !isBlobType(blobType) || sweepFeeRate === null) {
    throw new WireError(`blob type ${blobType} is not supported`);
  }
  const kit = decryptBlob(blobType, blob, breach.txid);
  return buildJustice({ blobType, sweepFeeRate: BigInt(sweepFeeRate), kit, breach });
}

function claim(owner: Buffer, hint: Buffer, build: () => Justice): Claim {
  try {
    const { transaction, csvDelay } = build();
    return { owner, hint, penalty: transaction, csvDelay };
  } catch (error) {
    // Whatever one blob does to the decoder, the rest of the block must still be read.
    return { owner, hint, invalid: messageOf(error) };
  }
}

export function lndProtocol(db: Db): Protocol {
  return {
    name: 'lnd',
    hintsOf: (txid) => [breachHint(txid)],
    findHeld: (hints) => findHeldHints(db, hints),
    async *claimsOn(breach) {
      const hint = breachHint(breach.txid);
      let rates: bigint[] | undefined;
      for await (const filed of blobsUnder(db, hint)) {
        const feeRates = filed.blobType === null ? (rates ??= await candidateRates(db)) : undefined;
        yield claim(filed.clientKey, hint, () =>
          feeRates ? searchJustice(filed.blob, breach, feeRates) : rebuildJustice(filed, breach),
        );
        // Signature checks must not hold uploads up.
        await nextTurn();
      }
    },
  };
}
