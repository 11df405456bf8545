// Scanning one block: which of its transactions match a hint, and which spend a match. The work is bounded by
// the block's size, whatever is filed under those hints.
import { joinedTxids, type Block } from '../../wire/block.js';
import { HASH_SIZE } from '../../wire/hash.js';
import { LIMITS } from '../../wire/penalty-check.js';
import { outlineTransaction, type TransactionOutline } from '../../wire/transaction-outline.js';
import { parseTransaction, totalValue, type Transaction } from '../../wire/transaction.js';
import { readWitness, TELLING_ITEMS } from '../../wire/witness.js';
import { recordSpends, searchOutputsFrom, type OutputSpend } from '../store/breaches/outputs.js';
import {
  findWatchedTxids,
  listWatchedTxids,
  placeTransactions,
  readWatchedKinds,
  recordReplacements,
  recordTransactions,
  type SeenTransaction,
} from '../store/breaches/transactions.js';
import type { Db } from '../store/db/database.js';
import { recordMatches, type NewMatch } from '../store/watch/matches.js';
import type { Protocol } from '../store/protocol.js';
import { HINT_HEAD_SIZE, HintList } from '../store/db/hints.js';

/** A block with the hints of its transactions, worked out before any transaction is opened. */
export interface HintedBlock {
  height: number;
  block: Block;
  /** Known without walking a block that another thread has checked. */
  transactionCount: number;
  byProtocol: ProtocolHints[];
}

interface ProtocolHints {
  protocol: Protocol;
  hints: HintList;
  /** The place in the block of the transaction that gave this one of the hints. */
  placeOf: (at: number) => number;
}

/** Up to this many, reading all watched transactions costs less than asking about each input of a block. */
const FEW_WATCHED = 500;
const MATCHES_PER_INSERT = 2000;
/** More satoshis than there are. */
const COMMITMENT_STAKE = 2 ** 51;

const keyOf = (bytes: Buffer): string => bytes.toString('latin1');

export function addHints(protocols: Protocol[], height: number, block: Block): HintedBlock {
  const txids = joinedTxids(block);
  const transactionCount = txids.length / HASH_SIZE;
  const byProtocol = protocols.map((protocol) => {
    const hints = protocol.hintsOf(txids);
    const each = hints.length / transactionCount;
    return { protocol, hints, placeOf: (at: number) => Math.floor(at / each) };
  });
  return { height, block, transactionCount, byProtocol };
}

/** Leaves only the hints with these heads, so that a late backup does not reopen its block's other matches. */
export function narrowHints(hinted: HintedBlock, heads: Buffer): HintedBlock {
  const wanted = new Set<string>();
  for (let at = 0; at < heads.length; at += HINT_HEAD_SIZE)
    wanted.add(heads.toString('latin1', at, at + HINT_HEAD_SIZE));
  const byProtocol = hinted.byProtocol.map(({ protocol, hints, placeOf }) => {
    const kept = [...hints].flatMap((hint, at) =>
      wanted.has(hint.toString('latin1', 0, HINT_HEAD_SIZE)) ? at : [],
    );
    return {
      protocol,
      hints: HintList.of(kept.map((at) => hints.at(at))),
      placeOf: (at: number) => placeOf(kept[at] as number),
    };
  });
  return { ...hinted, byProtocol };
}

/** BOLT 3 hides a state's number behind these two marks. */
function hasMarksOfCommitment({ inputs, lockTime }: Transaction): boolean {
  return inputs.length === 1 && lockTime >>> 24 === 0x20 && (inputs[0]?.sequence ?? 0) >>> 24 === 0x80;
}

/** Anybody can file a blob under a stranger's payment for free, so those rank last. */
function describeMatch(
  block: Block,
  place: number,
  hint: Buffer,
  isLate: boolean,
): NewMatch & SeenTransaction {
  const txid = block.txids[place] as Buffer;
  const stripped = outlineTransaction(block.rawTransaction(place)).stripped();
  const breach = stripped.length > LIMITS.breachBytes ? undefined : parseTransaction(stripped);
  const isCommitment = breach !== undefined && hasMarksOfCommitment(breach);
  const value = Math.min(Number(totalValue(breach?.outputs ?? [])), COMMITMENT_STAKE);
  return {
    hint,
    txid,
    breach_txid: txid,
    breach: breach?.raw ?? null,
    funding: breach?.inputs[0],
    stake: value + (isCommitment ? COMMITMENT_STAKE : 0),
    handicapSeconds: (isCommitment ? 0 : 2) + Number(isLate),
  };
}

interface Found {
  protocol: Protocol;
  found: { hint: Buffer; place: number }[];
}

/** It only reads, and on other connections than the scan's. */
async function lookUp({ byProtocol }: HintedBlock): Promise<Found[]> {
  const results: Found[] = [];
  for (const { protocol, hints, placeOf } of byProtocol) {
    const { blobs, crowded } = await protocol.listFirst(hints);
    const held = new Set([...blobs.map(({ hint }) => hint), ...crowded].map(keyOf));
    if (held.size === 0) continue;
    const found = [...hints].flatMap((hint, at) =>
      held.has(keyOf(hint)) ? { hint, place: placeOf(at) } : [],
    );
    results.push({ protocol, found });
  }
  return results;
}

async function recordBlockMatches(
  db: Db,
  hinted: HintedBlock,
  results: Found[],
  searchFrom: number | null,
): Promise<number> {
  let count = 0;
  for (const { protocol, found } of results) {
    count += found.length;
    while (found.length > 0) {
      const matches = found
        .splice(0, MATCHES_PER_INSERT)
        .map(({ hint, place }) => describeMatch(hinted.block, place, hint, searchFrom !== null));
      await recordTransactions(db, matches, hinted.height);
      await recordMatches(db, protocol.name, matches, searchFrom);
    }
  }
  return count;
}

function spentTxids(block: Block): Buffer[] {
  const distinct = new Map<string, Buffer>();
  for (const { txid } of block.inputs()) distinct.set(keyOf(txid), txid);
  return [...distinct.values()];
}

/** Every output of a matched transaction is followed, since its penalties may not have been opened yet. */
export async function recordBlockSpends(db: Db, height: number, block: Block): Promise<void> {
  const txids = (await listWatchedTxids(db, FEW_WATCHED)) ?? (await findWatchedTxids(db, spentTxids(block)));
  if (txids.length === 0) return;
  const watched = new Set(txids.map(keyOf));
  const beginnings = new Set(txids.map((txid) => txid.readUInt16LE()));

  const spends: OutputSpend[] = [];
  let last: { place: number; outline: TransactionOutline } | undefined;
  for (const { txid, index, transactionIndex: place, inputIndex } of block.inputs()) {
    if (!beginnings.has(txid.readUInt16LE()) || !watched.has(keyOf(txid))) continue;
    if (last?.place !== place) last = { place, outline: outlineTransaction(block.rawTransaction(place)) };
    const spender = readWitness(last.outline.witnessTail(inputIndex, TELLING_ITEMS))?.spender ?? 'unknown';
    spends.push({ txid, index, spenderTxid: block.txids[place] as Buffer, spender });
  }
  if (spends.length === 0) return;
  await recordSpends(db, height, spends);
  await recordReplacements(db, height, spends);
}

/** How many of the blocks, from the first on, have no hint under which anything is filed. */
export async function countUnmatched(protocols: Protocol[], blocks: HintedBlock[]): Promise<number> {
  let count = blocks.length;
  for (const [at, protocol] of protocols.entries()) {
    const lists = blocks.slice(0, count).flatMap(({ byProtocol }) => byProtocol[at]?.hints ?? []);
    const joined = new HintList(Buffer.concat(lists.map(({ bytes }) => bytes)));
    // At a depth of one, any row makes its hint crowded.
    const held = new Set((await protocol.listFirst(joined, 1)).crowded.map(keyOf));
    if (held.size > 0) count = lists.findIndex((hints) => [...hints].some((hint) => held.has(keyOf(hint))));
  }
  return count;
}

/** Returns whether any transaction is watched. A breach that returns is known by its txid: its session may be gone. */
async function placeReturned(
  db: Db,
  { height, block }: HintedBlock,
  searchFrom: number | null,
): Promise<boolean> {
  const { hasAny, hasDisplaced } = await readWatchedKinds(db);
  const returned = hasDisplaced ? await placeTransactions(db, block.txids, height) : [];
  if (returned.length > 0 && searchFrom !== null) await searchOutputsFrom(db, searchFrom, returned);
  return hasAny;
}

/** As `scanBlock`, for new blocks that `countUnmatched` has cleared in this transaction. */
export async function scanUnmatched(db: Db, blocks: HintedBlock[]): Promise<void> {
  for (const hinted of blocks) {
    if (!(await placeReturned(db, hinted, null))) return;
    await recordBlockSpends(db, hinted.height, hinted.block);
  }
}

/**
 * Records all that a block shows, and returns whether a hint matched. Doing so again changes nothing, unless
 * backups have come since. `meanwhile` is the caller's own work in `db`, to be done while hints are looked up.
 */
export async function scanBlock(
  db: Db,
  hinted: HintedBlock,
  positionHeight: number,
  meanwhile?: () => Promise<void>,
): Promise<boolean> {
  const { height, block } = hinted;
  const searchFrom = height < positionHeight ? height + 1 : null;
  const begin = async (): Promise<boolean> => {
    const hasAny = await placeReturned(db, hinted, searchFrom);
    await meanwhile?.();
    return hasAny;
  };
  const both = [lookUp(hinted), begin()] as const;
  // Neither may outlast the other's failure: a statement after the rollback would commit by itself.
  await Promise.allSettled(both);
  const [results, hasAny] = await Promise.all(both);
  const hasMatches = (await recordBlockMatches(db, hinted, results, searchFrom)) > 0;
  if (hasAny || hasMatches) await recordBlockSpends(db, height, block);
  return hasMatches;
}
