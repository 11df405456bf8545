// Takes in another tower's sessions and updates in one transaction. The working set is in temporary tables,
// so memory stays flat, and no row of a running tower is locked before the last short step.
import { sql } from 'kysely';
import { refuseLostOwners } from '../damage/owners.js';
import { dropDoubtedFor, putBackUpdates } from '../damage/put-back.js';
import { encodeRows, type Bulk, type CopyField } from '../db/bulk.js';
import { copySessions } from '../db/copies.js';
import { HINT_HEAD_SIZE } from '../db/hints.js';

export interface ImportedSession {
  clientKey: Buffer;
  blobType: number;
  blobSize: number;
  maxUpdates: number;
  sweepFeeRate: bigint;
  lastApplied: number;
  clientLastApplied: number;
}

export interface ImportedUpdate {
  clientKey: Buffer;
  seq: number;
  hint: Buffer;
  blob: Buffer;
}

/** What was not in the database before. */
export interface AddedSessions {
  sessions: number;
  updates: number;
}

// Rows wait in memory only for a COPY, and in Postgres for a whole batch.
const ROWS_PER_COPY = 500;
const BATCH_SIZE = 20_000;

const WORK_TABLES = `
  select pg_advisory_xact_lock('updates'::regclass::oid::int, 0);
  create temporary table import_sessions (
    client_key bytea primary key, blob_type int, blob_size int, max_updates int, sweep_fee_rate bigint,
    last_applied int, client_last_applied int,
    number bigint generated always as identity, id bigint,
    state text not null default 'new' check (state in ('new', 'added', 'known', 'conflict'))
  );
  create temporary table import_batch (client_key bytea, hint_head bigint, hint_tail bigint, seq int, blob bytea);
  create temporary table import_hints (number bigint, hint_head bigint, hint_tail bigint);
  create temporary table import_lacking (number bigint, hint_head bigint, hint_tail bigint, seq int, blob bytea)`;

// Blobs are signed for one type and fee rate, so two used sessions with different terms cannot be joined.
const FIND_KNOWN = `
  update import_sessions i
  set id = s.id, state = case
    when s.last_applied > 0 and i.last_applied > 0 and (s.blob_size <> i.blob_size
      or s.blob_type <> i.blob_type or s.sweep_fee_rate <> i.sweep_fee_rate) then 'conflict' else 'known' end
  from sessions s where s.client_key = i.client_key and s.invite_id is null and i.state <> 'added'`;

// The `+ 0` and `offset 0` hold the planner, which may have no statistics, to one probe of the hint's index.
const isStored = (row: string): string => `exists (
  select from updates u
  where u.hint_head = ${row}.hint_head and u.hint_tail = ${row}.hint_tail and u.session_id + 0 = i.id offset 0)`;

const SORT_BATCH = `
  insert into import_hints select number, hint_head, hint_tail from import_batch join import_sessions using (client_key);
  insert into updates (hint_head, hint_tail, session_id, seq, blob)
  select hint_head, hint_tail, id, seq, blob from import_batch join import_sessions using (client_key)
  where state = 'new';
  insert into import_lacking
  select number, hint_head, hint_tail, seq, blob from import_batch b join import_sessions i using (client_key)
  where case when state = 'known' then not ${isStored('b')}
    or (id, hint_head, hint_tail) in (select session_id, hint_head, hint_tail from doubted_updates) end;
  truncate import_batch`;

// A client may have opened one of the new sessions meanwhile. Its updates then take the way of the known ones.
const ADD_SESSIONS = `
  with added as (
    insert into sessions (id, client_key, blob_type, blob_size, max_updates, sweep_fee_rate, last_applied,
      client_last_applied, update_count, resend_count, bytes, last_used_at)
    select id, client_key, blob_type, blob_size, max_updates, sweep_fee_rate, last_applied, client_last_applied,
      coalesce(held, 0), greatest(held - last_applied, 0), coalesce(held, 0) * (16 + blob_size),
      case when last_applied > 0 then now() end
    from import_sessions left join (select number, count(*) as held from import_hints group by 1) h using (number)
    where state = 'new'
    on conflict (client_key, invite_id) do nothing
    returning client_key
  )
  update import_sessions i set state = 'added' from added where added.client_key = i.client_key;

  with taken_back as (
    delete from updates where session_id = any (array(select id from import_sessions where state = 'new'))
    returning *
  )
  insert into import_lacking
  select number, hint_head, hint_tail, seq, blob from taken_back join import_sessions on id = session_id`;

// The file's terms count where ours are lost, or were never used.
const LOCK_KNOWN = `
  ${FIND_KNOWN};
  create temporary table import_locked as
  select i.* from sessions s join import_sessions i using (id)
  where state = 'known' and (i.last_applied > s.last_applied or (s.blob_type is null and i.last_applied > 0)
    or number in (select number from import_lacking))
  order by id for no key update of s;
  ${FIND_KNOWN};
  delete from import_locked where number in (select number from import_sessions where state = 'conflict');
  delete from import_lacking where number not in (select number from import_locked);
  update sessions s
  set blob_type = i.blob_type, blob_size = i.blob_size, sweep_fee_rate = i.sweep_fee_rate,
    max_updates = greatest(i.max_updates, s.last_applied), revision = revision + 1,
    last_used_at = coalesce(last_used_at, now())
  from import_locked i where s.id = i.id`;

const LACKING = `(
  select hint_head, hint_tail, id as session_id, seq, blob from import_lacking join import_locked using (number))`;

// Counters only ever rise.
const ADVANCE_KNOWN = `
  update sessions s set last_applied = greatest(s.last_applied, i.last_applied),
    client_last_applied = greatest(s.client_last_applied, i.client_last_applied)
  from import_locked i where s.id = i.id;

  delete from losses using import_locked where kind = 'session' and name = id::text and backups = 0 and not is_open
    and number in (select number from import_lacking);
  delete from session_gaps g using import_locked i where g.session_id = i.id and g.last_seq <= i.last_applied;
  update session_gaps g set first_seq = i.last_applied + 1
  from import_locked i where g.session_id = i.id and g.first_seq <= i.last_applied;
  delete from stuck_sessions t using import_sessions i
  where t.client_key = i.client_key and t.invite_id is null and state <> 'conflict'
    and t.client_seq <= i.last_applied + 1`;

type Items<Item> = Iterable<Item> | AsyncIterable<Item>;

function sessionRow({
  clientKey,
  blobType,
  blobSize,
  maxUpdates,
  sweepFeeRate,
  ...counters
}: ImportedSession): CopyField[] {
  return [
    clientKey,
    blobType,
    blobSize,
    maxUpdates,
    sweepFeeRate,
    counters.lastApplied,
    counters.clientLastApplied,
  ];
}

function updateRow({ clientKey, hint, seq, blob }: ImportedUpdate): CopyField[] {
  return [clientKey, hint.subarray(0, HINT_HEAD_SIZE), hint.subarray(HINT_HEAD_SIZE), seq, blob];
}

async function* chunksOf<Item>(
  items: Items<Item>,
  toRow: (item: Item) => CopyField[],
): AsyncGenerator<CopyField[][]> {
  const rows: CopyField[][] = [];
  for await (const item of items) if (rows.push(toRow(item)) === ROWS_PER_COPY) yield rows.splice(0);
  yield rows;
}

/** Call it inside `bulk.transaction`, and commit soon after: it ends holding locks on sessions. */
export async function importSessions(
  bulk: Bulk,
  sessions: Items<ImportedSession>,
  updates: Items<ImportedUpdate>,
): Promise<AddedSessions> {
  const run = (text: string): Promise<unknown> => sql.raw(text).execute(bulk.db);
  await run(WORK_TABLES);
  const columns =
    'client_key, blob_type, blob_size, max_updates, sweep_fee_rate, last_applied, client_last_applied';
  for await (const rows of chunksOf(sessions, sessionRow))
    await bulk.copyIn(`import_sessions (${columns})`, encodeRows(rows));
  await refuseLostOwners(
    bulk.db,
    `session_copies c join import_sessions using (client_key)
    where invite_id is null and not exists (select from sessions where id = c.id)`,
  );
  await run(`${FIND_KNOWN};
    update import_sessions set id = nextval(pg_get_serial_sequence('sessions', 'id')) where state = 'new';
    analyze import_sessions`);
  let copied = 0;
  for await (const rows of chunksOf(updates, updateRow)) {
    copied += await bulk.copyIn('import_batch', encodeRows(rows));
    if (copied % BATCH_SIZE === 0 || rows.length < ROWS_PER_COPY) await run(SORT_BATCH);
  }
  await run(`analyze import_hints, import_lacking; ${ADD_SESSIONS}; ${LOCK_KNOWN}`);
  await dropDoubtedFor(bulk.db, LACKING);
  await run(
    `delete from import_lacking l using import_locked i where i.number = l.number and ${isStored('l')}`,
  );
  await putBackUpdates(bulk.db, LACKING);
  await run(ADVANCE_KNOWN);
  await run(
    copySessions(`sessions where id in (
      select id from import_sessions where state = 'added' union all select id from import_locked)`),
  );
  const { rows } = await sql<AddedSessions>`
    select count(*) as sessions, coalesce(sum(update_count), 0) + (select count(*) from import_lacking) as updates
    from import_sessions join sessions using (id) where state = 'added'`.execute(bulk.db);
  return rows[0] ?? { sessions: 0, updates: 0 };
}

/** After the commit, on the same connection: how many of the file's records the database really holds. */
export async function countImportedSessions({ db }: Bulk): Promise<{ sessions: number; updates: number }> {
  await sql`analyze sessions, updates, import_sessions`.execute(db);
  const { rows } = await sql<{ sessions: number; updates: number }>`
    with held as (
      select number, id from import_sessions i join sessions s using (id)
      where state <> 'conflict' and s.last_applied >= i.last_applied
    )
    select (select count(*) from held) as sessions, count(*) as updates from import_hints h join held using (number)
    where exists (
      select from updates u where (u.hint_head, u.hint_tail, u.session_id) = (h.hint_head, h.hint_tail, held.id))
  `.execute(db);
  return rows[0] ?? { sessions: 0, updates: 0 };
}

/** The sessions left out because one here has the same id and other terms. */
export async function listConflicts(
  { db }: Bulk,
  limit: number,
): Promise<{ clientKey: Buffer; updates: number }[]> {
  const { rows } = await sql<{ clientKey: Buffer; updates: number }>`
    select client_key as "clientKey", count(hint_head) as updates
    from import_sessions left join import_hints using (number)
    where state = 'conflict' group by 1 order by 1 limit ${limit}`.execute(db);
  return rows;
}
