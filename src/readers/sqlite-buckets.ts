// lnd's buckets in a SQLite file. Each row names its bucket by `parent_id`, and is one itself if it has no value.
import { MAX_DEPTH, MAX_KEY_BYTES, MAX_VALUE_BYTES, type Entry, type FileBucket } from './buckets.js';
import { damaged, SourceError, tooDeep, tooLarge } from './source-error.js';
import { openSqlitePages, type SqliteSource } from './sqlite-pages.js';
import { SqliteTrees, type Cell, type Field } from './sqlite-trees.js';

interface Definition {
  name: string;
  table: string;
  root: number;
  sql: string;
}

interface Layout {
  table: number;
  /** The indexes of the top buckets by key, and of all other rows by bucket and key. */
  top: number;
  nested: number;
  /** Places in a record. */
  columns: Record<'key' | 'value' | 'parent', number>;
}

/** An entry of an index. */
interface Listing {
  parent: Field;
  key: Buffer;
  id: number;
}

// What a record holds besides its key and value.
const RECORD_SLACK = 64;
const MOST_DEFINITIONS = 4096;

function* readSchema(trees: SqliteTrees): Generator<Definition> {
  let count = 0;
  for (const cell of trees.rows(1)) {
    if (++count > MOST_DEFINITIONS) throw new SourceError('other-kind', 'it has thousands of tables');
    // None of lnd's tables of buckets takes so many words.
    if (cell.size > MAX_KEY_BYTES) continue;
    const [, name, table, root, sql] = trees.fields(cell, 5);
    yield { name: String(name), table: String(table), root: Number(root), sql: String(sql) };
  }
}

export function listSqliteTables(file: SqliteSource): string[] {
  const definitions = [...readSchema(new SqliteTrees(openSqlitePages(file)))];
  return definitions.filter(({ name, table }) => name === table).map(({ name }) => name);
}

/** The parts of a definition's list, without spaces or quotes: `idintegerprimarykey`. */
const listOf = ({ sql }: Definition): string[] =>
  sql
    .slice(sql.indexOf('(') + 1)
    .toLowerCase()
    .replace(/[\s"`[\]]/g, '')
    .split(',');

function findLayout(trees: SqliteTrees, name: string): Layout {
  const own: Definition[] = [];
  let advice = 'If it is a copy, the file that ends in -wal must lie beside it';
  for (const definition of readSchema(trees)) {
    if (definition.table === name) own.push(definition);
    if (definition.name === 'appointments') advice = "teos's file goes to `import teos`";
    if (definition.name.endsWith('_kv')) advice = "It is another of lnd's files";
  }
  const table = own.find((each) => each.name === name);
  if (!table) throw new SourceError('other-kind', `it is SQLite, but has no table ${name}. ${advice}`);
  const place = (start: string): number => listOf(table).findIndex((column) => column.startsWith(start));
  const columns = { key: place('keyblob'), value: place('valueblob'), parent: place('parent_id') };
  if (Math.min(place('idintegerprimarykey'), ...Object.values(columns)) < 0)
    throw new SourceError('other-kind', `its table ${name} does not have lnd's columns`);
  const index = (list: string): number => {
    const found = own.find((each) => listOf(each).join().replace(/;$/, '') === list);
    if (!found)
      throw damaged(`its table ${name} lacks lnd's indexes. Start and stop lnd once, which makes them`);
    return found.root;
  };
  return {
    table: table.root,
    top: index('key)whereparent_idisnull'),
    nested: index('parent_id,key)whereparent_idisnotnull'),
    columns,
  };
}

export function openSqliteBuckets(
  file: SqliteSource,
  name: string,
  maxValueBytes = MAX_VALUE_BYTES,
): { root: FileBucket; countRows: () => number } {
  const pages = openSqlitePages(file);
  const trees = new SqliteTrees(pages);
  const { table, top, nested, columns } = findLayout(trees, name);
  const fieldCount = Math.max(...Object.values(columns)) + 1;

  function indexFields(cell: Cell, count: number): Field[] {
    if (cell.size > MAX_KEY_BYTES + RECORD_SLACK) throw tooLarge('key', MAX_KEY_BYTES);
    return trees.fields(cell, count);
  }

  function readListing(cell: Cell, isTop: boolean): Listing {
    const [parent = null, key, id] = isTop ? [null, ...indexFields(cell, 2)] : indexFields(cell, 3);
    if (!Buffer.isBuffer(key) || typeof id !== 'number' || (!isTop && typeof parent !== 'number'))
      throw damaged('a row has a key that is not bytes, or a bucket that is not a number');
    return { parent, key, id };
  }

  /** A bucket's entries, from the key `from` on. */
  function* list(parent: number | null, from?: Buffer): Generator<Listing> {
    const isTop = parent === null;
    const isBefore = (cell: Cell): boolean => {
      const own = isTop ? null : indexFields(cell, 1)[0];
      if (own !== parent) return Number(own) < Number(parent);
      return from !== undefined && readListing(cell, isTop).key.compare(from) < 0;
    };
    let last: Buffer | undefined;
    for (const cell of trees.scan(isTop ? top : nested, true, isBefore)) {
      const listing = readListing(cell, isTop);
      if (Number(listing.parent) > Number(parent)) return;
      if (listing.parent !== parent || (last && listing.key.compare(last) <= 0))
        throw damaged('its keys are out of order');
      last = listing.key;
      yield listing;
    }
  }

  /** Each row is checked to name this bucket, and has no other, so no walk can meet it twice. */
  function readValue({ parent, key, id }: Listing): Buffer | undefined {
    const cell = trees.findRow(table, id);
    if (cell && cell.size > maxValueBytes + key.length + RECORD_SLACK) throw tooLarge('value', maxValueBytes);
    if (cell && cell.size > pages.bytes) throw damaged(`row ${id} claims more than the file holds`);
    const fields = cell ? trees.fields(cell, fieldCount) : [];
    const [ownKey, value = null] = [fields[columns.key], fields[columns.value]];
    if (!Buffer.isBuffer(ownKey) || !ownKey.equals(key) || fields[columns.parent] !== parent)
      throw damaged(`row ${id} is not what its index lists`);
    if (typeof value === 'number') throw damaged(`row ${id} has a number for a value`);
    return value ?? undefined;
  }

  function* walk(start: number | null, levels: number, from?: Buffer): Generator<Entry> {
    const stack = [{ listings: list(start, from), path: [] as Buffer[] }];
    let bytes = 0;
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const next = top.listings.next();
      if (next.done) {
        stack.pop();
        continue;
      }
      const { key, id } = next.value;
      const value = readValue(next.value);
      // Rows that shared their pages could make a small file endless.
      bytes += key.length + (value?.length ?? 0);
      if (bytes > pages.bytes) throw damaged('its rows hold more than the file does');
      yield { path: top.path, key, value };
      if (value || stack.length >= levels) continue;
      if (stack.length > MAX_DEPTH) throw tooDeep();
      stack.push({ listings: list(id), path: [...top.path, key] });
    }
  }

  const bucket = (id: number | null): FileBucket => ({
    get(key) {
      const [found] = list(id, key);
      return found?.key.equals(key) ? (readValue(found) ?? bucket(found.id)) : undefined;
    },
    walk: (levels = Infinity, from) => walk(id, levels, from),
  });

  function countRows(): number {
    let count = 0;
    for (const rows = trees.rows(table); !rows.next().done;) count++;
    return count;
  }
  return { root: bucket(null), countRows };
}
