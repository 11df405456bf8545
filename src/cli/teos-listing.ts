// Prints the lists of `bartizan teos`: a page as a table, or JSON that is whole unless a limit is given.
import { once } from 'node:events';
import { parsePage } from '../admin/lookup.js';
import { printLine, printTable } from './output.js';
import type { PagingFlags, ReportFlags } from './reports.js';

export interface Listing<Row> {
  /** The JSON field. */
  name: string;
  /** Printed in place of an empty table. */
  none: string;
  head: string[];
  read(limit: number, after: string | undefined): Promise<Row[]>;
  /** What `--after` takes to go on from this row. */
  cursorOf(row: Row): string;
  cells(row: Row): (string | number)[];
  json(row: Row): unknown;
}

const ROWS_PER_READ = 200;

async function write(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

async function readPage<Row>(
  listing: Listing<Row>,
  limit: number,
  after: string | undefined,
): Promise<{ rows: Row[]; next: string | undefined }> {
  const found = await listing.read(limit + 1, after);
  const last = found.length > limit ? found[limit - 1] : undefined;
  return { rows: found.slice(0, limit), next: last && listing.cursorOf(last) };
}

export async function printListing<Row>(
  listing: Listing<Row>,
  flags: ReportFlags & PagingFlags,
): Promise<void> {
  const isWhole = flags.json && flags.limit === undefined;
  const limit = isWhole ? ROWS_PER_READ : parsePage({ limit: flags.limit }).limit;
  let page = await readPage(listing, limit, flags.after);
  if (!flags.json) {
    if (page.rows.length === 0) return printLine(listing.none);
    printTable(
      page.rows.map((row) => listing.cells(row)),
      listing.head,
    );
    if (page.next === undefined) return;
    printLine();
    return printLine(`There are more: add --after ${page.next}`);
  }
  // Written as it is read, since there may be millions of rows.
  await write(`{\n  "${listing.name}": [`);
  for (let separator = ''; ; page = await readPage(listing, limit, page.next)) {
    for (const row of page.rows) {
      await write(`${separator}\n    ${JSON.stringify(listing.json(row))}`);
      separator = ',';
    }
    if (!isWhole || page.next === undefined) break;
  }
  await write(`\n  ],\n  "next": ${JSON.stringify(page.next ?? null)}\n}\n`);
}
