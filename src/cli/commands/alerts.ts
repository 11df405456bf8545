// `bartizan alerts`: try the channels, and see what they were sent.
import type { Command } from 'commander';
import { secretKeeper } from '../../admin/alerts/channels.js';
import { reportAlerts, type AlertReport } from '../../admin/alerts/reports.js';
import { standardSecret } from '../../admin/alerts/webhook.js';
import { parsePage } from '../../admin/lookup.js';
import { OperatorError } from '../../common/errors.js';
import { formatAge, plural } from '../../common/format.js';
import { loadSettings } from '../../config/load.js';
import { findSettings, pick, readGuests, tryChannels } from '../alert-trial.js';
import { printJson, printLine, printTable } from '../output.js';
import {
  addList,
  addPaging,
  addReport,
  printNextPage,
  type PagingFlags,
  type ReportFlags,
} from '../reports.js';
import { hasTower, withStore } from '../store.js';

async function test(name: string | undefined, flags: ReportFlags, command: Command): Promise<void> {
  const outcome = await tryChannels(await loadSettings(command), name);
  if (!outcome.ok) process.exitCode = 1;
  if (flags.json) return printJson(outcome);
  const rows = outcome.channels.map(({ channel, guest, kind, ok, answer }) => [
    guest === null ? channel : `${guest} (${kind})`,
    ok ? 'ok' : 'failed',
    answer,
  ]);
  if (rows.length > 0) printTable(rows, ['CHANNEL', 'RESULT', 'ANSWER']);
  for (const note of outcome.notes) printLine(`Note: ${note}.`);
}

function describeState({ state, attempts, last_error }: AlertReport): string {
  return last_error === null ? state : `${state}: ${last_error}, ${plural(attempts, 'try', 'tries')}`;
}

async function list(flags: ReportFlags & PagingFlags & { waiting?: true }, command: Command): Promise<void> {
  const page = parsePage(flags);
  const report = await withStore(await loadSettings(command), ({ db }) =>
    reportAlerts(db, page, flags.waiting === true),
  );
  if (flags.json) return printJson(report);
  if (report.alerts.length === 0) return printLine(flags.waiting ? 'No alert waits.' : 'No alerts.');
  printTable(
    report.alerts.map((alert) => [
      alert.id,
      formatAge(alert.created_at),
      alert.guest ?? alert.channel,
      alert.type,
      describeState(alert),
      alert.title ?? alert.message,
    ]),
    ['ID', 'RAISED', 'TO', 'TYPE', 'STATE', 'ABOUT'],
  );
  if (report.waiting > 0) {
    printLine();
    printLine(
      `${plural(report.waiting, 'alert waits', 'alerts wait')}, for a running tower and a channel that answers.`,
    );
  }
  printNextPage(report.next);
}

async function secret(name: string | undefined, flags: ReportFlags, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  if (!hasTower(settings))
    throw new OperatorError(`no tower has run on ${settings.networkDir}: check --network and --datadir`);
  const { alerts } = await findSettings(settings);
  const channel =
    name === undefined
      ? 'webhook'
      : pick(await withStore(settings, ({ db }) => readGuests(db, alerts)), name).id;
  const text = await secretKeeper(alerts.webhookSecret, settings.networkDir)(channel);
  if (flags.json) return printJson({ secret: text, standard_secret: standardSecret(text) });
  printTable([
    ['X-Bartizan-Signature', text],
    ['Standard Webhooks', standardSecret(text)],
  ]);
}

export function addAlertCommands(program: Command): void {
  const alerts = program
    .command('alerts')
    .description('test the alert channels, and list what they were sent');
  addPaging(addList(alerts, 'list what went out and what waits, newest first'))
    .option('--waiting', 'only those that have not been delivered')
    .action(list);
  addReport(alerts, 'test', 'send a test through every channel, and say what each answered')
    .argument('[channel]', "only this one: webhook, ntfy, or a guest's name")
    .addHelpText('after', '\nIt exits with 1 if a channel fails, or if there is none.')
    .action(test);
  addReport(alerts, 'secret', "print the secret that signs a webhook's alerts")
    .argument('[guest]', "a guest's name, for the secret of that guest's own address")
    .action(secret);
}
