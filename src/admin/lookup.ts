// Paging, and the errors of looking something up, shared by the API and the commands.
import { OperatorError } from '../common/errors.js';
import type { Page } from '../store/db/page.js';

export const DEFAULT_PAGE_SIZE = 50;
const LARGEST_PAGE = 1000;

export class LookupError extends OperatorError {
  constructor(
    readonly status: 400 | 404,
    message: string,
  ) {
    super(message);
  }
}

function wholeNumber(name: string, text: string, largest: number): number {
  if (!/^[1-9]\d*$/.test(text) || Number(text) > largest) {
    throw new LookupError(
      400,
      `${name} must be a whole number from 1 to ${largest}, not ${JSON.stringify(text)}`,
    );
  }
  return Number(text);
}

export function parsePage({ limit, after }: { limit?: string; after?: string }): Page {
  return {
    limit: limit === undefined ? DEFAULT_PAGE_SIZE : wholeNumber('limit', limit, LARGEST_PAGE),
    after: after === undefined ? undefined : wholeNumber('after', after, Number.MAX_SAFE_INTEGER),
  };
}

/** `next` is the `after` of the following page, or null on the last. */
export async function readPage<Row extends { id: number }>(
  page: Page,
  list: (page: Page) => Promise<Row[]>,
): Promise<{ rows: Row[]; next: number | null }> {
  const found = await list({ ...page, limit: page.limit + 1 });
  const rows = found.slice(0, page.limit);
  return { rows, next: found.length > page.limit ? (rows.at(-1)?.id ?? null) : null };
}

export function isId(name: string): boolean {
  return /^[1-9]\d{0,14}$/.test(name);
}

export function onlyMatch<Row extends { id: number }>(kind: string, name: string, rows: Row[]): Row {
  const [row] = rows;
  if (!row) throw new LookupError(404, `there is no ${kind} ${name}`);
  if (rows.length === 1) return row;
  const ids = rows.map(({ id }) => id).join(', ');
  throw new LookupError(400, `more than one ${kind} matches ${name}: give an id, such as ${ids}`);
}

export function parseSwitch(name: string, text: string | undefined): boolean | undefined {
  if (text === undefined) return undefined;
  if (text === 'true' || text === 'false') return text === 'true';
  throw new LookupError(400, `${name} must be true or false, not ${JSON.stringify(text)}`);
}
