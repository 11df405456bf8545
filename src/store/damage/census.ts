// Counts each session's and user's rows in the tables themselves, against what the tower has acknowledged.
// The counters change in the same commit as the rows, so in one snapshot they agree whatever is going on.
import type { Db } from '../db/database.js';
import type { Span } from './findings.js';
import { readableRows, runByPlace, type Unreadable } from './page-walk.js';
import { run, scratchTable, select } from './statements.js';

/** What cannot be read of each table. A table that is left out counts as empty. */
export type Readability = Map<string, Unreadable[]>;

interface OwnerDamage {
  /** Its own row is lost or unreadable. */
  record_lost: boolean;
  /** More may be lost than can be counted. */
  uncounted: boolean;
  held: number;
  missing: number;
  /** Held and watched, but perhaps altered. */
  unproven: number;
  /** Held, but not found by their hint. */
  unfindable: number;
}

export interface SessionDamage extends OwnerDamage {
  id: number;
  client_key: string | null;
  /** The session and its copy disagree on the type or fee rate. */
  terms_differ: boolean;
  missing_ranges: Span[];
  unproven_ranges: Span[];
  unfindable_ranges: Span[];
}

export interface UserDamage extends OwnerDamage {
  user_id: string;
  /** Of the unproven and unfindable appointments. A missing one's locator is lost with it. */
  locators: string[];
}

export interface Tally {
  owners: number;
  held: number;
  damaged_owners: number;
  lost_records: number;
  missing: number;
  unproven: number;
}

export interface Census {
  lnd: Tally;
  teos: Tally;
  sessions: SessionDamage[];
  users: UserDamage[];
  /** Tables that have lost rows which nothing counts. */
  tables: string[];
}

// A report has to fit in memory. The tallies cover the rest.
const MOST_OWNERS = 5000;
const MOST_RANGES = 100;

const SESSION_TERMS =
  'id bigint, client_key bytea, blob_type int, rate bigint, last_applied int, expected int';
const SESSION_COLUMNS = 'id, client_key, blob_type, sweep_fee_rate, last_applied, update_count';
const SEQS = 'range_agg(int8range(seq, seq + 1::bigint))';

/** Each is the name of a temporary table, its columns, its source, and the query with `%` for the source. */
const STAGES: [name: string, columns: string, table: string, query: string][] = [
  ['sessions', SESSION_TERMS, 'sessions', `select ${SESSION_COLUMNS} from %`],
  ['session_copies', SESSION_TERMS, 'session_copies', `select ${SESSION_COLUMNS} from %`],
  ['deleted', 'id bigint', 'deleted_sessions', 'select id from %'],
  [
    'updates',
    'id bigint, held int, last_seq int',
    'updates',
    'select session_id, count(*), max(seq) from % group by 1',
  ],
  [
    'gaps',
    'id bigint, gaps int8multirange',
    'session_gaps',
    "select session_id, range_agg(int8range(first_seq, last_seq, '[]')) from % where first_seq <= last_seq group by 1",
  ],
  [
    'doubted_updates',
    'id bigint, unproven int, unproven_seqs int8multirange',
    'doubted_updates',
    `select session_id, count(*), ${SEQS} from % where not is_accepted group by 1`,
  ],
  ['users', 'id bytea, expected int', 'teos_users', 'select user_id, appointment_count from %'],
  ['user_copies', 'id bytea, expected int', 'teos_user_copies', 'select user_id, appointment_count from %'],
  ['appointments', 'id bytea, held int', 'teos_appointments', 'select user_id, count(*) from % group by 1'],
  [
    'doubted_appointments',
    'id bytea, locator bytea',
    'doubted_appointments',
    'select user_id, locator from % where not is_accepted',
  ],
  ['losses', 'kind text, name text', 'losses', 'select kind, name from % where is_open'],
];

const COUNTS = `own.id is null as record_lost, coalesce(held, 0) as held,
  greatest(coalesce(own.expected, copy.expected, 0) - coalesce(held, 0), 0) as missing,
  least(coalesce(unproven, 0), coalesce(held, 0)) as unproven, coalesce(unfindable, 0) as unfindable`;

const SESSIONS = `as
  select id, coalesce(own.client_key, copy.client_key) as client_key, ${COUNTS},
    coalesce(own.last_applied, greatest(copy.last_applied, last_seq)) as last_applied,
    coalesce(own.blob_type <> copy.blob_type or own.rate <> copy.rate, false) as terms_differ,
    id::text in (select name from counted_losses where kind = 'session') as uncounted,
    coalesce(gaps, '{}') as gaps, '{}'::int8multirange as missing_seqs,
    coalesce(unproven_seqs, '{}') as unproven_seqs, unfindable_seqs
  from counted_sessions own full join counted_session_copies copy using (id) full join counted_updates using (id)
    left join counted_gaps using (id) left join counted_doubted_updates using (id)
    left join (
      select session_id as id, count(*) as unfindable, ${SEQS} as unfindable_seqs from unfound_updates group by 1
    ) unfound using (id)
  where own.id is not null or id not in (select id from counted_deleted)`;

const USERS = `as
  select id, ${COUNTS}, false as terms_differ,
    encode(id, 'hex') in (select name from counted_losses where kind = 'user') as uncounted
  from counted_users own full join counted_user_copies copy using (id) full join counted_appointments using (id)
    left join (select id, count(*) as unproven from counted_doubted_appointments group by 1) doubted using (id)
    left join (select user_id as id, count(*) as unfindable from unfound_teos_appointments group by 1) unfound using (id)`;

const IS_DAMAGED = '(record_lost or terms_differ or uncounted or missing + unproven + unfindable > 0)';
const SHARED_FIELDS = 'record_lost, uncounted, held, missing, unproven, unfindable';

const spansOf = (seqs: string): string => `(
  select coalesce(json_agg(json_build_array(lower(span), upper(span) - 1)), '[]')
  from (select unnest(${seqs}) as span limit ${MOST_RANGES}) spans)`;

/** Only sessions that are short are searched for holes: an imported session may rightly have some. */
async function findMissingSeqs(db: Db, updates: Unreadable[]): Promise<void> {
  if ((await select(db, 'select from census_sessions where missing > 0 limit 1')).length === 0) return;
  await scratchTable(db, 'counted_seqs', '(id bigint, seqs int8multirange)');
  await runByPlace(
    db,
    `insert into counted_seqs select session_id, ${SEQS} from ${readableRows('updates', updates)} t group by 1`,
  );
  await run(
    db,
    `analyze counted_seqs;
    update census_sessions set missing_seqs = int8multirange(int8range(1, greatest(last_applied, 0) + 1::bigint)) - gaps
    where missing > 0;
    update census_sessions c set missing_seqs = missing_seqs - seqs from counted_seqs s where s.id = c.id and missing > 0`,
  );
}

async function tally(db: Db, census: string): Promise<Tally> {
  const [row] = await select<Tally>(
    db,
    `select count(*) as owners, coalesce(sum(held), 0) as held, count(*) filter (where ${IS_DAMAGED}) as damaged_owners,
      count(*) filter (where record_lost) as lost_records, coalesce(sum(missing), 0) as missing,
      coalesce(sum(unproven), 0) as unproven
    from ${census}`,
  );
  return row as Tally;
}

/**
 * Call it in a repeatable-read transaction, after `clearUnfound`. It leaves a row for each session and user in
 * the temporary tables `census_sessions` and `census_users`. A table that is `closed` is not counted at all.
 */
export async function takeCensus(db: Db, readability: Readability, closed: string[]): Promise<Census> {
  const isUncountable = (table: string): boolean =>
    [
      ['sessions', 'updates', 'deleted_sessions', 'session_copies'],
      ['teos_users', 'teos_appointments', 'teos_user_copies'],
    ].some((family) => family.includes(table) && family.some((each) => closed.includes(each)));
  for (const [name, columns, table, query] of STAGES) {
    await scratchTable(db, `counted_${name}`, `(${columns})`);
    const unreadable = readability.get(table);
    if (!unreadable || isUncountable(table)) continue;
    await runByPlace(
      db,
      `insert into counted_${name} ${query.replace('%', `${readableRows(table, unreadable)} t`)}`,
    );
    await run(db, `analyze counted_${name}`);
  }
  await scratchTable(db, 'census_sessions', SESSIONS);
  await scratchTable(db, 'census_users', USERS);
  await findMissingSeqs(db, readability.get('updates') ?? []);

  const listed = `where ${IS_DAMAGED} order by id limit ${MOST_OWNERS}`;
  const sessions = await select<SessionDamage>(
    db,
    `select id, encode(client_key, 'hex') as client_key, terms_differ, ${SHARED_FIELDS},
      ${spansOf('missing_seqs')} as missing_ranges, ${spansOf('unproven_seqs')} as unproven_ranges,
      ${spansOf('unfindable_seqs')} as unfindable_ranges
    from census_sessions ${listed}`,
  );
  const users = await select<UserDamage>(
    db,
    `select encode(id, 'hex') as user_id, ${SHARED_FIELDS}, coalesce(locators[:${MOST_RANGES}], '{}') as locators
    from census_users left join (
      select id, array_agg(encode(locator, 'hex') order by locator) as locators
      from (table counted_doubted_appointments union select user_id, locator from unfound_teos_appointments) named
      group by 1) named using (id) ${listed}`,
  );
  const tables = await select<{ name: string }>(
    db,
    "select name from counted_losses where kind = 'table' order by 1",
  );
  return {
    lnd: await tally(db, 'census_sessions'),
    teos: await tally(db, 'census_users'),
    sessions,
    users,
    tables: tables.map(({ name }) => name),
  };
}
