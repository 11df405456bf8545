// `bartizan verify`: is every state that an lnd node has revoked guarded?
import type { Command } from 'commander';
import { createReadStream, existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { estimateFeeRate } from '../../chain/rpc/fee-estimate.js';
import { hasCode, messageOf, OperatorError } from '../../common/errors.js';
import { createLogger } from '../../common/log.js';
import type { Progress } from '../../common/progress.js';
import { addSettingOptions, loadSettings } from '../../config/load.js';
import { explained } from '../../config/raw-settings.js';
import type { Settings } from '../../config/settings.js';
import { parseDuration } from '../../config/units.js';
import { integer } from '../../config/values.js';
import { candidateRates } from '../../lnd/terms-search.js';
import { nameWithoutSecrets } from '../../readers/source-file.js';
import type { Db } from '../../store/db/database.js';
import { readTowerRecord } from '../../store/db/dump.js';
import { forgetVerification } from '../../store/tower/verifications.js';
import { SAMPLE_SIZE, verifyNode } from '../../verify/direct.js';
import { answerHints, exportHints, reportAnswer } from '../../verify/exchange.js';
import {
  ANSWER,
  decodeHintFile,
  encodeHintFile,
  EXPORT,
  type Format,
  type HintFile,
} from '../../verify/hint-file.js';
import type { NodeReport } from '../../verify/report.js';
import { withLndNode, type LndNode } from '../../verify/source.js';
import { unlessDamaged, type Tower } from '../../verify/tower-side.js';
import { printJson, printLine } from '../output.js';
import { requireOwnDatabase } from '../own-database.js';
import { withProgress } from '../progress.js';
import { addReport, type ReportFlags } from '../reports.js';
import { keepHeapSmall } from '../small-heap.js';
import { hasTower, withStore } from '../store.js';
import { printNodeReport, printTotals } from '../verify-report.js';

interface TowerFlags extends ReportFlags {
  name: string;
  wait: string;
}

interface RateFlags {
  sweepFeeRate?: string;
}

const EXIT_UNGUARDED = 2;
const STANDARD_INPUT = '-';
const SAT_PER_KW_IN_SAT_PER_VB = 250;

function feeRateOf({ sweepFeeRate: text }: RateFlags): number | undefined {
  if (text === undefined) return undefined;
  return SAT_PER_KW_IN_SAT_PER_VB * explained('--sweep-fee-rate', () => integer(1, 100_000)(text));
}

function towerOptions({ name, wait }: TowerFlags): Pick<Tower, 'name' | 'waitMs'> {
  if (!/^[^\p{C}\s]([^\p{C}]{0,62}[^\p{C}\s])?$/u.test(name))
    throw new OperatorError('--name takes 1 to 64 printable characters, with no space at either end');
  return { name: name.normalize(), waitMs: explained('--wait', () => parseDuration(wait)) };
}

/** An empty database that was made for the occasion would call every state unguarded. */
function withOwnStore<Result>(settings: Settings, work: (db: Db) => Promise<Result>): Promise<Result> {
  if (!hasTower(settings)) {
    throw new OperatorError(
      `there is no tower in ${settings.networkDir}: check --datadir and --network. For one on another machine, see bartizan verify --help`,
    );
  }
  return unlessDamaged(
    withStore(settings, async ({ db }) => {
      await requireOwnDatabase(settings, (await readTowerRecord(db)).id);
      return work(db);
    }),
  );
}

function withTower<Result>(
  settings: Settings,
  options: Pick<Tower, 'name' | 'waitMs' | 'progress'>,
  work: (tower: Tower) => Promise<Result>,
): Promise<Result> {
  const { network, nodes } = settings;
  return withOwnStore(settings, (db) =>
    work({ ...options, db, network, estimateFeeRate: () => estimateFeeRate(nodes) }),
  );
}

function withNode<Result>(
  given: string,
  settings: Settings,
  work: (node: LndNode, progress: Progress) => Promise<Result>,
): Promise<Result> {
  const source = { given, likely: settings.network, log: createLogger(settings.log) };
  return withProgress((progress) => withLndNode(source, (node) => work(node, progress)));
}

async function readInput<Head extends { count: number }>(
  format: Format<Head>,
  path: string,
): Promise<HintFile<Head>> {
  if (path === STANDARD_INPUT && process.stdin.isTTY)
    throw new OperatorError(`pipe the ${format.noun} in, or name its file: see bartizan verify --help`);
  try {
    return await decodeHintFile(format, path === STANDARD_INPUT ? process.stdin : createReadStream(path));
  } catch (cause) {
    if (path === STANDARD_INPUT) throw cause;
    const reason = hasCode(cause, 'ENOENT') ? 'there is no such file' : messageOf(cause);
    const advice = format.tag === EXPORT.tag ? ". lnd's own database goes to `bartizan verify lnd`" : '';
    throw new OperatorError(`cannot read ${nameWithoutSecrets(path)}: ${reason}${advice}`, { cause });
  }
}

/** A reader that has left has said why. */
function writeOut(pieces: Iterable<string>): Promise<void> {
  return pipeline(pieces, process.stdout, { end: false }).catch((error: unknown) => {
    if (!hasCode(error, 'EPIPE')) throw error;
  });
}

function finish(report: NodeReport, flags: ReportFlags): void {
  (flags.json ? printJson : printNodeReport)(report);
  if (report.unguarded > 0) process.exitCode = EXIT_UNGUARDED;
}

async function runDirect(
  path: string,
  flags: TowerFlags & RateFlags & { allSignatures?: true },
  command: Command,
): Promise<void> {
  const [options, feeRate, settings] = [towerOptions(flags), feeRateOf(flags), await loadSettings(command)];
  const sampleSize = flags.allSignatures ? Infinity : SAMPLE_SIZE;
  const report = await withNode(path, settings, (node, progress) =>
    withTower(settings, { ...options, progress }, async (tower) =>
      verifyNode(node, tower, { sampleSize, feeRate, lostRates: await candidateRates(tower.db) }),
    ),
  );
  finish(report, flags);
}

async function runExport(path: string, flags: RateFlags & { out?: string }, command: Command): Promise<void> {
  const feeRate = feeRateOf(flags) ?? null;
  if (flags.out === undefined && process.stdout.isTTY)
    throw new OperatorError('pipe the export to the tower, or give --out FILE: see bartizan verify --help');
  // A slip of the hand must not overwrite one of lnd's files.
  if (flags.out !== undefined && existsSync(flags.out))
    throw new OperatorError(`${flags.out} exists already`);
  const hints = await withNode(path, await loadSettings(command), (node, progress) =>
    exportHints(node, feeRate, progress),
  );
  const pieces = encodeHintFile(EXPORT, hints);
  await (flags.out === undefined
    ? writeOut(pieces)
    : writeFile(flags.out, pieces, { flag: 'wx', mode: 0o600 }));
}

async function runAnswer(path: string, flags: TowerFlags, command: Command): Promise<void> {
  const [options, settings] = [towerOptions(flags), await loadSettings(command)];
  const hints = await readInput(EXPORT, path);
  const { totals, answer } = await withProgress((progress) =>
    withTower(settings, { ...options, progress }, (tower) => answerHints(hints, tower)),
  );
  if (totals.unguarded > 0) process.exitCode = EXIT_UNGUARDED;
  // The tower knows of no channel.
  if (flags.json) return printJson({ ...totals, channels: [] });
  printTotals(totals);
  if (process.stdout.isTTY) return;
  printLine();
  await writeOut(encodeHintFile(ANSWER, answer));
}

async function runReport(path: string, file: string, flags: ReportFlags, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  const answer = await readInput(ANSWER, file);
  const ofAnswer = { ...settings, network: answer.head.network };
  finish(await withNode(path, ofAnswer, (node, progress) => reportAnswer(node, answer, progress)), flags);
}

async function runForget(given: string, flags: ReportFlags, command: Command): Promise<void> {
  const name = given.normalize();
  if (!(await withOwnStore(await loadSettings(command), (db) => forgetVerification(db, name))))
    throw new OperatorError(`there is no result named ${JSON.stringify(name)}: bartizan status lists them`);
  if (flags.json) printJson({ forgotten: name });
  else printLine(`Forgot the result for ${name}.`);
}

const NODE_PATH = "lnd's channel.db or channel.sqlite, a folder above it, or lnd's postgres:// URL";
const HELP = `
Beside the tower:
  bartizan verify lnd ~/.lnd

On the node, with the tower elsewhere. This proves presence only, and the tower learns no channel:
  bartizan verify export ~/.lnd | ssh TOWER bartizan verify - | bartizan verify report ~/.lnd

Exit codes:
  0  nothing is unguarded
  1  the input or the settings are wrong, and nothing was verified
  ${EXIT_UNGUARDED}  a state is unguarded`;

const addTowerOptions = (command: Command): Command =>
  command
    .option('--name <NAME>', "the node's name in the status; give each node its own", 'lnd')
    .option('--wait <DURATION>', 'how long a backup may be on its way', '15s');

const addRateOption = (command: Command): Command =>
  command.option(
    '--sweep-fee-rate <SAT/VB>',
    "lnd's wtclient.sweep-fee-rate, which decides what is too small to back up",
  );

export function addVerifyCommands(program: Command): void {
  const verify = program
    .command('verify')
    .description('prove that every state that an lnd node has revoked is guarded')
    .addHelpText('afterAll', HELP)
    .hook('preAction', keepHeapSmall);

  addRateOption(addTowerOptions(addReport(verify, 'lnd', "check the node's database against this tower")))
    .argument('<path>', NODE_PATH)
    .option('--all-signatures', `build every penalty, also where there are more than ${SAMPLE_SIZE} states`)
    .action(runDirect);

  const exporting = verify
    .command('export')
    .description('on the node: print its hints, for a tower elsewhere');
  addRateOption(addSettingOptions(exporting, 'tool'))
    .argument('<path>', NODE_PATH)
    .option('--out <FILE>', 'write them to this new file')
    .action(runExport);

  const answering = verify
    .command('answer', { isDefault: true })
    .description('on the tower: say which hints of an export it holds. `verify FILE` is short for this')
    .option('--json', 'print the totals as JSON, and no answer');
  addTowerOptions(addSettingOptions(answering, 'tool'))
    .argument('[file]', 'the export, or - for standard input', STANDARD_INPUT)
    .action(runAnswer);

  addReport(verify, 'report', "on the node: turn the tower's answer into the table by channel")
    .argument('<path>', NODE_PATH)
    .argument('[file]', 'the answer, or - for standard input', STANDARD_INPUT)
    .action(runReport);

  addReport(verify, 'forget', 'take the result for a node that is gone out of the status')
    .argument('<name>', "the node's name")
    .action(runForget);
}
