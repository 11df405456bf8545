// Reads bbolt, the B+ tree file under lnd, a page at a time. Nothing in the file is trusted.
import { MAX_DEPTH, MAX_VALUE_BYTES, type Entry, type FileBucket } from './buckets.js';
import { damaged, SourceError } from './source-error.js';

export interface ByteSource {
  readonly size: number;
  /** Exactly `length` bytes. The range is always inside `size`. */
  read(offset: number, length: number): Buffer;
}

const MAGIC = 0xed0cdaed;
const VERSION = 2;
const PAGE_HEADER_SIZE = 16;
const ELEMENT_SIZE = 16;
const BUCKET_HEADER_SIZE = 16;
const META_END = 80;
const BRANCH_PAGE = 1;
const LEAF_PAGE = 2;
const BUCKET_ELEMENT = 1;
const PAGE_SIZES = Array.from({ length: 8 }, (_, doublings) => 512 << doublings);

/** A page's number, or the bytes of a small bucket that lives inside its parent's page. */
type NodeRef = number | Buffer;

type Element = { key: Buffer } & ({ child: NodeRef; isBucket: boolean } | { value: Buffer });

interface Meta {
  pageSize: number;
  root: number;
  pageCount: number;
  transaction: bigint;
}

const readId = (bytes: Buffer, at: number): number =>
  bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;

function fnv1a64(bytes: Buffer): bigint {
  let hash = 0xcbf29ce484222325n;
  for (const byte of bytes) hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return hash;
}

function hasMagic(source: ByteSource, page: number): boolean {
  const at = page + PAGE_HEADER_SIZE;
  return at + 4 <= source.size && source.read(at, 4).readUInt32LE() === MAGIC;
}

// bbolt would fall back on the other meta page, and so silently lose the last acknowledged update.
function readMeta(source: ByteSource, offset: number): Meta {
  if (offset + META_END > source.size) throw new SourceError('cut-short', 'it ends within its header');
  const page = source.read(offset, META_END);
  if (fnv1a64(page.subarray(PAGE_HEADER_SIZE, 72)) !== page.readBigUInt64LE(72)) {
    throw damaged(`the meta page at byte ${offset} fails its checksum`);
  }
  const version = page.readUInt32LE(20);
  if (version !== VERSION) throw new SourceError('other-kind', `it has bbolt's format ${version}`);
  const pageSize = page.readUInt32LE(24);
  if (!PAGE_SIZES.includes(pageSize)) throw damaged(`it claims pages of ${pageSize} bytes`);
  return {
    pageSize,
    root: readId(page, 32),
    pageCount: readId(page, 56),
    transaction: page.readBigUInt64LE(64),
  };
}

export function isBolt(source: ByteSource): boolean {
  return [0, ...PAGE_SIZES].some((offset) => hasMagic(source, offset));
}

function newestMeta(source: ByteSource): Meta {
  if (!isBolt(source)) throw new SourceError('other-kind', 'it is not a bbolt database');
  const first = readMeta(source, 0);
  const second = readMeta(source, first.pageSize);
  if (second.pageSize !== first.pageSize) throw damaged('its meta pages disagree on the page size');
  const meta = second.transaction > first.transaction ? second : first;
  const needed = meta.pageCount * meta.pageSize;
  if (needed > source.size) throw new SourceError('cut-short', `it has ${source.size} of ${needed} bytes`);
  return meta;
}

/** `free.from` is where the bytes that no earlier record uses begin. */
function parseElement(node: Buffer, index: number, isLeaf: boolean, free: { from: number }): Element {
  const at = PAGE_HEADER_SIZE + index * ELEMENT_SIZE;
  const keyStart = at + node.readUInt32LE(isLeaf ? at + 4 : at);
  const keyEnd = keyStart + node.readUInt32LE(isLeaf ? at + 8 : at + 4);
  const end = isLeaf ? keyEnd + node.readUInt32LE(at + 12) : keyEnd;
  if (end > node.length) throw damaged('a record reaches beyond its page');
  // Records that shared bytes could make one inline bucket stand for thousands.
  if (keyStart < free.from) throw damaged('two records overlap');
  free.from = end;
  const key = node.subarray(keyStart, keyEnd);
  if (!isLeaf) return { key, child: readId(node, at + 8), isBucket: false };
  if (!(node.readUInt32LE(at) & BUCKET_ELEMENT)) return { key, value: node.subarray(keyEnd, end) };
  if (end - keyEnd < BUCKET_HEADER_SIZE) throw damaged('a bucket has no header');
  return {
    key,
    child: readId(node, keyEnd) || node.subarray(keyEnd + BUCKET_HEADER_SIZE, end),
    isBucket: true,
  };
}

/** Checks that the keys ascend, from `low` up to but not including `high`. */
function parseNode(node: Buffer, pageSize: number, low?: Buffer, high?: Buffer): Element[] {
  if (node.length < PAGE_HEADER_SIZE) throw damaged('a bucket has no page');
  const [type, count] = [node.readUInt16LE(8), node.readUInt16LE(10)];
  if (type !== LEAF_PAGE && type !== BRANCH_PAGE) throw damaged(`a page of the tree has type ${type}`);
  const free = { from: PAGE_HEADER_SIZE + count * ELEMENT_SIZE };
  // bbolt lets a node outgrow a page only for a few large records. A longer list would slow every lookup.
  if (free.from > Math.min(node.length, pageSize)) throw damaged('a page lists too many records');
  if (count === 0 && (type === BRANCH_PAGE || low)) throw damaged('a page within the tree is empty');
  const elements: Element[] = [];
  for (let index = 0; index < count; index++) {
    const element = parseElement(node, index, type === LEAF_PAGE, free);
    const previous = elements.at(-1)?.key;
    const isAscending = previous ? element.key.compare(previous) > 0 : !low || element.key.compare(low) >= 0;
    if (!isAscending || (high && index === count - 1 && element.key.compare(high) >= 0)) {
      throw damaged('its keys are out of order');
    }
    elements.push(element);
  }
  return elements;
}

/** The place of the first element that has, or may lead to, a key from `key` on. */
function firstFrom(elements: Element[], key: Buffer): number {
  const place = elements.findLastIndex((element) => element.key.compare(key) <= 0);
  const element = elements[place];
  if (!element) return 0;
  return ('child' in element && !element.isBucket) || element.key.equals(key) ? place : place + 1;
}

/**
 * Changes with every commit. A commit writes only to pages that the one before it does not use, so all that is
 * read between two equal stamps is of one moment.
 */
export function commitStamp(source: ByteSource): string {
  const first = source.read(0, Math.min(META_END, source.size));
  const pageSize = first.length === META_END ? first.readUInt32LE(24) : Infinity;
  const second = pageSize + META_END <= source.size ? source.read(pageSize, META_END) : first;
  return first.toString('latin1') + second.toString('latin1');
}

/** The root bucket. Every fault, here or in a later read, is a `SourceError`. */
export function openBolt(source: ByteSource, maxNodeBytes = MAX_VALUE_BYTES): FileBucket {
  const { pageSize, pageCount, root } = newestMeta(source);

  function load(ref: NodeRef, depth: number): Buffer {
    if (depth > MAX_DEPTH) throw damaged('its tree is too deep, or loops');
    if (typeof ref !== 'number') return ref;
    if (ref < 2 || ref >= pageCount) throw damaged(`it points to page ${ref}, and has ${pageCount} pages`);
    const page = source.read(ref * pageSize, pageSize);
    if (readId(page, 0) !== ref) throw damaged(`page ${ref} has been overwritten`);
    const pages = 1 + page.readUInt32LE(12);
    if (ref + pages > pageCount || pages * pageSize > maxNodeBytes) {
      throw damaged(`page ${ref} claims to run on for ${pages} pages`);
    }
    return pages === 1 ? page : source.read(ref * pageSize, pages * pageSize);
  }

  function get(start: NodeRef, key: Buffer): ReturnType<FileBucket['get']> {
    for (let ref = start, depth = 0; ; depth++) {
      const elements = parseNode(load(ref, depth), pageSize);
      const element = elements.findLast((each) => each.key.compare(key) <= 0);
      if (!element) return undefined;
      if ('child' in element && !element.isBucket) ref = element.child;
      else if (!element.key.equals(key)) return undefined;
      else return 'value' in element ? element.value : bucket(element.child);
    }
  }

  function* walk(start: NodeRef, levels: number, from?: Buffer): Generator<Entry> {
    // Bits, 16 to a word. A map, so that a short walk of a huge file costs little.
    const visited = new Map<number, number>();
    const stack: { elements: Element[]; next: number; path: Buffer[]; high: Buffer | undefined }[] = [];
    const visit = (page: number): void => {
      const [word, bit] = [Math.floor(page / 16), 1 << (page % 16)];
      const marks = visited.get(word) ?? 0;
      if (marks & bit) throw damaged(`page ${page} is in the tree twice`);
      visited.set(word, marks | bit);
    };
    const enter = (ref: NodeRef, path: Buffer[], low?: Buffer, high?: Buffer): void => {
      const node = load(ref, stack.length);
      if (typeof ref === 'number')
        for (let more = 0; more < node.length / pageSize; more++) visit(ref + more);
      const elements = parseNode(node, pageSize, low, high);
      // Nested inline buckets could share bytes, and so make a small page endless. bbolt never writes them.
      if (typeof ref !== 'number' && elements.some((element) => 'child' in element)) {
        throw damaged('an inline bucket has children');
      }
      stack.push({ elements, next: from && path.length === 0 ? firstFrom(elements, from) : 0, path, high });
    };
    enter(start, []);
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const { elements, path, high } = top;
      const element = elements[top.next++];
      if (!element) stack.pop();
      else if ('value' in element) yield { path, key: element.key, value: element.value };
      else if (!element.isBucket) enter(element.child, path, element.key, elements[top.next]?.key ?? high);
      else {
        yield { path, key: element.key, value: undefined };
        if (path.length + 1 < levels) enter(element.child, [...path, element.key]);
      }
    }
  }

  const bucket = (ref: NodeRef): FileBucket => ({
    get: (key) => get(ref, key),
    walk: (levels = Infinity, from) => walk(ref, levels, from),
  });
  return bucket(root);
}
