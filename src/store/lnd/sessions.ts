// lnd's sessions: finding and opening them, and noting what was refused.
import { sql } from 'kysely';
import { Batcher } from '../db/batcher.js';
import { copySessions } from '../db/copies.js';
import { onDamage } from '../db/damage-errors.js';
import type { Db } from '../db/database.js';

/** A session is its client's key under one invite. The operator's own keys share the invite null. */
export interface SessionName {
  clientKey: Buffer;
  inviteId: number | null;
}

/** Type and fee rate are null in an adopted session, whose terms were lost. */
export interface Terms {
  blobType: number | null;
  blobSize: number;
  maxUpdates: number;
  sweepFeeRate: number | null;
}

export interface Session {
  id: number;
  revision: number;
  blobSize: number;
  maxUpdates: number;
  lastApplied: number;
  clientLastApplied: number;
  resendCount: number;
  isInvited: boolean;
  isRevoked: boolean;
}

// lnd retries a refused update at least every 5 minutes, so a client that is quiet this long has gone.
const STUCK_MEMORY = '1 hour';
const MOST_UNKNOWN_STUCK = 1000;

export type FindSession = (name: SessionName) => Promise<Session | undefined>;

/** After a restart every client needs its session read at once, so reads share statements. Each is fresh. */
export function sessionFinder(db: Db): FindSession {
  const reads = new Batcher<SessionName, Session | undefined>(async (names) => {
    // The lateral join keeps the plan at one index probe a name, whatever the statistics say.
    const { rows } = await sql<Session & { place: number }>`
      select place, found.*
      from unnest(${names.map((name) => name.clientKey)}::bytea[], ${names.map((name) => name.inviteId)}::int[])
        with ordinality as wanted (key, invite, place),
      lateral (
        select id, revision, blob_size as "blobSize", max_updates as "maxUpdates", last_applied as "lastApplied",
          client_last_applied as "clientLastApplied", resend_count as "resendCount",
          invite_id is not null as "isInvited",
          exists (select from invites i where i.id = invite_id and revoked_at is not null) as "isRevoked"
        from sessions where client_key = key and invite_id is not distinct from invite limit 1
      ) found`.execute(db);
    const found = new Map(rows.map(({ place, ...session }) => [place, session]));
    return names.map((_, index) => found.get(index + 1));
  });
  return (name) => reads.add(name);
}

async function insertSession(db: Db, name: SessionName, terms: Terms, mayReplace: boolean): Promise<boolean> {
  const columns = {
    blob_type: terms.blobType,
    blob_size: terms.blobSize,
    max_updates: terms.maxUpdates,
    sweep_fee_rate: terms.sweepFeeRate,
  };
  const write = db
    .insertInto('sessions')
    .values({ client_key: name.clientKey, invite_id: name.inviteId, ...columns })
    .onConflict((conflict) =>
      mayReplace
        ? conflict
            .columns(['client_key', 'invite_id'])
            .doUpdateSet({ ...columns, revision: sql`sessions.revision + 1` })
            .where('sessions.last_applied', '=', 0)
        : conflict.doNothing(),
    )
    .returningAll();
  const { numAffectedRows } =
    await sql`with written as (${write}) ${sql.raw(copySessions('written'))}`.execute(db);
  return numAffectedRows === 1n;
}

/** Opens a session, or gives an unused one new terms. False if it has been used. */
export function openSession(db: Db, name: SessionName, terms: Terms): Promise<boolean> {
  return insertSession(db, name, terms, true);
}

/** Takes in a session of which only the blob's size is known. False if it exists. */
export function adoptSession(
  db: Db,
  name: SessionName,
  blobSize: number,
  maxUpdates: number,
): Promise<boolean> {
  return insertSession(db, name, { blobType: null, sweepFeeRate: null, blobSize, maxUpdates }, false);
}

export async function noteRefusal(db: Db, id: number, code: number): Promise<void> {
  await db
    .updateTable('sessions')
    .set({ last_refusal_code: code, last_refusal_at: sql`now()` })
    .where('id', '=', id)
    .execute();
}

/** Unknown sessions cost a stranger nothing to make up, so only so many are listed. */
export async function noteStuck(
  db: Db,
  name: SessionName,
  clientSeq: number,
  towerSeq: number | null,
): Promise<void> {
  await sql`
    insert into stuck_sessions (client_key, invite_id, client_seq, tower_seq)
    select ${name.clientKey}, ${name.inviteId}, ${clientSeq}, ${towerSeq}
    where ${towerSeq !== null}
      or exists (select from stuck_sessions where client_key = ${name.clientKey})
      or (select count(*) from stuck_sessions where tower_seq is null) < ${MOST_UNKNOWN_STUCK}
    on conflict (client_key, invite_id) do update
      set client_seq = excluded.client_seq, tower_seq = excluded.tower_seq, last_seen_at = now()`.execute(db);
}

/** Forgets stuck sessions that have stored an update since, or whose client has gone. */
export async function pruneStuck(db: Db): Promise<void> {
  await sql`
    delete from stuck_sessions stuck
    where last_seen_at < now() - ${STUCK_MEMORY}::interval or exists (
      select from sessions s
      where s.client_key = stuck.client_key and s.invite_id is not distinct from stuck.invite_id
        and s.last_used_at > stuck.last_seen_at)`.execute(db);
}

/** The fee rates of stored sessions, the most common first. */
export async function commonFeeRates(db: Db, limit: number): Promise<number[]> {
  const ratesIn = async (table: string): Promise<number[]> => {
    const { rows } = await sql<{ rate: number }>`
      select sweep_fee_rate as rate from ${sql.id(table)} where sweep_fee_rate is not null
      group by 1 order by count(*) desc, 1 limit ${limit}`.execute(db);
    return rows.map(({ rate }) => rate);
  };
  return ratesIn('sessions').catch(onDamage(() => ratesIn('session_copies')));
}
