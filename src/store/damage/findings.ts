// What a check of a table's files can find.
import { LAST_PAGE, type Unreadable } from './page-walk.js';

export interface Finding {
  /**
   * - `unreadable`: pages or rows that Postgres refuses.
   * - `vanished`: rows that an index knows and the table lacks, as after a page was zeroed or the file cut.
   * - `index`: it is unreadable or missing, or lacks rows. `closed` is the same, when Postgres cannot open it.
   * - `cut`: Postgres remembers pages past the end of the file, and so refuses to add to it.
   * - `counter`: the table's sequence, which numbers new rows.
   */
  kind: 'unreadable' | 'vanished' | 'index' | 'closed' | 'cut' | 'counter';
  table: string;
  /** The table, index or sequence. */
  relation: string;
  message: string;
}

/** Both ends are included. */
export type Span = [first: number, last: number];

const MOST_NAMED = 20;

export function formatSpans(spans: Span[]): string {
  const named = spans
    .slice(0, MOST_NAMED)
    .map(([first, last]) => (first === last ? first : `${first} to ${last}`));
  return named.join(', ') + (spans.length > MOST_NAMED ? ' and more' : '');
}

export const hasLostRows = ({ kind }: Finding): boolean => kind === 'unreadable' || kind === 'vanished';

export function unreadableFinding(table: string, fault: string): Finding {
  return { kind: 'unreadable', table, relation: table, message: `table ${table}: ${fault}` };
}

export function findingsOfPlaces(table: string, places: Unreadable[]): Finding[] {
  const [first] = places;
  if (!first) return [];
  const spans = places.flatMap(({ firstPage, lastPage, slot }): Span[] =>
    slot === undefined ? [[firstPage, lastPage]] : [],
  );
  const rows = places.length - spans.length;
  const parts = [
    ...(spans.length > 0 ? [first.lastPage === LAST_PAGE ? 'its file' : `page ${formatSpans(spans)}`] : []),
    ...(rows > 0 ? [`the values of ${rows} of its rows`] : []),
  ];
  return [unreadableFinding(table, `${parts.join(' and ')} cannot be read (${first.cause})`)];
}

export function indexFinding(table: string, index: string, cause: string): Finding {
  return {
    kind: 'index',
    table,
    relation: index,
    message: `index ${index} of ${table} is damaged (${cause})`,
  };
}

export function closedFinding(table: string, index: string, cause: string): Finding {
  const message = `index ${index} cannot be opened, and until it is rebuilt neither can table ${table} (${cause})`;
  return { kind: 'closed', table, relation: index, message };
}

export function vanishedFinding(table: string, sign: string): Finding {
  return { kind: 'vanished', table, relation: table, message: `table ${table} has lost rows (${sign})` };
}

export function cutFinding(table: string, sign: string): Finding {
  return {
    kind: 'cut',
    table,
    relation: table,
    message: `the file of table ${table} was cut short (${sign})`,
  };
}
