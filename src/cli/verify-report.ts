// What `bartizan verify` tells a person.
import { ESTIMATE_BLOCKS } from '../chain/rpc/fee-estimate.js';
import { formatAge, formatCount, formatFeeRate, formatRange, plural } from '../common/format.js';
import type { ChannelReport } from '../verify/ledger.js';
import type { NodeReport, Totals } from '../verify/report.js';
import { printLine, printTable } from './output.js';

const MOST_RANGES = 3;
const PRESENCE_ONLY =
  'This proves presence only: the tower holds a blob under the hint of each guarded state, and none was opened.';
const UNGUARDABLE: Record<string, string> = {
  lease: 'lease channel, whose outputs have a lock time that no backup can express',
  overlay: 'Taproot Assets channel, whose outputs have a script that no backup can express',
};

function headline({ revoked, guarded, unguarded }: Totals): string {
  const states = plural(revoked, 'revoked state');
  if (unguarded > 0) return `Unguarded: ${formatCount(unguarded)} of ${states}`;
  if (revoked === 0) return 'Nothing to verify: no revoked state of an open channel';
  if (guarded === revoked) return `Guarded: ${revoked === 1 ? 'the' : 'all'} ${states}`;
  return `Nothing unguarded: ${formatCount(guarded)} guarded of ${states}, and the rest too small for a penalty`;
}

function* feeLines({
  sweep_fee_rates: rates,
  estimated_fee_rate: estimate,
}: Totals): Generator<string, void, undefined> {
  const [lowest, highest] = [rates[0], rates.at(-1) ?? null];
  if (lowest === undefined) return;
  const paid = `The penalties pay ${formatFeeRate(lowest)}${highest === lowest ? '' : ` to ${formatFeeRate(highest)}`}`;
  if (estimate === null) return yield `${paid}. No Bitcoin node gave an estimate to compare that with.`;
  yield `${paid}, and the Bitcoin node now estimates ${formatFeeRate(estimate)} for ${ESTIMATE_BLOCKS} blocks.`;
  if (estimate > lowest)
    yield "No tower can raise a penalty's fee. A higher wtclient.sweep-fee-rate in lnd helps later states only.";
}

function* proofLines(report: NodeReport): Generator<string, void, undefined> {
  const { proof, guarded, signatures_checked: built, without_amounts: bare } = report;
  if (proof === 'presence') return yield PRESENCE_ONLY;
  if (guarded === 0) return;
  if (proof === 'signatures')
    return yield 'Every guarded state was decrypted, its penalty built and its signatures checked.';
  yield `Every guarded state was decrypted. For ${formatCount(built)} of ${formatCount(guarded)} the penalty was built and its signatures checked.`;
  if (built + bare < guarded)
    yield 'That is a sample, with every session and channel in it. --all-signatures checks the rest too.';
  if (bare > 0)
    yield `lnd has kept no amounts for ${plural(bare, 'state')}, so their signatures cannot be checked.`;
}

function* noteLines(report: NodeReport): Generator<string, void, undefined> {
  const { too_small: small, not_checked: later } = report;
  yield* proofLines(report);
  if (later > 0)
    yield `Not checked: ${plural(later, 'state')} revoked since the export, which was made ${formatAge(report.verified_at)}.`;
  if (small > 0) {
    yield `Too small: ${plural(small, 'state')} with nothing to sweep, or too little for a fee of ${formatFeeRate(report.assumed_fee_rate)}. lnd backs up no such state.`;
  }
  yield* feeLines(report);
}

function* adviceLines({ channels, guarded }: NodeReport): Generator<string, void, undefined> {
  for (const { channel_point: point, type, unguardable, unusable, unusable_because: cause } of channels) {
    if (unguardable)
      yield `No tower can guard ${point}: it is a ${UNGUARDABLE[type]}. Keep the node online, or close it.`;
    if (unusable > 0)
      yield `${point} has ${plural(unusable, 'state')} whose backup would give no penalty: ${cause}.`;
  }
  if (!channels.some(({ unguarded, unguardable }) => unguarded > 0 && !unguardable)) return;
  if (guarded === 0) yield "This tower guards none of the node's states. Is it in lncli wtclient towers?";
  yield 'lnd sends each state once, to one tower, and never again. If it still has them queued, bartizan status shows why.';
  yield 'If another tower has them, import it: bartizan import lnd PATH. If this one lost them: bartizan scrub --repair --from BACKUP.';
  yield 'Otherwise close the channel, and keep the node online until that confirms: lncli closechannel --chan_point POINT.';
}

function rowOf(channel: ChannelReport): string[] {
  const { unguarded_ranges: ranges, most_gain: gain } = channel;
  const listed = ranges.slice(0, MOST_RANGES).map(({ first, last }) => formatRange(first, last));
  if (ranges.length > MOST_RANGES) listed.push(`and ${plural(ranges.length - MOST_RANGES, 'more range')}`);
  const counts = [channel.capacity, channel.revoked, channel.guarded, channel.too_small, channel.unguarded];
  return [
    channel.channel_point,
    channel.closing ? `${channel.type}, closing` : channel.type,
    ...counts.map(formatCount),
    ranges.length === 0 ? '-' : `${channel.most_gain_is_bound ? 'up to ' : ''}${formatCount(gain)}`,
    listed.join(', ') || '-',
  ];
}

function printParagraph(lines: string[], title?: string): void {
  if (lines.length === 0) return;
  printLine();
  if (title) printLine(title);
  for (const line of lines) printLine(title ? `  ${line}` : line);
}

const warningLines = ({ warnings }: Totals): string[] => warnings.map((warning) => `Warning: ${warning}.`);

export function printNodeReport(report: NodeReport): void {
  printLine(headline(report));
  if (report.channels.length > 0) {
    printLine();
    const counts = ['CAPACITY', 'REVOKED', 'GUARDED', 'TOO SMALL', 'UNGUARDED'];
    printTable(report.channels.map(rowOf), [
      'CHANNEL',
      'TYPE',
      ...counts,
      'PEER COULD GAIN',
      'UNGUARDED STATES',
    ]);
  }
  printParagraph([...noteLines(report), ...warningLines(report)]);
  printParagraph([...adviceLines(report)], 'What to do');
}

export function printTotals(totals: Totals): void {
  printLine(headline(totals));
  const byChannel =
    'For the table by channel, pipe this output to `bartizan verify report PATH` on the node.';
  printParagraph([PRESENCE_ONLY, ...feeLines(totals), ...warningLines(totals), byChannel]);
}
