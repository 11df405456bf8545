// An alert goes to one channel of several, and each channel has been told of some problems.
import { sql, type Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    alter table alerts add column channel text not null default 'webhook',
      drop constraint if exists alerts_key_key, add unique (key, channel);

    create table told_problems (
      channel text not null,
      key text not null,
      problem jsonb not null,
      is_open boolean not null,
      alert_key text not null,
      endings integer not null default 0,
      changed_at timestamptz not null default now(),
      doubted_at timestamptz,
      primary key (channel, key)
    );

    -- An outage that an earlier release has told still gets its end.
    insert into told_problems (channel, key, problem, is_open, alert_key)
    select 'webhook', 'not-watching',
      '{"key": "not-watching", "severity": "critical", "message": "not watching the chain", "since": null}', true, key
    from (select key, type from alerts where subject = 'watch' order by id desc limit 1) as last
    where type = 'not_watching';
  `.execute(db);
}
