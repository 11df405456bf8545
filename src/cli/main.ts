#!/usr/bin/env node
// The `bartizan` command.
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { WireError } from '../../wire/errors.js';
import { hasCode, messageOf, OperatorError } from '../common/errors.js';
import { printable } from '../common/text.js';
import { withoutValues } from '../config/flags.js';
import { addClientCommands } from './commands/client.js';
import { addConfigCommands } from './commands/config.js';
import { addDemoCommands } from './commands/demo.js';
import { addInfoCommand } from './commands/info.js';
import { addMigrateCommands } from './commands/migrate.js';
import { addOperatorCommands } from './commands/operator.js';
import { addServeCommand } from './commands/serve.js';
import { addTeosCommands } from './commands/teos.js';
import { addWatchCommands } from './commands/watch.js';

/** A stack trace helps only with our own bugs. The system's and Postgres's errors carry a code. */
function explain(error: unknown): string {
  const isExpected =
    error instanceof OperatorError ||
    error instanceof WireError ||
    (error instanceof Error && 'code' in error);
  const text = !isExpected && error instanceof Error ? (error.stack ?? error.message) : messageOf(error);
  return text.split('\n').map(printable).join('\n');
}

// A reader such as `head` may leave early.
process.stdout.on('error', (error) => {
  if (!hasCode(error, 'EPIPE')) throw error;
});

const { version } = createRequire(import.meta.url)('bartizan/package.json') as { version: string };
const program = new Command('bartizan')
  .description('A Lightning Network watchtower for lnd and Eye of Satoshi clients')
  .version(version)
  .configureOutput({ outputError: (message, write) => write(withoutValues(message)) });
for (const add of [
  addServeCommand,
  addInfoCommand,
  addOperatorCommands,
  addWatchCommands,
  addTeosCommands,
  addMigrateCommands,
  addConfigCommands,
  addClientCommands,
  addDemoCommands,
]) {
  add(program);
}

try {
  await program.parseAsync();
} catch (error) {
  process.stderr.write(`bartizan: ${explain(error)}\n`);
  process.exitCode = 1;
}
