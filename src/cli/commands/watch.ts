// `bartizan rescan` and `bartizan gaps`: blocks to read again, and blocks that were never read.
import { InvalidArgumentError, type Command } from 'commander';
import { formatRange, formatTime, plural } from '../../common/format.js';
import { OperatorError } from '../../common/errors.js';
import { loadSettings } from '../../config/load.js';
import { dismissGap, gapsAmong, listRescans, type Gap } from '../../store/watch/rescans.js';
import { printJson, printLine, printTable } from '../output.js';
import { addList, addReport, type ReportFlags } from '../reports.js';
import { withStore } from '../store.js';

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text))
    throw new InvalidArgumentError('It must be a whole number of at most 9 digits.');
  return Number(text);
}

const blocksOf = (gap: Gap): string => formatRange(gap.firstHeight, gap.lastHeight);

function gapJson({ id, firstHeight, lastHeight, recordedAt }: Gap): object {
  return { id, first_height: firstHeight, last_height: lastHeight, recorded_at: recordedAt };
}

async function rescan(flags: ReportFlags & { from: number; to?: number }, command: Command): Promise<void> {
  if (flags.from > (flags.to ?? Infinity)) throw new OperatorError('--from must not be above --to');
  const settings = await loadSettings(command);
  const { runRescan } = await import('../rescan.js');
  const range = { fromHeight: flags.from, toHeight: flags.to };
  const outcome = await withStore(settings, (store, log) => runRescan(settings, store, log, range));

  if ('queuedBecause' in outcome) {
    if (flags.json) return printJson({ finished: false, reason: outcome.queuedBecause });
    printLine(`Nothing is read yet: ${outcome.queuedBecause}.`);
    return printLine('The rescan is queued, and the tower will do it as soon as it is watching.');
  }
  const { lastHeight, newBreaches, gaps } = outcome;
  if (flags.json) {
    const heights = { first_height: flags.from, last_height: lastHeight };
    printJson({ finished: true, ...heights, new_breaches: newBreaches, gaps: gaps.map(gapJson) });
  } else {
    const found = plural(newBreaches, 'new breach', 'new breaches');
    const advice = newBreaches > 0 ? ' See `bartizan breaches list`, and keep the tower running.' : '';
    printLine(`Rescanned blocks ${formatRange(flags.from, lastHeight)}: ${found}.${advice}`);
  }
  if (gaps.length > 0) {
    const ranges = gaps.map(blocksOf).join(', ');
    throw new OperatorError(`blocks ${ranges} are pruned and were not read: see \`bartizan gaps list\``);
  }
}

async function list(flags: ReportFlags, command: Command): Promise<void> {
  const gaps = gapsAmong(await withStore(await loadSettings(command), ({ db }) => listRescans(db)));
  if (flags.json) return printJson({ gaps: gaps.map(gapJson) });
  if (gaps.length === 0) return printLine('No gaps.');
  printTable(
    gaps.map((gap) => [gap.id, blocksOf(gap), formatTime(gap.recordedAt.toISOString())]),
    ['ID', 'BLOCKS', 'RECORDED'],
  );
  printLine();
  printLine('These blocks may hide a breach. The tower reads them as soon as one of its nodes has them.');
  printLine('To accept the risk instead: bartizan gaps dismiss ID');
}

async function dismiss(id: number, flags: ReportFlags, command: Command): Promise<void> {
  const gap = await withStore(await loadSettings(command), ({ db }) => dismissGap(db, id));
  if (!gap) throw new OperatorError(`there is no gap ${id}: see \`bartizan gaps list\``);
  if (flags.json) return printJson(gapJson(gap));
  printLine(`Dismissed gap ${id}. Blocks ${blocksOf(gap)} stay unread, unless you rescan them.`);
}

export function addWatchCommands(program: Command): void {
  addReport(program, 'rescan', 'read a range of blocks again, and act on any breach in it')
    .requiredOption('--from <height>', 'the first block', wholeNumber)
    .option('--to <height>', 'the last block (default: the tip)', wholeNumber)
    .addHelpText('after', '\nWith no tower running it reads by itself, and takes the node flags of `serve`.')
    .action(rescan);
  const gaps = program
    .command('gaps')
    .description('list and dismiss blocks that were pruned before being read');
  addList(gaps, 'list the unread ranges').action(list);
  addReport(gaps, 'dismiss', 'give a range up, so that the health check no longer fails for it')
    .argument('<id>', 'from `bartizan gaps list`', wholeNumber)
    .action(dismiss);
}
