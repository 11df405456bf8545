#!/usr/bin/env node
// The `bartizan` command.
import { homedir } from 'node:os';
import { Command } from 'commander';
import { WireError } from '../../wire/errors.js';
import { hasCode, messageOf, OperatorError } from '../common/errors.js';
import { explained } from '../common/file-faults.js';
import { printable } from '../common/text.js';
import { VERSION } from '../common/version.js';
import { withoutValues } from '../config/flags.js';
import { forgetClosedTerminals, keepDebuggerShut, outlastHangUps } from './signals.js';

// Loading every command takes most of a second, so a command that is named here loads only its own group.
const GROUPS: [names: string[], load: () => Promise<(program: Command) => void>][] = [
  [['serve'], async () => (await import('./commands/serve.js')).addServeCommand],
  [['info'], async () => (await import('./commands/info.js')).addInfoCommand],
  [
    ['status', 'page', 'nodes', 'sessions', 'breaches', 'invite', 'stop'],
    async () => (await import('./commands/operator.js')).addOperatorCommands,
  ],
  [['alerts'], async () => (await import('./commands/alerts.js')).addAlertCommands],
  [['rescan', 'gaps'], async () => (await import('./commands/watch.js')).addWatchCommands],
  [['teos'], async () => (await import('./commands/teos.js')).addTeosCommands],
  [
    ['import', 'key', 'backup', 'restore'],
    async () => (await import('./commands/migrate.js')).addMigrateCommands,
  ],
  [['scrub'], async () => (await import('./commands/scrub.js')).addScrubCommand],
  [['verify'], async () => (await import('./commands/verify.js')).addVerifyCommands],
  [['config'], async () => (await import('./commands/config.js')).addConfigCommands],
  [['client', 'check'], async () => (await import('./commands/client.js')).addClientCommands],
  [['demo'], async () => (await import('./commands/demo.js')).addDemoCommands],
];

/** A stack trace helps only with our own bugs. The system's and Postgres's errors carry a code. */
function explain(error: unknown): string {
  const isExpected =
    error instanceof OperatorError ||
    error instanceof WireError ||
    (error instanceof Error && 'code' in error);
  const text = !isExpected && error instanceof Error ? (error.stack ?? error.message) : messageOf(error);
  return text.split('\n').map(printable).join('\n');
}

/** A uid that has no name has no home either. Docker gives it this one. */
function ensureHome(): void {
  try {
    homedir();
  } catch {
    process.env.HOME = '/';
  }
}

// From the first moment: loading the tower takes a while.
if (process.argv[2] === 'serve') outlastHangUps(() => undefined);
await keepDebuggerShut();
forgetClosedTerminals();
ensureHome();

// A reader such as `head` may leave early, and a terminal may close.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (!hasCode(error, 'EPIPE', 'EIO')) throw error;
  });
}

const program = new Command('bartizan')
  .description('A Lightning Network watchtower for lnd and Eye of Satoshi clients')
  .version(VERSION)
  .configureOutput({ outputError: (message, write) => write(withoutValues(message)) });
const named = GROUPS.filter(([names]) => names.includes(process.argv[2] ?? ''));
for (const [, load] of named.length > 0 ? named : GROUPS) (await load())(program);

try {
  await program.parseAsync();
} catch (error) {
  process.stderr.write(`bartizan: ${explain(explained(error))}\n`);
  process.exitCode = 1;
}
