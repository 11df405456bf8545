// What problems, alerts and lists say of a row of `breaches`, in SQL. Anybody can add a row to a breach, so
// nothing unchecked may hide what another row says.
import { sql } from 'kysely';

export const isOpen = sql<boolean>`(closed_at is null and dismissed_at is null)`;

/** It has a penalty that can still confirm. */
export const isPending = sql<boolean>`(state in ('detected', 'sent') and not is_void)`;

/** It has no penalty to send, and shows that to_local is there to be claimed. */
export const isUnclaimed = sql<boolean>`(
  (is_void or state = 'invalid') and to_local is not null and spent_height is null and breach_height is not null)`;

/** A check has shown that the victim signed it. Such rows cost their maker a transaction on the chain. */
export const isBelieved = sql<boolean>`(is_checked or to_local is not null)`;

const LATEST_ROWS = 10_000;

/** The rows that are judged again and again. The others are free to make, so only the latest count. */
export const judgedRows = sql`(
  select * from breaches where ${isBelieved}
  union all select * from (select * from breaches order by id desc limit ${sql.lit(LATEST_ROWS)}) as latest
  where not ${isBelieved})`;

const isSound = sql`is_checked and state <> 'invalid' and not is_void`;

/** Aggregates over the rows of one transaction. */
export const summary = sql`
  min(detected_at) as first_seen_at,
  bool_or(${isSound}) as is_answered,
  bool_or(${isSound} and to_local is not null) as guards_to_local,
  bool_or(is_checked and state in ('confirmed', 'final')) as is_punished,
  bool_or(to_local is not null and spent_height is null) as is_to_local_open,
  bool_or(settled_by is not distinct from 'cheater') as is_lost,
  bool_or(state <> 'invalid') and count(distinct owner) = 1 as is_mended,
  count(distinct penalty_txid) = 1 and (count(distinct owner) = 1 or every(state <> 'invalid')) as is_undisputed`;

/** Blobs under its hints are still to be opened, so that a good one may yet come. A flood must not keep
 * an alarm back, so this holds only for the first seconds after `since`. */
export const isBeingOpened = (txid: string, since: string): ReturnType<typeof sql> =>
  sql`(${sql.raw(since)} > now() - interval '10 seconds'
    and exists (select from matches where matches.breach_txid = ${sql.ref(txid)} and error is null))`;
