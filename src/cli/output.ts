// What commands print: tables for people, JSON for scripts.
import Table from 'cli-table3';
import { printable } from '../common/text.js';

type Cell = string | number | null | undefined;

const NO_BORDERS = Object.fromEntries(
  ['top', 'bottom', 'left', 'right', 'mid']
    .flatMap((side) => [side, `${side}-left`, `${side}-mid`, `${side}-right`])
    .map((name) => [name, '']),
);

export function printLine(text = ''): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, null, 2)}\n`);
}

/** Aligned columns. Leave `head` out for a list of labels and values. */
export function printTable(rows: Cell[][], head: string[] = []): void {
  const table = new Table({
    head,
    chars: { ...NO_BORDERS, middle: '  ' },
    style: { head: [], border: [], 'padding-left': 0, 'padding-right': 0 },
  });
  for (const row of rows) table.push(row.map((cell) => printable(String(cell ?? '-'))));
  for (const line of table.toString().split('\n')) printLine(line.trimEnd());
}
