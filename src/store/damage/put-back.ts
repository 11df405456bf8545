// Adds updates from a file, ours or lnd's, to sessions that may have lost some. A row that was lost is still in its
// session's counter: it must not be counted again, and no other row may pass for it.
import type { Db } from '../db/database.js';
import { run, scratchTable } from './statements.js';

export const sameUpdate = (a: string, b: string): string =>
  `(${a}.session_id, ${a}.seq, ${a}.hint_head, ${a}.hint_tail) = (${b}.session_id, ${b}.seq, ${b}.hint_head, ${b}.hint_tail)`;

/**
 * A doubted row gives way to the file's row with its number and hint, or else with its blob. It is then as good
 * as lost, and a loss that was accepted is off the counter. `rows` is SQL that gives rows like those of `updates`.
 */
export async function dropDoubtedFor(db: Db, rows: string): Promise<void> {
  await run(
    db,
    `with dropped as (
      delete from updates u using doubted_updates d, ${rows} given
      where ${sameUpdate('u', 'd')} and given.session_id = d.session_id
        and (${sameUpdate('given', 'd')} or given.blob = u.blob)
      returning d.*
    ), settled as (delete from doubted_updates d using dropped where ${sameUpdate('d', 'dropped')})
    update sessions set update_count = update_count - accepted, bytes = bytes - accepted * (16 + blob_size),
      revision = revision + 1
    from (select session_id, count(*) as accepted from dropped where is_accepted group by 1) given_up
    where id = session_id`,
  );
}

const additionsOf = (rows: string): string => `as
  with added as (
    select session_id as id, count(*) as added, range_agg(int8range(seq, seq + 1::bigint)) as seqs from ${rows} given group by 1
  )
  select id, added, seqs, gaps, int8multirange(int8range(1, last_applied + 1::bigint)) - gaps as acknowledged, 0::bigint as lost
  from added join sessions using (id), lateral (
    select coalesce(range_agg(int8range(first_seq, last_seq + 1::bigint)), '{}') as gaps from session_gaps where session_id = id) g`;

const sizeOf = (seqs: string): string =>
  `(select coalesce(sum(upper(span) - lower(span)), 0) from unnest(${seqs}) span)`;

// A row is a lost one if it fills a hole. A resend has no number of its own, so it can be one only if more rows
// are missing than there are holes.
const findLost = (rows: string): string => `
  with known as materialized (
    select session_id as id, count(*) as known from ${rows} given join additions a on a.id = session_id
    where seq::bigint <@ acknowledged group by 1
  ), short as materialized (
    select id, known, update_count - held as missing, acknowledged - coalesce(held_seqs, '{}') as holes
    from known join additions using (id) join sessions using (id), lateral (
      select count(*) as held, range_agg(int8range(seq, seq + 1::bigint)) as held_seqs from updates where session_id = id) h
    where update_count > held
  )
  update additions a
  set lost = least(known, missing, ${sizeOf('holes * seqs')} + greatest(missing - ${sizeOf('holes')}, 0))
  from short where short.id = a.id`;

const ACCOUNT = `
  update sessions s set update_count = update_count + added - lost, bytes = bytes + (added - lost) * (16 + blob_size),
    last_applied = greatest(last_applied, upper(seqs) - 1), revision = revision + 1
  from additions a where a.id = s.id;

  update losses set backups = greatest(backups - ${sizeOf('seqs * gaps')}, 0)
  from additions where kind = 'session' and name = id::text;

  with old as (
    delete from session_gaps using additions where id = session_id and seqs && gaps returning session_gaps.*, seqs
  )
  insert into narrowed_gaps
  select session_id, lower(span), upper(span) - 1, recorded_at
  from old, unnest(int8multirange(int8range(first_seq, last_seq + 1::bigint)) - seqs) as span;
  insert into session_gaps select * from narrowed_gaps`;

/** `rows` gives updates that their sessions lack. Returns how many went in. */
export async function putBackUpdates(db: Db, rows: string): Promise<number> {
  await scratchTable(db, 'additions', additionsOf(rows));
  await scratchTable(db, 'narrowed_gaps', '(like session_gaps)');
  await run(db, `analyze additions; ${findLost(rows)}`);
  const columns = 'hint_head, hint_tail, session_id, seq, blob';
  const added = await run(db, `insert into updates (${columns}) select ${columns} from ${rows} given`);
  await run(db, ACCOUNT);
  return added;
}
