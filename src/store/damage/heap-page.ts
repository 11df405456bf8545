// Takes rows out of the bytes of a damaged heap page. Postgres could be told to ignore the checksum, but it
// would then write the page back with a new one, and the damage would pass for sound.

export interface Column {
  name: string;
  type: string;
  isNullable: boolean;
}

/** A large value, which lies in the table's TOAST relation under this id. */
interface StoredApart {
  chunkId: number;
}

/** Each value is text that Postgres takes for its column's type. */
export type PageRow = Record<string, string | null | StoredApart>;

const PAGE_HEADER = 24;
const ROW_HEADER = 24;
const MOST_ROWS = 291;
const ALIGNMENT = 8;
// A row's header: where its fields are, and its flags.
const [XMAX, COLUMN_COUNT, FLAGS, DATA_OFFSET, NULL_BITS] = [4, 18, 20, 22, 23];
const [HAS_NULLS, XMAX_ONLY_LOCKS, XMAX_INVALID] = [0x0001, 0x0080, 0x0800];
const APART_SIZE = 18;
const POSTGRES_EPOCH_MS = Date.UTC(2000, 0, 1);

const align = (offset: number, to: number): number => Math.ceil(offset / to) * to;

function readTime(bytes: Buffer): string {
  const time = new Date(POSTGRES_EPOCH_MS + Number(bytes.readBigInt64LE() / 1000n));
  return (time.getUTCFullYear() > 1970 && time.getUTCFullYear() < 9999 ? time : new Date(0)).toISOString();
}

const FIXED: Record<string, [size: number, read: (bytes: Buffer) => string]> = {
  int4: [4, (bytes) => String(bytes.readInt32LE())],
  int8: [8, (bytes) => String(bytes.readBigInt64LE())],
  timestamptz: [8, readTime],
};

const VARIABLE: Record<string, (bytes: Buffer) => string> = {
  bytea: (bytes) => `\\x${bytes.toString('hex')}`,
  text: (bytes) => bytes.toString().replaceAll('\0', '?'),
};

export const canDecode = ({ type }: Column): boolean => type in FIXED || type in VARIABLE;

/** Undefined if it runs off the page, or is compressed, which encrypted bytes never are. */
function readValue(page: Buffer, at: number, type: string): [PageRow[string], end: number] | undefined {
  const cut = (start: number, end: number, read: (bytes: Buffer) => string): [string, number] | undefined =>
    start <= end && end <= page.length ? [read(page.subarray(start, end)), end] : undefined;
  const fixed = FIXED[type];
  if (fixed) return cut(align(at, fixed[0]), align(at, fixed[0]) + fixed[0], fixed[1]);

  const [read, first] = [VARIABLE[type], page[at]];
  if (!read || first === undefined) return undefined;
  if (first === 1) {
    if (at + APART_SIZE > page.length) return undefined;
    return [{ chunkId: page.readUInt32LE(at + 10) }, at + APART_SIZE];
  }
  if (first & 1) return cut(at + 1, at + (first >> 1), read);
  const start = align(at, 4);
  if (start + 4 > page.length || page.readUInt8(start) & 3) return undefined;
  return cut(start + 4, start + (page.readUInt32LE(start) >>> 2), read);
}

function readRow(page: Buffer, start: number, columns: Column[]): PageRow | undefined {
  const hasNulls = (page.readUInt16LE(start + FLAGS) & HAS_NULLS) !== 0;
  const row: PageRow = {};
  let at = start + ROW_HEADER;
  for (const [index, { name, type, isNullable }] of columns.entries()) {
    const isNull = isNullable && hasNulls && !(page.readUInt8(start + NULL_BITS) & (1 << index));
    const value = isNull ? ([null, at] as const) : readValue(page, at, type);
    if (!value) return undefined;
    [row[name], at] = value;
  }
  return row;
}

/** A row that was never deleted has two signs of it, so one flipped bit cannot hide it. */
function isDeleted(page: Buffer, start: number): boolean {
  return (
    page.readUInt32LE(start + XMAX) !== 0 &&
    (page.readUInt16LE(start + FLAGS) & (XMAX_INVALID | XMAX_ONLY_LOCKS)) === 0
  );
}

/**
 * For tables of at most eight columns. Any part of the page may be the damaged one, so a row is taken to
 * start wherever two of three signs agree: a pointer to it, its count of columns, and its header's size.
 */
export function rowsOfPage(page: Buffer, columns: Column[]): PageRow[] {
  const pointed = new Set<number>();
  for (let at = PAGE_HEADER; at < PAGE_HEADER + 4 * MOST_ROWS && at + 4 <= page.length; at += 4)
    pointed.add(page.readUInt16LE(at) & 0x7fff);
  const rows: PageRow[] = [];
  for (let start = PAGE_HEADER; start + ROW_HEADER <= page.length; start += ALIGNMENT) {
    const signs = [
      pointed.has(start),
      (page.readUInt16LE(start + COLUMN_COUNT) & 0x7ff) === columns.length,
      page.readUInt8(start + DATA_OFFSET) === ROW_HEADER,
    ];
    if (signs.filter(Boolean).length < 2 || isDeleted(page, start)) continue;
    const row = readRow(page, start, columns);
    if (row) rows.push(row);
  }
  return rows;
}
