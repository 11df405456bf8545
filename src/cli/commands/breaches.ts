// `bartizan breaches`: what the tower has seen, and how each penalty fares.
import type { Command } from 'commander';
import {
  dismissBreach,
  explainBreach,
  findBreach,
  formatCountdown,
  reportBreaches,
  type BreachReport,
} from '../../admin/breaches.js';
import { formatAge, formatCount, formatFeeRate, formatTime, plural, shortHex } from '../../common/format.js';
import { parsePage } from '../../admin/lookup.js';
import { loadSettings } from '../../config/load.js';
import { printJson, printLine, printTable } from '../output.js';
import {
  addList,
  addPaging,
  addReport,
  printNextPage,
  type PagingFlags,
  type ReportFlags,
} from '../reports.js';
import { withStore } from '../store.js';

const satoshis = (amount: number | null): string | null =>
  amount === null ? null : `${formatCount(amount)} sat`;

function describeState({ state, settled_by, checked, void: isVoid, dismissed }: BreachReport): string {
  const spent =
    settled_by && (state === 'invalid' ? `invalid, swept by ${settled_by}` : `${state} by ${settled_by}`);
  const marks = [
    ...(checked || state === 'invalid' ? [] : ['unchecked']),
    ...(dismissed ? ['dismissed'] : []),
  ];
  return [spent ?? (isVoid ? 'void' : state), ...marks].join(', ');
}

export function printBreaches(breaches: BreachReport[]): void {
  printTable(
    breaches.map((breach) => [
      breach.id,
      shortHex(breach.breach_txid),
      breach.node.name,
      breach.protocol,
      describeState(breach),
      breach.breach_height,
      breach.blocks_left,
      satoshis(breach.amount_sat),
      formatAge(breach.detected_at),
    ]),
    ['ID', 'BREACH TXID', 'NODE', 'PROTOCOL', 'STATE', 'HEIGHT', 'BLOCKS LEFT', 'AMOUNT', 'SEEN'],
  );
}

async function list(flags: ReportFlags & PagingFlags & { open?: true }, command: Command): Promise<void> {
  const page = parsePage(flags);
  const report = await withStore(await loadSettings(command), ({ db }) =>
    reportBreaches(db, page, { open: flags.open }),
  );
  if (flags.json) return printJson(report);
  if (report.breaches.length === 0) return printLine('No breaches.');
  printBreaches(report.breaches);
  printNextPage(report.next);
}

async function show(name: string, flags: ReportFlags, command: Command): Promise<void> {
  const breach = await withStore(await loadSettings(command), ({ db }) => findBreach(db, name));
  if (flags.json) return printJson(breach);
  const countdown = formatCountdown(breach);
  printTable([
    ['Breach', breach.id],
    ['Node', breach.node.name],
    ['State', `${breach.state}: ${explainBreach(breach)}`],
    ['Deadline', countdown && `${countdown} (block ${breach.deadline_height})`],
    [breach.protocol === 'lnd' ? 'lnd session' : 'teos user', breach.owner],
    ['Breach txid', breach.breach_txid],
    ['Height', breach.breach_height],
    ['Seen', formatTime(breach.detected_at)],
    ['Penalty txid', breach.penalty_txid],
    ['Pays out', satoshis(breach.amount_sat)],
    [
      'Fee',
      breach.fee_sat === null ? null : `${satoshis(breach.fee_sat)}, ${formatFeeRate(breach.fee_rate)}`,
    ],
    ['First sent', formatTime(breach.sent_at)],
    ...(breach.settled_txid === null ? [] : [['Settled by', breach.settled_txid]]),
  ]);
  if (breach.raw_penalty === null) return;
  printLine();
  printLine('Raw penalty, which any node or block explorer can broadcast:');
  printLine(breach.raw_penalty);
}

async function dismiss(name: string, flags: ReportFlags, command: Command): Promise<void> {
  const outcome = await withStore(await loadSettings(command), ({ db }) => dismissBreach(db, name));
  if (flags.json) return printJson(outcome);
  printLine(`Dismissed ${plural(outcome.dismissed, 'record')} of breach ${outcome.breach_txid}.`);
  if (outcome.still_sent > 0)
    printLine('Its checked penalty raises no more alarm, but is still sent while it can win.');
}

export function addBreachCommands(program: Command): void {
  const breaches = program
    .command('breaches')
    .description('list, show and dismiss breaches and their penalties');
  addPaging(addList(breaches, 'list breaches, newest first'))
    .option('--open', 'only those that are still followed')
    .action(list);
  addReport(breaches, 'show', 'show one breach, with the blocks left and the raw penalty')
    .argument('<breach>', 'its id, or the txid of the breach or of its penalty')
    .action(show);
  addReport(breaches, 'dismiss', 'end the problems and alerts of a breach that you have judged yourself')
    .argument('<breach>', "a record's id, or the breach's txid for all of its records")
    .action(dismiss);
}
