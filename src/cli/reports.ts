// The options that the operator's commands share.
import type { Command, CommandOptions } from 'commander';
import { DEFAULT_PAGE_SIZE } from '../admin/lookup.js';
import { addSettingOptions } from '../config/load.js';
import { printLine } from './output.js';

export interface ReportFlags {
  json?: true;
}

export interface PagingFlags {
  limit?: string;
  after?: string;
}

export function addReport(
  parent: Command,
  name: string,
  description: string,
  options?: CommandOptions,
): Command {
  return addSettingOptions(
    parent.command(name, options).description(description).option('--json', 'print JSON'),
    'tool',
  );
}

/** The subcommand that also runs when none is named. A misspelt one must not pass for its argument. */
export function addList(parent: Command, description: string, name = 'list'): Command {
  parent.hook('preSubcommand', ({ args: [first], commands }) => {
    const isKnown = commands.some((each) => [each.name(), ...each.aliases()].includes(first ?? ''));
    if (first === undefined || first.startsWith('-') || isKnown) return;
    parent.error(`error: unknown command '${first}': use ${commands.map((each) => each.name()).join(', ')}`);
  });
  return addReport(parent, name, description, { isDefault: true });
}

export function addPaging(command: Command): Command {
  return command
    .option('--limit <count>', `rows on a page (default: ${DEFAULT_PAGE_SIZE})`)
    .option('--after <id>', 'go on after the row with this id');
}

export function printNextPage(next: number | null): void {
  if (next === null) return;
  printLine();
  printLine(`There are more: add --after ${next}`);
}
