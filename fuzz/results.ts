// The table of results in README.md.
import type { Failure, Tally } from './campaign.js';

const count = (value: number): string => value.toLocaleString('en-US');
const percent = (share: number): string => `${Math.ceil(100 * share)}%`;

const COLUMNS: Record<string, (tally: Tally) => string> = {
  Runs: ({ runs }) => count(runs),
  Accepted: ({ accepted }) => count(accepted),
  'CPU seconds': ({ cpuSeconds }) => count(cpuSeconds),
  'Branches from the seeds': ({ seedEdges }) => count(seedEdges),
  'Branches at the end': ({ edges }) => count(edges),
  'Largest accepted, bytes': ({ largestAccepted }) => count(largestAccepted),
  Time: ({ shares }) => percent(shares.time),
  Memory: ({ shares }) => percent(shares.memory),
};

const row = (cells: string[]): string => `| ${cells.join(' | ')} |`;

export function resultsTable(results: [name: string, result: Tally | Failure][]): string {
  const cells = Object.values(COLUMNS);
  return [
    row(['Target', ...Object.keys(COLUMNS)]),
    `|---|${'--:|'.repeat(cells.length)}`,
    ...results.map(([name, result]) =>
      row([`\`${name}\``, ...cells.map((cell) => ('report' in result ? 'FAILED' : cell(result)))]),
    ),
  ].join('\n');
}
