// lnd's buckets in a Postgres table, in one read-only snapshot that holds none of lnd's writes up.
import pg from 'pg';
import {
  MAX_DEPTH,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  type Bucket,
  type BucketStore,
  type Entry,
} from './buckets.js';
import { damaged, SourceError, tooDeep, tooLarge } from './source-error.js';

/** A connection that serves nothing else. */
export type Query = <Row>(text: string, values?: unknown[]) => Promise<Row[]>;

export interface PostgresBuckets extends Required<BucketStore> {
  /** Whether the table has been written to since the snapshot began. That takes `another` connection. */
  hasChanged(another: Query): Promise<boolean>;
}

interface Summary {
  count: number;
  sum: string | null;
}

interface Row {
  id: string;
  parent: string | null;
  key: Buffer | null;
  /** Null for a bucket, and for a value that is fetched by itself. */
  value: Buffer | null;
  size: number | null;
}

/** Buckets by their id, each with its path. The root has no id. */
type Parents = Map<string | null, Buffer[]>;

const ROWS_PER_FETCH = 1024;
const FETCHED_BYTES = MAX_VALUE_BYTES / ROWS_PER_FETCH;

const BEGIN = `begin isolation level repeatable read read only;
  set local statement_timeout = 0; set local idle_in_transaction_session_timeout = 0; set local row_security = off`;

// With a key on `id` each row has one bucket, so no walk can meet it twice.
const FIND_TABLE = `
  select oid::regclass::text as name, relkind = 'r' and (
      select count(*) from pg_attribute where attrelid = c.oid and (attname::text, atttypid::regtype::text) in (
        ('id', 'bigint'), ('parent_id', 'bigint'), ('key', 'bytea'), ('value', 'bytea'))) = 4
    and exists (
      select from pg_index join pg_attribute on attrelid = indrelid and attnum = indkey[0]
      where indrelid = c.oid and indisprimary and indnatts = 1 and attname = 'id') as "isLnds"
  from pg_class c where oid = coalesce(to_regclass($1), to_regclass('public.' || $1))`;

const COLUMNS = `id::text, parent_id::text as parent, case when length(key) <= ${MAX_KEY_BYTES} then key end as key,
  case when length(value) <= ${FETCHED_BYTES} then value end as value, length(value) as size`;

/** Of a row's bucket. The ids come from Postgres, as digits. */
const isIn = (ids: (string | null)[]): string =>
  ids.includes(null) ? 'parent_id is null' : `parent_id = any ('{${ids.join()}}')`;

/** `name` is the table's, such as `channeldb_kv`. */
export async function openPostgresBuckets(
  query: Query,
  name: string,
  maxValueBytes = MAX_VALUE_BYTES,
): Promise<PostgresBuckets> {
  await query(BEGIN);
  const [found] = await query<{ name: string; isLnds: boolean }>(FIND_TABLE, [pg.escapeIdentifier(name)]);
  if (!found)
    throw new SourceError(
      'other-kind',
      `it has no table ${name}. Give the db.postgres.dsn of lnd's settings`,
    );
  if (!found.isLnds) throw new SourceError('other-kind', `its ${name} does not have lnd's columns and key`);
  const table = found.name;
  let cursors = 0;

  async function fetchLarge({ id, size }: Row): Promise<Buffer> {
    if (Number(size) > maxValueBytes) throw tooLarge('value', maxValueBytes);
    const [row] = await query<{ value: Buffer }>(`select value from ${table} where id = $1`, [id]);
    if (!row) throw damaged(`row ${id} is not found by its id`);
    return row.value;
  }

  /** A tower has a bucket for each update, so all the buckets of one fetch are read together. */
  async function* walk(parents: Parents, levels: number, depth: number): AsyncGenerator<Entry[]> {
    if (depth > MAX_DEPTH) throw tooDeep();
    const cursor = `walk_${++cursors}`;
    await query(`declare ${cursor} no scroll cursor for
      select ${COLUMNS} from ${table} t where ${isIn([...parents.keys()])} order by t.parent_id, t.key`);
    let last: Row | undefined;
    for (let count = ROWS_PER_FETCH; count === ROWS_PER_FETCH;) {
      const rows = await query<Row>(`fetch ${ROWS_PER_FETCH} from ${cursor}`);
      count = rows.length;
      const batch: Entry[] = [];
      const children: Parents = new Map();
      for (const row of rows) {
        const [key, path = []] = [row.key, parents.get(row.parent)];
        if (!key) throw tooLarge('key', MAX_KEY_BYTES);
        if (last?.parent === row.parent && last.key?.equals(key)) throw damaged('a bucket has one key twice');
        last = row;
        if (row.size === null) children.set(row.id, [...path, key]);
        if (row.size === null || row.value) batch.push({ path, key, value: row.value ?? undefined });
        else yield [...batch.splice(0), { path, key, value: await fetchLarge(row) }];
      }
      yield batch;
      if (children.size > 0 && depth + 1 < levels) yield* walk(children, levels, depth + 1);
    }
    await query(`close ${cursor}`);
  }

  async function list(id: string | null, from: Buffer, limit: number): Promise<Entry[]> {
    // A plan that sorts the whole bucket would make a pass over it quadratic.
    await query('set local enable_sort = off; set local enable_incremental_sort = off');
    const isOwn = id === null ? 'parent_id is null' : `parent_id = ${id}`;
    const rows = await query<Row>(
      `select ${COLUMNS} from ${table} t where ${isOwn} and t.key >= $1 order by t.key limit $2`,
      [from, limit],
    );
    const entries: Entry[] = [];
    let bytes = 0;
    for (const row of rows) {
      if (!row.key) throw tooLarge('key', MAX_KEY_BYTES);
      const value = row.size === null ? undefined : (row.value ?? (await fetchLarge(row)));
      entries.push({ path: [], key: row.key, value });
      if ((bytes += row.size ?? 0) >= MAX_VALUE_BYTES) break;
    }
    return entries;
  }

  const bucket = (id: string | null): Bucket => ({
    async get(key) {
      const [row] = await query<Row>(
        `select ${COLUMNS} from ${table} where ${isIn([id])} and key = $1 limit 1`,
        [key],
      );
      return row && (row.size === null ? bucket(row.id) : (row.value ?? fetchLarge(row)));
    },
    walk: (levels = Infinity) => walk(new Map([[id, []]]), levels, 0),
    list: (from, limit) => list(id, from, limit),
  });

  // Any write leaves a row with a new transaction's number, or one row fewer.
  const summarize = async (ask: Query): Promise<Summary> =>
    (
      await ask(`select count(*)::float8 as count, sum(xmin::text::bigint)::text as sum from ${table}`)
    )[0] as Summary;
  let own: Summary | undefined;

  return {
    root: bucket(null),
    countRows: async () => (own ??= await summarize(query)).count,
    async hasChanged(another) {
      own ??= await summarize(query);
      await another(BEGIN);
      const now = await summarize(another);
      await another('commit');
      return own.count !== now.count || own.sum !== now.sum;
    },
  };
}
