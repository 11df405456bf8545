// Checks pages in their files. A query would be answered from Postgres's memory, where a page may still be
// sound, and takes a page of zeros for an empty one. Needs a superuser, and Postgres's pageinspect library.
import { hasCode } from '../../common/errors.js';
import type { Db } from '../db/database.js';
import { DAMAGE_CODES, onDamage } from '../db/damage-errors.js';
import type { Span } from './findings.js';
import { onPages, PAGES_PER_STEP, readByPlace } from './page-walk.js';
import { countPages, type Relation } from './relations.js';
import { isSuperuser, pageOnDisk } from './salvage.js';
import { attempt, avoid, literal, quoted, run, select, type Pace } from './statements.js';

export interface DiskFaults {
  /** Zeros, in memory too. That is also how a page starts out. */
  blank: Span[];
  unreadable: Span[];
  /** Bad in the file, but sound in memory. */
  stale: Span[];
}

const NO_LIBRARY = ['58P01', '42883'];
// A page that is being written can look bad for a moment.
const SECOND_LOOKS = 2;

export const WHEN_DAMAGED = `when ${DAMAGE_CODES.map((code) => `sqlstate '${code}'`).join(' or ')}`;

// Temporary, so that nothing is installed in the database.
const FUNCTIONS = `
  create or replace function pg_temp.page_in_memory(text, bigint) returns bytea
    language c strict as '$libdir/pageinspect', 'get_raw_page_1_9';
  create or replace function pg_temp.page_checksum(bytea, bigint) returns smallint
    language c strict as '$libdir/pageinspect', 'page_checksum_1_9';
  create or replace function pg_temp.index_entries(text, bigint, out itemoffset smallint, out ctid tid,
    out itemlen smallint, out nulls bool, out vars bool, out data text, out dead bool, out htid tid, out tids tid[])
    returns setof record language c strict as '$libdir/pageinspect', 'bt_page_items_1_9';

  create or replace function pg_temp.page_fault(relation regclass, page bigint) returns text language plpgsql as $$
  declare
    size int := current_setting('block_size');
    bytes bytea := ${pageOnDisk('pg_relation_filepath(relation)', 'page')};
    zeros bytea;
  begin
    if length(bytes) is distinct from size then return null; end if;
    if get_byte(bytes, 14) + get_byte(bytes, 15) > 0 and (not current_setting('data_checksums')::bool
      or pg_temp.page_checksum(bytes, page) & 65535 = get_byte(bytes, 8) + 256 * get_byte(bytes, 9))
    then return null; end if;
    zeros := decode(repeat('00', size), 'hex');
    return case when bytes = zeros and pg_temp.page_in_memory(relation::text, page) = zeros then 'blank'
      when pg_temp.page_in_memory(relation::text, page) is not null then 'stale' end;
  exception ${WHEN_DAMAGED} then return 'unreadable';
    when invalid_parameter_value then return null; -- Vacuum has just shortened the file.
  end $$`;

/** False where the files cannot be checked. */
export async function prepareDiskCheck(db: Db): Promise<boolean> {
  if (!(await isSuperuser(db))) return false;
  try {
    await run(db, FUNCTIONS);
    return true;
  } catch (error) {
    if (hasCode(error, ...NO_LIBRARY)) return false;
    throw error;
  }
}

export async function hasChecksums(db: Db): Promise<boolean> {
  return (await select(db, "select where current_setting('data_checksums')::bool")).length > 0;
}

export async function isFileMissing(db: Db, { path }: Relation): Promise<boolean> {
  return (await select(db, `select where (pg_stat_file(${literal(path)}, true)).size is null`)).length > 0;
}

function* steps(spans: Span[]): Generator<Span> {
  for (const [start, end] of spans)
    for (let first = start; first <= end; first += PAGES_PER_STEP)
      yield [first, Math.min(first + PAGES_PER_STEP - 1, end)];
}

async function look(db: Db, relation: Relation, spans: Span[], pace?: Pace): Promise<DiskFaults> {
  const faults: DiskFaults = { blank: [], unreadable: [], stale: [] };
  for (const [first, last] of steps(spans)) {
    const pages = await select<{ page: number; fault: keyof DiskFaults }>(
      db,
      `select * from (
        select page, pg_temp.page_fault(${literal(relation.qualified)}, page) as fault
        from generate_series(${first}::bigint, ${last}) page offset 0) pages
      where fault is not null order by page`,
    );
    for (const { page, fault } of pages) {
      const span = faults[fault].at(-1);
      if (span?.[1] === page - 1) span[1] = page;
      else faults[fault].push([page, page]);
    }
    await pace?.step(last - first + 1);
  }
  return faults;
}

/** Its `stale` pages may only be new and not yet written: see `stillStale`. */
export function checkOnDisk(db: Db, relation: Relation, pace: Pace): Promise<DiskFaults> {
  return look(db, relation, [[0, relation.pages - 1]], pace);
}

/** Has Postgres write all that it has changed. False if it cannot, as when one of the files is gone. */
export async function flushPages(db: Db): Promise<boolean> {
  try {
    await run(db, 'checkpoint');
    return true;
  } catch (error) {
    if (hasCode(error, ...DAMAGE_CODES)) return false;
    throw error;
  }
}

/** Call it after `flushPages`. */
export async function stillStale(db: Db, relation: Relation, spans: Span[]): Promise<Span[]> {
  for (let looks = 0; looks < SECOND_LOOKS; looks++) spans = (await look(db, relation, spans)).stale;
  return spans;
}

/** Locking a row changes its page, so Postgres logs the whole page and will write it again. */
export async function touchPages(db: Db, table: string, spans: Span[]): Promise<void> {
  for (const [first, last] of spans) {
    for (let page = first; page <= last; page++) {
      await attempt(db, async (inner) => {
        await readByPlace(inner);
        await run(
          inner,
          `select from ${quoted(table)} where ${onPages(page, page)} limit 1 for key share skip locked`,
        );
      });
    }
  }
}

/**
 * Pages that were cut off a file may still be in memory, where only an index leads to them. Once touched they are
 * written again. It gets as far as the first that is not there. True if the file has grown.
 */
export async function touchCutPages(db: Db, table: string, indexKeys: string[]): Promise<boolean> {
  const pages = await countPages(db, table);
  const cut = `select from ${quoted(table)} where (ctid::text::point)[0] >= ${pages} order by ${indexKeys.join(', ')}`;
  await attempt(db, async (inner) => {
    await avoid(inner, 'seqscan', 'bitmapscan', 'sort');
    await run(inner, `select count(*) from (${cut} for key share skip locked) touched`);
  }).catch(onDamage(() => undefined));
  // Uploads lengthen the file too, but only a checkpoint does so for pages that are touched.
  const before = await countPages(db, table);
  return before === pages && (await flushPages(db)) && (await countPages(db, table)) > pages;
}

/** Those of a table's blank pages that once had rows, since an index still points there. */
export async function findWiped(db: Db, heap: Relation, index: Relation, blank: Span[]): Promise<Span[]> {
  const spans = blank.map(([first, last]) => `[${first},${last}]`).join();
  const name = literal(index.qualified);
  // The entries that only guide a search have neither a list of rows nor a row as their own address.
  const rows = await select<{ first: number; last: number }>(
    db,
    `with pointed as materialized (
      select distinct (target::text::point)[0]::bigint as page
      from generate_series(1, pg_relation_size(${name}) / current_setting('block_size')::int - 1) as leaf,
        pg_temp.index_entries(${name}, leaf),
        unnest(coalesce(tids, case when ctid = htid then array[htid] end)) as target
      where (target::text::point)[0]::bigint <@ '{${spans}}'::int8multirange
    )
    select lower(span) as first, upper(span) - 1 as last from unnest((
      select range_agg(int8range(page, page + 1)) from pointed
      where pg_temp.page_fault(${literal(heap.qualified)}, page) = 'blank')) as span`,
  );
  return rows.map(({ first, last }) => [first, last]);
}
