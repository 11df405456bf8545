// Scanning one block: which of its transactions are breaches, and which spend a breach.
import { setImmediate as yieldToUploads } from 'node:timers/promises';
import type { Block } from '../../wire/block.js';
import { listWatchedOutputs, recordSpends, searchOutputsFrom } from '../store/breach-outputs.js';
import { listDisplacedBreaches, placeBreaches, recordClaims, type Sighting } from '../store/breaches.js';
import type { Db } from '../store/database.js';
import type { Claim, Protocol } from '../store/protocol.js';
import { applySpends } from '../store/pursuits.js';
import { BreachNews } from './breach-news.js';
import type { WatchContext } from './context.js';
import { spenderOf } from './spender.js';

/** A block with the hints of its transactions, worked out before any transaction is opened. */
export interface HintedBlock {
  height: number;
  block: Block;
  /** `places[n]` is the place in the block of the transaction that gave `hints[n]`. */
  byProtocol: { protocol: Protocol; hints: Buffer[]; places: number[] }[];
}

const TXIDS_PER_TURN = 1000;
const CLAIMS_PER_INSERT = 100;

export async function addHints(protocols: Protocol[], height: number, block: Block): Promise<HintedBlock> {
  const byProtocol: HintedBlock['byProtocol'] = protocols.map((protocol) => ({
    protocol,
    hints: [],
    places: [],
  }));
  for (const [place, txid] of block.txids.entries()) {
    if (place % TXIDS_PER_TURN === 0) await yieldToUploads();
    for (const { protocol, hints, places } of byProtocol) {
      for (const hint of protocol.hintsOf(txid)) {
        hints.push(hint);
        places.push(place);
      }
    }
  }
  return { height, block, byProtocol };
}

/** Runs `work` under the lock. Its news is logged, and the responder woken, only if it commits. */
export async function commit(
  { lock, log, wakeResponder }: WatchContext,
  work: (db: Db, news: BreachNews) => Promise<void>,
): Promise<void> {
  const news = new BreachNews();
  await lock.transaction((db) => work(db, news));
  news.publish(log);
  if (!news.isEmpty) wakeResponder();
}

/** Claims are stored as they come, so that a flood of blobs under one hint takes no more memory than a few. */
async function recordBreach(
  db: Db,
  protocol: Protocol,
  sighting: Sighting,
  news: BreachNews,
): Promise<boolean> {
  let isNew = false;
  const batch: Claim[] = [];
  const flush = async (): Promise<void> => {
    const added = await recordClaims(db, sighting, batch.splice(0));
    news.add(added);
    isNew ||= added.length > 0;
  };
  for await (const claim of protocol.claimsOn(sighting.breach)) {
    if (batch.push(claim) === CLAIMS_PER_INSERT) await flush();
  }
  await flush();
  return isNew;
}

/** Returns the txids of the breaches that have gained a row or a height. */
async function recordBreaches(
  db: Db,
  { height, block, byProtocol }: HintedBlock,
  news: BreachNews,
): Promise<Buffer[]> {
  const found: Buffer[] = [];
  // A breach that returns is known by its txid: its session may have been deleted meanwhile.
  const displaced = new Set((await listDisplacedBreaches(db)).map((txid) => txid.toString('hex')));
  if (displaced.size > 0) found.push(...block.txids.filter((txid) => displaced.has(txid.toString('hex'))));
  if (found.length > 0) news.add(await placeBreaches(db, found, height));

  for (const { protocol, hints, places } of byProtocol) {
    const held = new Set((await protocol.findHeld(hints)).map((hint) => hint.toString('hex')));
    if (held.size === 0) continue;
    const isHeld = hints.map((hint) => held.has(hint.toString('hex')));
    for (const place of new Set(places.filter((_, at) => isHeld[at]))) {
      const breach = block.transaction(place);
      if (await recordBreach(db, protocol, { protocol: protocol.name, breach, height }, news))
        found.push(breach.txid);
    }
  }
  return found;
}

export async function recordBlockSpends(db: Db, height: number, block: Block): Promise<void> {
  const watched = await listWatchedOutputs(db);
  if (watched.length === 0) return;
  const spends = block.findSpends(watched).map(({ outpoint, transactionIndex }) => {
    const { txid, inputs } = block.transaction(transactionIndex);
    const input = inputs.find((each) => each.index === outpoint.index && each.txid.equals(outpoint.txid));
    return { ...outpoint, spenderTxid: Buffer.from(txid), spender: spenderOf(input?.witness ?? []) };
  });
  await recordSpends(db, height, spends);
}

/** Records all that a block shows. Doing so again changes nothing, unless backups have come since. */
export async function scanBlock(
  db: Db,
  hinted: HintedBlock,
  positionHeight: number,
  news: BreachNews,
): Promise<void> {
  const { height, block } = hinted;
  const found = await recordBreaches(db, hinted, news);
  if (found.length > 0 && height < positionHeight) await searchOutputsFrom(db, height + 1, found);
  await recordBlockSpends(db, height, block);
  news.add(await applySpends(db, positionHeight));
}
