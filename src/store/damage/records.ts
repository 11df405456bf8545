// What scrubs have found, where every process and every later start can see it.
import { sql, type Selectable } from 'kysely';
import { hasCode } from '../../common/errors.js';
import type { Db } from '../db/database.js';
import type { ScrubTables } from '../db/tables/scrub.js';
import { isDamage } from '../db/damage-errors.js';
import { attempt, run } from './statements.js';

export type ScrubRecord = Omit<Selectable<ScrubTables['scrub']>, 'singleton'>;

const NO_SUCH_TABLE = '42P01';

export const NEVER_SCRUBBED: ScrubRecord = {
  finished_at: null,
  sound_height: null,
  damage: null,
  suspicion: null,
  damaged_since: null,
  is_mendable: false,
  mended: null,
  mended_at: null,
};

export async function readScrubRecord(db: Db): Promise<ScrubRecord> {
  return (await db.selectFrom('scrub').selectAll().executeTakeFirst()) ?? NEVER_SCRUBBED;
}

/** The tower is not ready from now until a scrub has looked into it. */
export async function recordSuspicion(db: Db, cause: string): Promise<void> {
  await sql`
    insert into scrub (suspicion, damaged_since) values (${cause}, now())
    on conflict (singleton) do update
      set suspicion = excluded.suspicion, damaged_since = coalesce(scrub.damaged_since, now())`.execute(db);
}

/** Undefined if the record is damaged too, which is a finding of its own, or the schema is older than it. */
export function ifRecordable<Result>(db: Db, work: (db: Db) => Promise<Result>): Promise<Result | undefined> {
  return attempt(db, work).catch((error: unknown) => {
    if (!isDamage(error) && !hasCode(error, NO_SUCH_TABLE)) throw error;
    return undefined;
  });
}

/** For a command that has told the operator itself. */
export function suspectDamage(db: Db, cause: string): Promise<void> {
  return ifRecordable(db, (inner) => recordSuspicion(inner, cause));
}

interface Outcome {
  damage: string | null;
  /** What was done, so that the status shows a disk that keeps needing it. */
  mended: string | null;
  isMendable: boolean;
  /** The suspicion and the scan position as they were when the scrub began. */
  suspicion: string | null;
  height: number | null;
}

export async function recordScrub(db: Db, outcome: Outcome): Promise<void> {
  const { damage, mended, isMendable, suspicion, height } = outcome;
  await sql`insert into scrub default values on conflict do nothing`.execute(db);
  const left = sql`nullif(suspicion, ${suspicion}::text)`;
  await sql`
    update scrub set finished_at = now(), damage = ${damage}, is_mendable = ${isMendable}, suspicion = ${left},
      mended = coalesce(${mended}, mended), mended_at = case when ${mended}::text is null then mended_at else now() end,
      sound_height = case when coalesce(${damage}::text, ${left}) is null then ${height}::int else sound_height end,
      damaged_since = case when coalesce(${damage}::text, ${left}) is not null then coalesce(damaged_since, now()) end
  `.execute(db);
}

/** `names` is a query that gives one column of text. */
export function openLosses(
  kind: ScrubTables['losses']['kind'],
  names: string,
  soundHeight: number | null,
): string {
  return `insert into losses (kind, name, is_open, sound_height)
    select '${kind}', name, true, ${soundHeight ?? 0} from (${names}) lost (name)
    on conflict (kind, name) do update set is_open = true`;
}

export interface AcceptedLoss {
  kind: ScrubTables['losses']['kind'];
  name: string;
  backups: number;
  recorded_at: string;
}

/** What was lost of a session or user that has since been deleted is no loss any more. */
const IS_CURRENT = sql<boolean>`not is_open and case kind
  when 'session' then exists (select from session_copies where id = name::bigint)
  when 'user' then exists (select from teos_user_copies where user_id = decode(name, 'hex')) else kind = 'table' end`;

export async function listAcceptedLosses(db: Db, limit: number): Promise<AcceptedLoss[]> {
  const rows = await db
    .selectFrom('losses')
    .select(['kind', 'name', 'backups', 'recorded_at'])
    .where(IS_CURRENT)
    .orderBy('recorded_at', 'desc')
    .orderBy('name')
    .limit(limit)
    .execute();
  return rows.map((row) => ({ ...row, recorded_at: row.recorded_at.toISOString() }));
}

export async function countAcceptedLosses(db: Db): Promise<number> {
  const total = sql<number>`coalesce(sum(backups), 0)`.as('total');
  return (await db.selectFrom('losses').select(total).where(IS_CURRENT).executeTakeFirstOrThrow()).total;
}

/** Has Postgres end this connection if its process is paused or cut off, which frees its locks for the others. */
export async function limitSilence(db: Db): Promise<void> {
  await run(db, "set idle_session_timeout = '30s'; set idle_in_transaction_session_timeout = '30s'");
}

/** One scrub at a time on a database. The lock lasts as long as the connection. */
export async function tryScrubLock(db: Db): Promise<boolean> {
  const { rows } = await sql`select where pg_try_advisory_lock(9912, 'scrub'::regclass::oid::int)`.execute(
    db,
  );
  return rows.length > 0;
}
