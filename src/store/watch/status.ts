// Whether the tower is watching, the same from every process.
import { sql } from 'kysely';
import { findBroadcastProblem, type BroadcastProblem } from './broadcast-problem.js';
import type { Db } from '../db/database.js';
import { gapsAmong, listRescans, type Gap } from './rescans.js';
import type { NodeReport, WatchState } from '../db/tables/watch.js';

export interface WatcherReport {
  state: WatchState;
  /** Why the tower is not watching, in words for the operator. Null when it is. */
  reason: string | null;
  nodeHeight: number | null;
  nodes: NodeReport[];
}

export interface WatchStatus extends WatcherReport {
  /** New blocks are being read. Gaps do not change this, but they too make a tower unhealthy. */
  watching: boolean;
  scannedHeight: number | null;
  /** The higher of the two heights: what deadlines are counted against. */
  tipHeight: number | null;
  /** Null if no process has ever watched. */
  heartbeatAgeSeconds: number | null;
  gaps: Gap[];
  /** Null when the nodes could answer a breach, or no process is there to try them. */
  broadcast: BroadcastProblem | null;
  /** Other ranges waiting to be read again. The heights are null until the watcher has taken one up. */
  rescans: { id: number; nextHeight: number | null; lastHeight: number | null; error: string | null }[];
}

/** The two halves of the advisory lock's key. The table's id keeps towers in different schemas apart. */
export const LOCK_CLASS = 9911;
export const LOCK_OBJECT = `'watcher'::regclass::oid`;

/** A heartbeat that writes nothing: the lock's session puts the time into its name. */
export const VOUCH = `set_config('application_name', 'bartizan watching at ' || extract(epoch from clock_timestamp()), false)`;
const VOUCHED_AT = `to_timestamp(substring(application_name from '^bartizan watching at ([0-9.]+)$')::float8)`;

const STALE_SECONDS = 10;
const OFFER_SECONDS = 3;

interface StatusRow {
  state: WatchState | null;
  reason: string | null;
  node_height: number | null;
  nodes: NodeReport[] | null;
  age: number | null;
  is_locked: boolean;
  scanned_height: number | null;
}

function currentState(row: StatusRow): Pick<WatcherReport, 'state' | 'reason'> {
  const { state, reason, age } = row;
  if (!row.is_locked) return { state: 'no-watcher', reason: 'no tower process is reading the chain' };
  if (state === null || age === null) return { state: 'starting', reason: 'the watcher is starting' };
  if (age <= STALE_SECONDS) return { state, reason };
  return { state: 'no-watcher', reason: `the watching process has not reported for ${Math.round(age)} s` };
}

export async function readWatchStatus(db: Db): Promise<WatchStatus> {
  const { rows } = await sql<StatusRow>`
    select state, reason, node_height, nodes, holder.pid is not null as is_locked,
      extract(epoch from clock_timestamp() - greatest(heartbeat_at, holder.vouched_at)) as age,
      (select max(height) from scanned_blocks) as scanned_height
    from (select) as always left join watcher on true left join (
      select pid, (select ${sql.raw(VOUCHED_AT)} from pg_stat_get_activity(held.pid)) as vouched_at
      from pg_locks as held
      where locktype = 'advisory' and granted and classid = ${LOCK_CLASS} and objid = ${sql.raw(LOCK_OBJECT)}
        and database = (select oid from pg_database where datname = current_database())
    ) as holder on true`.execute(db);
  const [row] = rows as [StatusRow];
  const rescans = await listRescans(db);
  const current = currentState(row);
  const heights = [row.scanned_height, row.node_height].filter((height) => height !== null);
  return {
    watching: current.state === 'watching',
    ...current,
    scannedHeight: row.scanned_height,
    nodeHeight: row.node_height,
    tipHeight: heights.length > 0 ? Math.max(...heights) : null,
    heartbeatAgeSeconds: row.age,
    nodes: row.nodes ?? [],
    broadcast: current.state === 'no-watcher' ? null : findBroadcastProblem(row.nodes ?? []),
    gaps: gapsAmong(rescans),
    rescans: rescans
      .filter((rescan) => !rescan.is_gap)
      .map(({ id, next_height, last_height, last_error }) => ({
        id,
        nextHeight: next_height,
        lastHeight: last_height,
        error: last_error,
      })),
  };
}

/** Returns whether another process has just offered to take over, and the id of this write. */
export async function reportWatcher(
  db: Db,
  report: WatcherReport,
): Promise<{ hasTakeoverOffer: boolean; transactionId: string }> {
  const values = {
    state: report.state,
    reason: report.reason,
    node_height: report.nodeHeight,
    nodes: JSON.stringify(report.nodes),
    heartbeat_at: sql<Date>`now()`,
  };
  return db
    .insertInto('watcher')
    .values(values)
    .onConflict((conflict) => conflict.column('singleton').doUpdateSet(values))
    .returning([
      sql<boolean>`coalesce(relief_offered_at > now() - make_interval(secs => ${OFFER_SECONDS}), false)`.as(
        'hasTakeoverOffer',
      ),
      sql<string>`pg_current_xact_id()::text`.as('transactionId'),
    ])
    .executeTakeFirstOrThrow();
}

/** Said by a process that has a good node, to a watcher that has none. */
export async function offerTakeover(db: Db): Promise<void> {
  await db
    .updateTable('watcher')
    .set({ relief_offered_at: sql<Date>`now()` })
    .execute();
}
