// The B-trees of a SQLite file, in which tables and indexes keep their records. Nothing in the file is trusted.
import { LRUCache } from 'lru-cache';
import { MAX_DEPTH } from './buckets.js';
import { damaged } from './source-error.js';
import { HEADER_SIZE, type SqlitePages } from './sqlite-pages.js';

/** Text comes as its bytes. */
export type Field = Buffer | number | null;

export interface Cell {
  /** 0 in an index, whose records end with their row's id. */
  rowId: number;
  /** Of the record. */
  size: number;
  /** The page, and where the record starts in it. */
  bytes: Buffer;
  at: number;
  isIndex: boolean;
}

interface Node {
  bytes: Buffer;
  header: number;
  pointers: number;
  count: number;
  isLeaf: boolean;
  isIndex: boolean;
}

interface Cursor {
  bytes: Buffer;
  at: number;
}

const [INDEX_BRANCH, TABLE_BRANCH, LEAF] = [2, 5, 8];
const BRANCH_BYTES = 2 ** 23;
const INTEGER_SIZES = [0, 1, 2, 3, 4, 6, 8];
const [ZERO, ONE, FIRST_STRING] = [8, 9, 12];

function advance(cursor: Cursor, length: number): number {
  if (cursor.at + length > cursor.bytes.length) throw damaged('a record reaches beyond its place');
  return (cursor.at += length) - length;
}

function readVarint(cursor: Cursor): number {
  for (let value = 0, length = 1; ; length++) {
    const byte = cursor.bytes[advance(cursor, 1)] as number;
    if (length === 9) return value * 256 + byte;
    value = value * 128 + (byte & 127);
    if (byte < 128) return value;
  }
}

function readField(body: Cursor, type: number): Field {
  if (type >= FIRST_STRING)
    return body.bytes.subarray(advance(body, Math.floor((type - FIRST_STRING) / 2)), body.at);
  if (type === ZERO || type === ONE) return type - ZERO;
  const size = INTEGER_SIZES[type];
  if (size === undefined) throw damaged('a record holds a value that is neither bytes nor a whole number');
  if (size === 0) return null;
  const at = advance(body, size);
  return size === 8 ? Number(body.bytes.readBigInt64BE(at)) : body.bytes.readIntBE(at, size);
}

const cursorAt = ({ bytes, pointers }: Node, index: number): Cursor => ({
  bytes,
  at: bytes.readUInt16BE(pointers + 2 * index),
});

/** The child after the last cell has its place in the header. */
function childAt(node: Node, index: number): number {
  return node.bytes.readUInt32BE(index === node.count ? node.header + 8 : advance(cursorAt(node, index), 4));
}

function cellAt(node: Node, index: number): Cell {
  const { bytes, isLeaf, isIndex } = node;
  const cursor = cursorAt(node, index);
  if (!isLeaf) advance(cursor, 4);
  const size = isLeaf || isIndex ? readVarint(cursor) : 0;
  const rowId = isIndex ? 0 : readVarint(cursor);
  return { rowId, size, bytes, at: cursor.at, isIndex };
}

function firstNotBefore(node: Node, isBefore: (cell: Cell) => boolean): number {
  let [low, high] = [0, node.count];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(cellAt(node, middle))) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class SqliteTrees {
  readonly #branches = new LRUCache<number, Node>({
    maxSize: BRANCH_BYTES,
    sizeCalculation: ({ bytes }) => bytes.length,
  });
  // Few, since a leaf is needed again at once or never, and one that lingers is slow to be freed.
  readonly #leaves = new LRUCache<number, Node>({ max: 8 });

  constructor(private readonly pages: SqlitePages) {}

  #load(page: number, isIndex: boolean, depth: number): Node {
    if (depth > MAX_DEPTH) throw damaged('its tree is too deep, or loops');
    let node = this.#branches.get(page) ?? this.#leaves.get(page);
    if (node?.isIndex !== isIndex) {
      const bytes = this.pages.read(page);
      const header = page === 1 ? HEADER_SIZE : 0;
      const [type, count] = [bytes.readUInt8(header), bytes.readUInt16BE(header + 3)];
      if ((type & ~LEAF) !== (isIndex ? INDEX_BRANCH : TABLE_BRANCH))
        throw damaged(`page ${page} has been overwritten`);
      const isLeaf = (type & LEAF) !== 0;
      const pointers = header + (isLeaf ? 8 : 12);
      if (pointers + 2 * count > bytes.length) throw damaged('a page lists too many records');
      node = { bytes, header, pointers, count, isLeaf, isIndex };
      (isLeaf ? this.#leaves : this.#branches).set(page, node);
    }
    if (node.count === 0 && depth > 0) throw damaged('a page within the tree is empty');
    return node;
  }

  /** From the first cell that is not before. The caller checks their order, and so ends a tree that shares pages. */
  *scan(root: number, isIndex: boolean, isBefore?: (cell: Cell) => boolean): Generator<Cell> {
    const stack: { node: Node; next: number }[] = [];
    const descend = (page: number, test?: (cell: Cell) => boolean): void => {
      for (;;) {
        const node = this.#load(page, isIndex, stack.length);
        const next = test ? firstNotBefore(node, test) : 0;
        stack.push({ node, next });
        if (node.isLeaf) return;
        page = childAt(node, next);
      }
    };
    descend(root, isBefore);
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const { node } = top;
      if (top.next === node.count) {
        stack.pop();
        continue;
      }
      // An index keeps records in its branches too.
      if (node.isLeaf || isIndex) yield cellAt(node, top.next);
      top.next++;
      if (!node.isLeaf) descend(childAt(node, top.next));
    }
  }

  *rows(root: number): Generator<Cell> {
    let last = -1;
    for (const cell of this.scan(root, false)) {
      if (cell.rowId <= last) throw damaged('its rows are out of order');
      last = cell.rowId;
      yield cell;
    }
  }

  findRow(root: number, rowId: number): Cell | undefined {
    for (let page = root, depth = 0; ; depth++) {
      const node = this.#load(page, false, depth);
      const index = firstNotBefore(node, (cell) => cell.rowId < rowId);
      if (node.isLeaf) {
        const cell = index < node.count ? cellAt(node, index) : undefined;
        return cell?.rowId === rowId ? cell : undefined;
      }
      page = childAt(node, index);
    }
  }

  /** A record that is too long for its page goes on in a chain of others. */
  #gather({ bytes, at, size, isIndex }: Cell): Cursor {
    const usable = bytes.length;
    const most = isIndex ? Math.floor(((usable - 12) * 64) / 255) - 23 : usable - 35;
    const cursor = { bytes, at };
    if (size <= most) return cursor;
    const least = Math.floor(((usable - 12) * 32) / 255) - 23;
    const fitting = least + ((size - least) % (usable - 4));
    const record = Buffer.allocUnsafe(size);
    let filled = bytes.copy(record, 0, advance(cursor, fitting <= most ? fitting : least), cursor.at);
    for (let next = bytes.readUInt32BE(advance(cursor, 4)); filled < size;) {
      const page = this.pages.read(next);
      filled += page.copy(record, filled, 4);
      next = page.readUInt32BE(0);
    }
    return { bytes: record, at: 0 };
  }

  /** The record's first `count` fields, or all that it has. The caller has checked its size. */
  fields(cell: Cell, count: number): Field[] {
    const header = this.#gather(cell);
    const start = header.at;
    const bodyStart = start + readVarint(header);
    const body = { bytes: header.bytes, at: bodyStart };
    const fields: Field[] = [];
    while (header.at < bodyStart && fields.length < count) fields.push(readField(body, readVarint(header)));
    if (body.at > start + cell.size || (header.at >= bodyStart && body.at !== start + cell.size))
      throw damaged('a record is not as long as it claims');
    return fields;
  }
}
