// `bartizan status`: am I protected right now? It answers also when the tower or its database does not.
import type { Command } from 'commander';
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { formatAge, formatBytes, formatRange, formatTime, plural, shortHex } from '../../common/format.js';
import { describeAlerts } from '../../admin/alert-state.js';
import { describeDisk, readDiskSpace } from '../../admin/disk.js';
import { databaseProblem, healthCheck, judge, problem, type Problem } from '../../admin/health.js';
import { causesOf } from '../../admin/node-words.js';
import { describeScrub } from '../../admin/scrub.js';
import { loadAdminToken } from '../../admin/secrets.js';
import {
  describeStanding,
  explainSource,
  explainStuck,
  formatHeight,
  statusOf,
  statusReader,
  verdictOf,
  victimsOf,
  type Status,
} from '../../admin/status.js';
import { describeVerification, NEVER_VERIFIED } from '../../admin/verifications.js';
import { dialable } from '../../common/address.js';
import { hasCode, messageOf } from '../../common/errors.js';
import { explained } from '../../common/file-faults.js';
import { loadSettings } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { readNote } from '../../datadir/database-note.js';
import { requireExpectedKey } from '../../datadir/guard.js';
import { askTower, type RunningTower } from '../../datadir/lock.js';
import { printJson, printLine, printTable } from '../output.js';
import { addReport, type ReportFlags } from '../reports.js';
import { hasTower, withStore } from '../store.js';
import { printBreaches } from './breaches.js';
import { printNodes } from './nodes.js';

type Report = Status & { running: boolean; pid: number | null };

const NOT_READY = 2;
const NOT_RUNNING = 3;
const PATIENCE_MS = 15_000;

/** Only the running process knows its own troubles. */
async function fetchStatus({ adminAddress }: RunningTower, networkDir: string): Promise<Status> {
  const request = get({
    ...dialable(adminAddress),
    path: '/v1/status',
    headers: { authorization: `Bearer ${await loadAdminToken(networkDir)}` },
    agent: false,
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const body = await json(response);
  if (response.statusCode !== 200) throw new Error(`HTTP ${response.statusCode} ${JSON.stringify(body)}`);
  return body as Status;
}

/** The tower may have been started without --expect-pubkey, while its disk was not mounted. */
function doubtKey({ expectedKey }: Settings, { info }: RunningTower, { problems }: Status): Partial<Status> {
  if (expectedKey === undefined || info.pubkey === expectedKey) return {};
  const message = 'the running tower has another key than --expect-pubkey names: stop it, and mount its disk';
  return { ready: false, problems: [problem('other-key', 'critical', message), ...problems] };
}

async function stoppedStatus(settings: Settings): Promise<Status> {
  const { network, networkDir, database } = settings;
  const stopped = (message: string): Problem => problem('not-running', 'critical', message);
  try {
    await requireExpectedKey(settings);
  } catch (error) {
    return statusOf(network, judge([stopped(messageOf(explained(error)))]));
  }
  if (!hasTower(settings)) {
    return statusOf(
      network,
      judge([stopped(`no tower has run on ${networkDir}: check --network and --datadir`)]),
    );
  }
  const status = await withStore(settings, ({ db }) => statusReader(db, network, healthCheck(db))()).catch(
    (error: unknown) => statusOf(network, judge([databaseProblem(explained(error))])),
  );
  return {
    ...status,
    ready: false,
    disk: await readDiskSpace(networkDir, database.url === undefined),
    restored: status.backups && ((await readNote(networkDir))?.restored ?? null),
    problems: [stopped(`no tower is running on ${networkDir}`), ...status.problems],
  };
}

async function readReport(settings: Settings): Promise<Report> {
  let tower: RunningTower | undefined;
  try {
    tower = await askTower(settings.networkDir, 'info');
    if (tower) {
      const status = await fetchStatus(tower, settings.networkDir);
      return { running: true, pid: tower.pid, ...status, ...doubtKey(settings, tower, status) };
    }
  } catch (error) {
    // A directory that is closed to this account says nothing of its tower.
    if (hasCode(error, 'EACCES')) throw error;
    const silent = problem('not-answering', 'critical', `cannot ask the tower: ${messageOf(error)}`);
    return { running: true, pid: tower?.pid ?? null, ...statusOf(settings.network, judge([silent])) };
  }
  return { running: false, pid: null, ...(await stoppedStatus(settings)) };
}

function* facts(report: Report): Generator<string[]> {
  const { running, pid, network, watching, watch, backups, breaches, healing, scrub, verifications } = report;
  yield [
    'Tower',
    `${running ? 'running' : 'not running'}${pid === null ? '' : ` (pid ${pid})`}, on ${network}`,
  ];
  if (report.version) yield ['Version', report.version];
  yield* describeStanding(report);
  if (watch) {
    yield ['Watching', watching ? 'yes' : 'no'];
    yield [
      'Scanned height',
      `${formatHeight(watch.scanned_height)} (the node's: ${formatHeight(watch.node_height)})`,
    ];
    // What a stopped tower last knew of them is no longer true.
    for (const source of watch.state === 'no-watcher' ? [] : watch.nodes) {
      yield ['Bitcoin', `${source.name}: ${explainSource(source, report) ?? source.state}`];
      for (const { address, fault } of source.peers ?? []) yield ['', `${address}: ${fault ?? 'connected'}`];
    }
    for (const { next_height: next, last_height: last, error } of watch.rescans) {
      const range = next === null || last === null ? 'queued' : `blocks ${formatRange(next, last)} to go`;
      yield ['Rescan', error === null ? range : `${range}: ${error}`];
    }
  }
  if (scrub) yield ['Last scrub', `${formatTime(scrub.last_scrub_at)}: ${describeScrub(scrub)}`];
  for (const each of verifications ?? [])
    yield ['Last verified', `${formatTime(each.verified_at)}: ${describeVerification(each)}`];
  if (verifications?.length === 0 && backups?.lnd.updates)
    yield ['Last verified', `never: ${NEVER_VERIFIED}`];
  if (report.alerts) yield ['Alerts', describeAlerts(report.alerts)];
  if (!backups || !breaches || !healing) return;
  const { lnd, teos } = backups;
  yield ['lnd', `${plural(lnd.sessions, 'session')}, ${plural(lnd.updates, 'update')}`];
  yield ['teos', `${plural(teos.users, 'user')}, ${plural(teos.appointments, 'appointment')}`];
  yield ['Stored', formatBytes(backups.bytes)];
  if (report.disk) yield ['Free disk', `${formatBytes(report.disk.free_bytes)} ${describeDisk(report.disk)}`];
  yield ['Last backup', formatTime(backups.last_backup_at)];
  yield ['Open breaches', String(breaches.open)];
  if (healing.stuck_sessions > 0) yield ['Stuck', plural(healing.stuck_sessions, 'session')];
  for (const stuck of healing.latest_stuck)
    yield ['', `${shortHex(stuck.client_key)}: ${explainStuck(stuck)}`];
  if (healing.adopted_sessions > 0) {
    yield ['Adopted', `${plural(healing.adopted_sessions, 'session')}: see bartizan sessions list --adopted`];
  }
  if (healing.unguarded_updates > 0)
    yield ['Unguarded', `${plural(healing.unguarded_updates, 'state')}, lost or stepped over by healing`];
  for (const gap of healing.latest_gaps) {
    yield ['', `session ${gap.session}: sequence numbers ${formatRange(gap.first_seq, gap.last_seq)}`];
  }
}

function printReport(report: Report): void {
  printLine(verdictOf(report).headline);
  for (const { name } of victimsOf(report)) printLine(`  urgent: ${name}: bring this node online`);
  for (const { severity, who, words, since } of causesOf(report.problems, report.nodes)) {
    const began = since === null ? '' : ` (began ${formatAge(since)})`;
    printLine(`  ${severity}: ${who === undefined ? '' : `${who}: `}${words}${began}`);
  }
  printLine();
  printTable([...facts(report)]);
  if (report.nodes) {
    printLine();
    printNodes({ nodes: report.nodes, unlisted_nodes: report.unlisted_nodes ?? 0 });
  }
  if (!report.breaches?.open) return;
  printLine();
  printBreaches(report.breaches.most_urgent);
}

async function status(flags: ReportFlags, command: Command): Promise<void> {
  const report = await readReport(await loadSettings(command));
  (flags.json ? printJson : printReport)(report);
  if (!report.ready) process.exitCode = report.running ? NOT_READY : NOT_RUNNING;
}

const EXIT_CODES = `
Exit codes:
  0  the tower is watching and storing, perhaps with warnings
  1  the command or its settings are wrong
  ${NOT_READY}  the tower runs, but is not ready
  ${NOT_RUNNING}  no tower runs on the data directory`;

export function addStatusCommand(program: Command): void {
  addReport(program, 'status', 'say whether the tower is protecting you, and what it holds')
    .addHelpText('after', EXIT_CODES)
    .action(status);
}
