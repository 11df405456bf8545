// Verifying from afar. The node exports sorted hints, the tower marks those that it holds, and the node looks
// each of its states up in that answer. So the tower never learns which hints belong together, and the node
// keeps nothing in between.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { breachHint, HINT_SIZE } from '../../wire/blob.js';
import { sha256 } from '../../wire/hash.js';
import { OperatorError } from '../common/errors.js';
import { formatCount, formatFeeRate } from '../common/format.js';
import type { Progress } from '../common/progress.js';
import { findUpdates } from '../store/lnd/held-updates.js';
import { statesOf, type Channel } from './channels.js';
import { ANSWER, MOST_HINTS, type AnswerHead, type ExportHead, type HintFile } from './hint-file.js';
import { HintList } from './hint-list.js';
import { awaitLateBackups, type Absent } from './late-backups.js';
import { LND_DEFAULT_RATE, prohibitiveRate } from './penalty-fee.js';
import type { RevokedState } from './records.js';
import { fillLedgers, reportNode, whileOpen, type NodeReport, type Totals } from './report.js';
import type { LndNode } from './source.js';
import {
  conclude,
  damagedStore,
  knownDamage,
  likelyFeeRate,
  requireNetwork,
  type Tower,
} from './tower-side.js';

const HINTS_PER_QUERY = 4096;
const HELD = 1;
const MOST_RATES = 100;
const UNGUARDABLE = Buffer.from('unguardable');

/**
 * Undefined for a state that is too small. lnd does send blobs for a channel that no tower can guard, so its
 * states get hints that nobody holds, and count as unguarded on the tower too.
 */
function hintToAsk(state: RevokedState, channel: Channel, feeRate: number | null): Buffer | undefined {
  if ((feeRate ?? LND_DEFAULT_RATE) >= prohibitiveRate(state, channel.blobType)) return undefined;
  return breachHint(channel.unguardable ? sha256(UNGUARDABLE, state.txid) : state.txid);
}

export async function exportHints(
  node: LndNode,
  feeRate: number | null,
  progress: Progress,
): Promise<HintFile<ExportHead>> {
  const exportedAt = new Date().toISOString();
  const total = node.channels.reduce((sum, { revoked }) => sum + revoked, 0);
  if (total > MOST_HINTS)
    throw new OperatorError(
      `an export takes ${formatCount(MOST_HINTS)} states at most: use bartizan verify lnd`,
    );
  progress.stage('Reading states', total);
  const records = new HintList(HINT_SIZE);
  let seen = 0;
  for (const channel of node.channels) {
    await whileOpen(async () => {
      for await (const states of statesOf(node.db, channel)) {
        records.add(Buffer.concat(states.flatMap((state) => hintToAsk(state, channel, feeRate) ?? [])));
        seen += states.length;
        await progressAndYield(progress, states.length);
      }
    });
  }
  records.sort();
  const head = {
    count: records.length,
    too_small: seen - records.length,
    exported_at: exportedAt,
    sweep_fee_rate: feeRate,
    network: node.network ?? null,
    is_active: node.isActive,
  };
  return { head, records };
}

/** A file is read without waiting, so this pauses to let the bar be drawn and a signal in. */
function progressAndYield(progress: Progress, count: number): Promise<void> {
  progress.advance(count);
  return nextTurn();
}

export async function answerHints(
  { head, records: hints }: HintFile<ExportHead>,
  tower: Tower,
): Promise<{ totals: Totals; answer: HintFile<AnswerHead> }> {
  const { db, network, progress } = tower;
  requireNetwork(head.network ?? undefined, tower);
  // No blob is opened here, so a damaged one would pass.
  const damage = await knownDamage(db);
  if (damage !== null) throw damagedStore(damage);

  const since = Date.now();
  const isHeld = new Uint8Array(hints.length);
  const rates = new Set<number>();
  const askForMissing = async (advance: (count: number) => void): Promise<Absent> => {
    let count = 0;
    for (let next = 0; next < hints.length;) {
      const places: number[] = [];
      for (; next < hints.length && places.length < HINTS_PER_QUERY; next++)
        if (!isHeld[next]) places.push(next);
      const found = await findUpdates(db, Buffer.concat(places.map((place) => hints.slice(place))));
      for (const { place, sweepFeeRate } of found) {
        isHeld[places[place] as number] = HELD;
        if (sweepFeeRate !== null) rates.add(sweepFeeRate);
      }
      count += places.length - found.length;
      advance(places.length);
    }
    return { count, mayBeNewest: true };
  };
  progress.stage('Looking up hints', hints.length);
  const absent = await askForMissing((count) => progress.advance(count));
  const waitMs = head.is_active ? tower.waitMs : 0;
  await awaitLateBackups(absent, { since, waitMs, progress }, () => askForMissing(() => progress.advance(0)));

  const records = new HintList(ANSWER.recordSize);
  const record = Buffer.alloc(ANSWER.recordSize);
  isHeld.forEach((mark, place) => {
    hints.slice(place).copy(record);
    record[HINT_SIZE] = mark;
    records.add(record);
  });
  const guarded = isHeld.reduce((sum, mark) => sum + mark, 0);
  const totals: Totals = {
    revoked: hints.length + head.too_small,
    guarded,
    unguarded: hints.length - guarded,
    too_small: head.too_small,
    network,
    // The node's clock may be ahead.
    verified_at: new Date(Math.min(Date.parse(head.exported_at), since)).toISOString(),
    proof: 'presence',
    sweep_fee_rates: [...rates].sort((a, b) => a - b).slice(0, MOST_RATES),
    estimated_fee_rate: await tower.estimateFeeRate(),
    warnings: [],
  };
  totals.warnings.push(...(await conclude(tower, totals)));
  const { count, exported_at, sweep_fee_rate } = head;
  const { sweep_fee_rates, estimated_fee_rate, warnings } = totals;
  const fees = {
    sweep_fee_rate,
    sweep_fee_rates,
    likely_fee_rate: await likelyFeeRate(db, rates),
    estimated_fee_rate,
  };
  return { totals, answer: { head: { count, exported_at, network, ...fees, warnings }, records } };
}

const notThisNodes = (): OperatorError =>
  new OperatorError(
    'the answer is not to an export of this node as it is now: export again. Nothing was verified',
  );

export async function reportAnswer(
  node: LndNode,
  { head, records }: HintFile<AnswerHead>,
  progress: Progress,
): Promise<NodeReport> {
  requireNetwork(node.network, head);
  let [answered, unanswered] = [0, 0];
  const ledgers = await fillLedgers(node.channels, { progress, label: 'Matching states' }, async (ledger) => {
    let isPastExport = false;
    for await (const states of statesOf(node.db, ledger.channel)) {
      for (const state of states) {
        const hint = hintToAsk(state, ledger.channel, head.sweep_fee_rate);
        const mark = hint && records.find(hint)?.[HINT_SIZE];
        if (mark !== undefined && isPastExport) throw notThisNodes();
        if (mark !== undefined) answered++;
        else if (hint) [isPastExport, unanswered] = [true, unanswered + 1];
        ledger.record(state, isPastExport ? 'unasked' : mark === HELD ? 'present' : 'missing');
      }
      await progressAndYield(progress, states.length);
    }
  });
  if (answered === 0 && unanswered + records.length > 0) throw notThisNodes();

  const exportedRate = head.sweep_fee_rate ?? LND_DEFAULT_RATE;
  const feeRate = head.sweep_fee_rate ?? Math.max(exportedRate, head.likely_fee_rate);
  const { network, exported_at, sweep_fee_rates, estimated_fee_rate } = head;
  const report = reportNode(ledgers, feeRate, {
    network,
    verified_at: exported_at,
    proof: 'presence',
    sweep_fee_rates,
    estimated_fee_rate,
    warnings: [...node.warnings, ...head.warnings],
  });
  if (
    feeRate > exportedRate &&
    ledgers.reduce((sum, each) => sum + each.report(exportedRate).unguarded, 0) > report.unguarded
  ) {
    report.warnings.push(
      `the tower's status calls states unguarded that are too small at ${formatFeeRate(feeRate)}: export with --sweep-fee-rate ${feeRate / 250}`,
    );
  }
  return report;
}
