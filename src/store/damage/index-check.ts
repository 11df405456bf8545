// Proves that indexes lead to their tables' rows, with queries that any role may run.
import { messageOf } from '../../common/errors.js';
import type { Db } from '../db/database.js';
import { WHEN_DAMAGED } from './disk-check.js';
import { onDamage } from '../db/damage-errors.js';
import { indexFinding, vanishedFinding, type Finding } from './findings.js';
import { onPages, PAGES_PER_STEP, readableRows, readByPlace, type Unreadable } from './page-walk.js';
import { blame, countPages, type Relation } from './relations.js';
import type { IndexModel } from './schema.js';
import {
  attempt,
  avoid,
  inSnapshot,
  literal,
  peek,
  quoted,
  run,
  scratchTable,
  select,
  type Pace,
} from './statements.js';

/** The index by which a breach finds its backups, and the columns that name a row. */
export const HINT_INDEXES: Record<string, { index: string; key: string; names: string }> = {
  updates: { index: 'updates_by_hint', key: 'hint_head', names: 'session_id, seq, hint_head, hint_tail' },
  teos_appointments: { index: 'teos_appointments_by_locator', key: 'locator', names: 'user_id, locator' },
};

interface Digest {
  count: number;
  sum: string | null;
}

/** Reads the index from end to end, and compares its keys with the table's. The table must be readable. */
export function compareIndex(
  db: Db,
  table: string,
  index: IndexModel,
  relations: Relation[],
): Promise<Finding[]> {
  const keys = index.keys.join(', ');
  const digest = (source: string, order: string): string => `
    select count(*) as count, sum(hash_record(entry))::text as sum
    from (select ${keys} from ${source} t where ${index.predicate ?? 'true'} ${order} offset 0) entry`;
  return inSnapshot(db, async (inner) => {
    const [held] = await peek(inner, (each) =>
      readByPlace(each).then(() => select<Digest>(each, digest(readableRows(table, []), ''))),
    );
    await avoid(inner, 'seqscan', 'bitmapscan', 'sort', 'incremental_sort');
    const [listed] = await select<Digest>(inner, digest(quoted(table), `order by ${keys}`));
    if (!held || !listed || (held.count === listed.count && held.sum === listed.sum)) return [];
    return listed.count > held.count
      ? [vanishedFinding(table, `index ${index.name} lists ${listed.count}, and it has ${held.count}`)]
      : [indexFinding(table, index.name, `it does not match the table's ${held.count} rows`)];
  }).catch(
    onDamage((error) => {
      const culprit = blame(messageOf(error), relations);
      return culprit?.kind === 'heap'
        ? [vanishedFinding(table, messageOf(error))]
        : [indexFinding(table, culprit?.name ?? index.name, messageOf(error))];
    }),
  );
}

/** Makes the temporary tables `unfound_TABLE`, empty. `fault` is null where the look-up silently missed the row. */
export async function clearUnfound(db: Db): Promise<void> {
  await scratchTable(
    db,
    'unfound_updates',
    '(session_id bigint, seq int, hint_head bigint, hint_tail bigint, fault text)',
  );
  await scratchTable(db, 'unfound_teos_appointments', '(user_id bytea, locator bytea, fault text)');
}

/** Looks every readable row up by its hint, as a breach would, and lists the rest in `unfound_TABLE`. */
export async function probeHints(
  db: Db,
  heap: Relation,
  unreadable: Unreadable[],
  pace: Pace,
): Promise<Finding[]> {
  const table = heap.name;
  const hints = HINT_INDEXES[table];
  if (!hints) return [];
  const { index, key, names } = hints;
  // Stable, so that it sees the same rows as the statement that calls it.
  await run(
    db,
    `create or replace function pg_temp.look_up(wanted anyelement, out places tid[], out fault text)
    language plpgsql stable as $$ begin
      places := array(select ctid from ${table} where ${key} = wanted);
    exception ${WHEN_DAMAGED} then fault := sqlerrm; end $$`,
  );
  // Counting is several times quicker than naming the rows, which is left for pages that fall short.
  const shortfall = (within: string): string => `
    select from (
      select ${key} as wanted, count(*) as own from (select ${key} from ${table} where ${within} offset 0) t group by 1
    ) keys
    where own <> (
      select count(*) from (select ctid, ${key} from ${table} where ${key} = wanted offset 0) found
      where ${within} and ${key} = wanted)`;
  // A fault that names the table's own file comes from another row under the same hint.
  const nameMissed = (within: string): string => `
    with missed as materialized (
      select fault, unnest(array(select unnest(own) except select unnest(places))) as place
      from (
        select ${key}, array_agg(ctid) as own
        from (select ctid, ${key} from ${table} where ${within} offset 0) t group by 1
      ) keys, pg_temp.look_up(${key})
      where fault is null or fault !~ ${literal(`${heap.path}\\M`)}
    )
    insert into unfound_${table}
    select ${names}, fault from missed, lateral (select * from ${table} where ctid = place offset 0) t`;

  const pages = await countPages(db, table);
  const holes = unreadable.filter(({ slot }) => slot === undefined);
  let first = 0;
  for (const { firstPage: end, lastPage } of [...holes, { firstPage: pages, lastPage: pages }]) {
    for (; first < end; first += PAGES_PER_STEP) {
      const last = Math.min(first + PAGES_PER_STEP, end) - 1;
      const within = onPages(first, last);
      await attempt(db, async (inner) => {
        await avoid(inner, 'seqscan', 'bitmapscan');
        const isShort = await peek(inner, (each) => select(each, shortfall(within))).then(
          (rows) => rows.length > 0,
          onDamage(() => true),
        );
        if (isShort) await run(inner, nameMissed(within));
      });
      await pace.step(last - first + 1);
    }
    first = lastPage + 1;
  }
  const [missed] = await select<{ count: number; fault: string | null }>(
    db,
    `select count(*) as count, min(fault) as fault from unfound_${table} having count(*) > 0`,
  );
  if (!missed) return [];
  const cause = `rows not found by their hint: ${missed.count}${missed.fault ? `; ${missed.fault}` : ''}`;
  return [indexFinding(table, index, cause)];
}

/** A sequence has one page, which asking for its last number reads. */
export function checkSequence(db: Db, table: string, { name, qualified }: Relation): Promise<Finding[]> {
  return select(db, `select pg_sequence_last_value(${literal(qualified)})`).then(
    () => [],
    onDamage((error): Finding[] => {
      const message = `sequence ${name} of ${table} is damaged (${messageOf(error)})`;
      return [{ kind: 'counter', table, relation: name, message }];
    }),
  );
}
