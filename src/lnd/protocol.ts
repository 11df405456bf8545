// How a match of an lnd hint becomes a penalty. A cheater knows the txid of its own breach, so it can file
// blobs that decrypt: the work for each session, and the search for lost terms, are bounded.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { breachHint, decryptBlob, isBlobType, type BlobType, type JusticeKit } from '../../wire/blob.js';
import { WireError } from '../../wire/errors.js';
import { buildJustice, type Justice } from '../../wire/justice.js';
import type { Transaction } from '../../wire/transaction.js';
import { messageOf } from '../common/errors.js';
import type { Db } from '../store/database.js';
import type { Claim, Protocol } from '../store/protocol.js';
import { blobsUnder, findHeldHints, type FiledBlob } from '../store/update-reader.js';
import { candidateRates, searchTerms, typesOfSize } from './terms-search.js';

// A real client files one blob under a hint, or a few after restarts.
const KITS_PER_SESSION = 8;
// A search of every rate can take a second. Beyond the oldest sessions, only the likeliest rates are tried.
const FULL_SEARCHES = 16;
const LIKELY_RATES = 4;

type Opened = FiledBlob & { kit: JusticeKit; types: BlobType[] };

function open(filed: FiledBlob, breach: Transaction): Opened {
  const types =
    filed.blobType === null ? typesOfSize(filed.blob.length) : [filed.blobType].filter(isBlobType);
  const [type] = types;
  if (type === undefined) throw new WireError(`blob type ${filed.blobType} is not supported`);
  return { ...filed, types, kit: decryptBlob(type, filed.blob, breach.txid) };
}

async function* claimsOn(db: Db, breach: Transaction): AsyncGenerator<Claim> {
  const hint = breachHint(breach.txid);
  // Whatever one blob does to the decoder, the rest of the block must still be read.
  const invalid = ({ clientKey }: FiledBlob, error: unknown): Claim => ({
    owner: clientKey,
    hint,
    invalid: messageOf(error),
  });
  const claim = async (filed: FiledBlob, build: () => Justice | Promise<Justice>): Promise<Claim> => {
    // Signature checks must not hold uploads up.
    await nextTurn();
    try {
      const { transaction, csvDelay } = await build();
      return { owner: filed.clientKey, hint, penalty: transaction, csvDelay };
    } catch (error) {
      return invalid(filed, error);
    }
  };
  let rates: bigint[] | undefined;
  const search = async (opened: Opened, count?: number): Promise<Claim> => {
    const tried = (rates ??= await candidateRates(db)).slice(0, count);
    return claim(opened, () => searchTerms(opened.types, opened.kit, breach, tried));
  };

  const kitCounts = new Map<number, number>();
  const adopted: Opened[] = [];
  for await (const filed of blobsUnder(db, hint)) {
    const { sessionId, sweepFeeRate } = filed;
    const kits = kitCounts.get(sessionId);
    if (kits === KITS_PER_SESSION) continue;
    let opened: Opened;
    try {
      opened = open(filed, breach);
    } catch (error) {
      if (kits === undefined) yield invalid(filed, error);
      kitCounts.set(sessionId, kits ?? 0);
      continue;
    }
    kitCounts.set(sessionId, (kits ?? 0) + 1);
    const { kit, types } = opened;
    const [blobType] = types;
    if (sweepFeeRate !== null && blobType !== undefined) {
      yield await claim(filed, () =>
        buildJustice({ blobType, sweepFeeRate: BigInt(sweepFeeRate), kit, breach }),
      );
    } else if (adopted.push(opened) > FULL_SEARCHES) {
      const [newest] = adopted.sort((a, b) => b.sessionId - a.sessionId).splice(0, 1);
      if (newest) yield await search(newest, LIKELY_RATES);
    }
  }
  for (const opened of adopted) yield await search(opened);
}

export function lndProtocol(db: Db): Protocol {
  return {
    name: 'lnd',
    hintsOf: (txid) => [breachHint(txid)],
    findHeld: (hints) => findHeldHints(db, hints),
    claimsOn: (breach) => claimsOn(db, breach),
  };
}
