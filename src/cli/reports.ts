// The options that the operator's commands share.
import type { Command } from 'commander';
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

export function addReport(parent: Command, name: string, description: string): Command {
  return addSettingOptions(
    parent.command(name).description(description).option('--json', 'print JSON'),
    'tool',
  );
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
