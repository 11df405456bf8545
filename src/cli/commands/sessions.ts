// `bartizan sessions`: lnd's sessions.
import type { Command } from 'commander';
import { createInterface } from 'node:readline';
import {
  formatAge,
  formatBytes,
  formatCount,
  formatFeeRate,
  formatRange,
  formatTime,
  plural,
  shortHex,
} from '../../common/format.js';
import { parsePage } from '../../admin/lookup.js';
import { findSession, formatFill, reportSessions, type SessionReport } from '../../admin/sessions.js';
import { OperatorError } from '../../common/errors.js';
import { loadSettings } from '../../config/load.js';
import { deleteSession } from '../../store/lnd/session-deletion.js';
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

const SESSION_ARGUMENT = ['<session>', 'its id, or its client key (8 or more hex digits)'] as const;

function remarks({ stuck, unguarded }: SessionReport): string {
  return [stuck && 'stuck', unguarded.length > 0 && 'has gaps'].filter(Boolean).join(', ');
}

function printSession(session: SessionReport): void {
  const { last_refusal: refusal, unguarded } = session;
  const gaps = unguarded.map((gap) => formatRange(gap.first_seq, gap.last_seq)).join(', ');
  printTable([
    ['Session', session.id],
    ['Client key', session.client_key],
    ['Invite', session.invite],
    ['Type', session.adopted ? 'adopted: its type and fee rate are found at a breach' : session.type],
    ['Fee rate', formatFeeRate(session.sweep_fee_rate)],
    ['Fill', formatFill(session)],
    ['Stored', `${plural(session.updates, 'update')}, ${formatBytes(session.bytes)}`],
    ['Created', formatTime(session.created_at)],
    ['Last used', formatTime(session.last_used_at)],
    ['Last refusal', refusal ? `${refusal.code} ${refusal.meaning}, ${formatTime(refusal.at)}` : 'none'],
    ['Stuck', session.stuck ? 'yes: the client is ahead of the tower; see serve --heal' : 'no'],
    ['Unguarded', gaps ? `sequence numbers ${gaps}` : 'none'],
  ]);
}

async function list(
  flags: ReportFlags & PagingFlags & { invite?: string; adopted?: true },
  command: Command,
): Promise<void> {
  const page = parsePage(flags);
  const filter = { invite: flags.invite, adopted: flags.adopted };
  const report = await withStore(await loadSettings(command), ({ db }) => reportSessions(db, page, filter));
  if (flags.json) return printJson(report);
  if (report.sessions.length === 0) return printLine('No sessions.');
  printTable(
    report.sessions.map((session) => [
      session.id,
      shortHex(session.client_key),
      session.invite,
      session.type,
      formatFeeRate(session.sweep_fee_rate),
      formatFill(session),
      session.created_at.slice(0, 10),
      formatAge(session.last_used_at),
      session.last_refusal && `${session.last_refusal.code}, ${formatAge(session.last_refusal.at)}`,
      remarks(session),
    ]),
    ['ID', 'CLIENT KEY', 'INVITE', 'TYPE', 'FEE RATE', 'FILL', 'CREATED', 'LAST USED', 'LAST REFUSAL', ''],
  );
  printNextPage(report.next);
}

async function show(name: string, flags: ReportFlags, command: Command): Promise<void> {
  const session = await withStore(await loadSettings(command), ({ db }) => findSession(db, name));
  (flags.json ? printJson : printSession)(session);
}

/** The end of the input counts as no. */
async function confirm(question: string): Promise<boolean> {
  process.stderr.write(`${question} [y/N] `);
  const lines = createInterface({ input: process.stdin });
  const answer = await lines[Symbol.asyncIterator]().next();
  lines.close();
  if (!process.stdin.isTTY) process.stderr.write('\n');
  return !answer.done && /^y(es)?$/i.test(answer.value.trim());
}

async function remove(name: string, flags: ReportFlags & { yes?: true }, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  // The store is let go before asking: an open question must not keep a tower from starting.
  const session = await withStore(settings, ({ db }) => findSession(db, name));
  if (!flags.json) printSession(session);
  const question =
    `\nThe ${plural(session.updates, 'state')} backed up in session ${session.id} would no longer be guarded, ` +
    'and lnd never sends a backup twice.\nAn idle session may still guard an open channel. Delete it?';
  if (!flags.yes && !(await confirm(question))) {
    throw new OperatorError('nothing was deleted: answer yes, or give --yes');
  }
  const deleted = await withStore(settings, ({ db }) => deleteSession(db, session.id));
  if (!deleted) throw new OperatorError(`session ${session.id} was deleted meanwhile`);
  if (flags.json) return printJson({ id: session.id, client_key: session.client_key, ...deleted });
  printLine(
    `Deleted session ${session.id}: ${formatCount(deleted.updates)} updates, ${formatBytes(deleted.bytes)}.`,
  );
}

export function addSessionCommands(program: Command): void {
  const sessions = program.command('sessions').description("list, show and delete lnd clients' sessions");
  addPaging(addList(sessions, 'list sessions, newest first'))
    .option('--invite <name>', 'only those made under this invite')
    .option('--adopted', 'only those that healing adopted')
    .action(list);
  addReport(sessions, 'show', 'show one session, with any unguarded sequence numbers')
    .argument(...SESSION_ARGUMENT)
    .action(show);
  addReport(sessions, 'delete', 'show what a session holds, ask, and delete it with its backups')
    .argument(...SESSION_ARGUMENT)
    .option('-y, --yes', 'do not ask')
    .action(remove);
}
