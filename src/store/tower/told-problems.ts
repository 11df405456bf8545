// What each channel has last been told of each problem. Of the processes that read the same row, one changes it.
import { sql, type Selectable } from 'kysely';
import type { Db } from '../db/database.js';
import type { AdminTables } from '../db/tables/admin.js';
import { msSince } from './alerts.js';

type Row = Selectable<AdminTables['told_problems']>;

export type Told = Omit<Row, 'changed_at' | 'doubted_at'> & {
  age_ms: number;
  doubt_ms: number | null;
  /** The body of its alert, while that waits. */
  unsent: string | null;
};

export type Telling = Omit<Row, 'key' | 'changed_at' | 'doubted_at'> & {
  subject: string;
  type: string;
  body: string;
  isDelivered?: boolean;
};

export async function readToldProblems(db: Db): Promise<Told[]> {
  const { rows } = await sql<Told>`
    select told.channel, told.key, problem, is_open, alert_key, endings,
      ${msSince('changed_at')} as age_ms, ${msSince('doubted_at')} as doubt_ms, body as unsent
    from told_problems told
    left join alerts on alerts.key = alert_key and alerts.channel = told.channel and delivered_at is null`.execute(
    db,
  );
  return rows;
}

/** Changes the row and queues its alert, or does neither if the row is no longer `last`. Returns which. */
export async function tellProblem(db: Db, last: Told | undefined, telling: Telling): Promise<boolean> {
  const { channel, problem, is_open, alert_key, endings, subject, type, body, isDelivered = false } = telling;
  const { rows } = await sql`
    with changed as (
      insert into told_problems as told (channel, key, problem, is_open, alert_key, endings)
      values (${channel}, ${problem.key}, ${JSON.stringify(problem)}, ${is_open}, ${alert_key}, ${endings})
      on conflict (channel, key) do update
      set problem = excluded.problem, is_open = excluded.is_open, alert_key = excluded.alert_key,
        endings = excluded.endings, changed_at = now(), doubted_at = null
      where told.alert_key = ${last?.alert_key ?? null} and (excluded.is_open or told.doubted_at is not null)
      returning channel, alert_key
    )
    insert into alerts (channel, key, subject, type, body, attempts, delivered_at)
    select channel, alert_key, ${subject}, ${type}, ${body}, ${Number(isDelivered)}, case when ${isDelivered} then now() end
    from changed returning id`.execute(db);
  return rows.length > 0;
}

const isStill = ({ channel, key, alert_key }: Told): ReturnType<typeof sql> =>
  sql`channel = ${channel} and key = ${key} and alert_key = ${alert_key}`;

/** A process that does not see the problem says so, and one that still does takes that back. */
export async function setDoubt(db: Db, told: Told, isDoubted: boolean): Promise<void> {
  await sql`
    update told_problems set doubted_at = case when ${isDoubted} then coalesce(doubted_at, now()) end
    where ${isStill(told)}`.execute(db);
}

export async function forgetProblem(db: Db, told: Told): Promise<void> {
  await sql`delete from told_problems where ${isStill(told)}`.execute(db);
}
