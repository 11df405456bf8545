// Fills a stopped tower's store with updates that match nothing.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { pino } from 'pino';
import { startEmbeddedPostgres } from '../src/store/embedded/postgres.js';
import { withDatabase } from './measure.js';

export const USUAL_SESSION = 1024;
export const LARGEST_SESSION = 65_535;
// An index that grows by random inserts settles at about this fill. A fresh one would look smaller than it is.
const RANDOM_FILL = 69;

/** Gives the first one's id. */
async function addFullSessions(client, count, size) {
  const { rows } = await client.query(
    `with made as (
       insert into sessions (client_key, blob_type, blob_size, max_updates, sweep_fee_rate, last_applied, update_count, bytes)
       select '\\x02' || sha256(uuid_send(gen_random_uuid())), 6, 314, $2::int, 2500, $2::int, $2::int, $2::int * 330
       from generate_series(1, $1) returning id)
     select min(id) as first from made`,
    [count, size],
  );
  return rows[0].first;
}

/** Usual sessions take turns row by row, and one largest is spread among them: the worst layout for deleting. */
async function insert(client, updates) {
  const sessions = Math.ceil((updates - LARGEST_SESSION) / USUAL_SESSION);
  const rows = sessions * USUAL_SESSION + LARGEST_SESSION;
  const stride = Math.floor(rows / LARGEST_SESSION);
  const first = await addFullSessions(client, sessions, USUAL_SESSION);
  const largest = await addFullSessions(client, 1, LARGEST_SESSION);
  await client.query(
    `insert into updates (hint_head, hint_tail, session_id, seq, blob)
     select hashint8extended(n, ${first}), hashint8extended(n, -${first}),
       case when is_largest then ${largest} else ${first} + usual % ${sessions} end,
       1 + case when is_largest then n / ${stride} else usual / ${sessions} end, $1
     from (select generate_series(0, ${rows - 1}) as n) numbers, lateral (
       select n % ${stride} = 0 and n / ${stride} < ${LARGEST_SESSION} as is_largest,
         n - least(n / ${stride} + 1, ${LARGEST_SESSION}) as usual) places`,
    [randomBytes(314)],
  );
}

export async function withStoppedDatabase(tower, work) {
  const postgres = await startEmbeddedPostgres(join(tower.networkDir, 'postgres'), pino({ level: 'error' }));
  return withDatabase(postgres.url, work).finally(() => postgres.stop());
}

/** Adds full sessions until at least `total` updates are stored. */
export function bulkLoad(tower, total) {
  return withStoppedDatabase(tower, async (client) => {
    const [{ stored }] = (await client.query('select coalesce(sum(update_count), 0) as stored from sessions'))
      .rows;
    if (total <= Number(stored)) return;
    const indexes = (
      await client.query(`select indexname, indexdef from pg_indexes where tablename = 'updates'`)
    ).rows;
    for (const { indexname } of indexes) await client.query(`drop index ${indexname}`);
    await insert(client, total - Number(stored));
    await client.query(`set maintenance_work_mem = '256MB'`);
    for (const { indexname, indexdef } of indexes) {
      await client.query(`${indexdef} with (fillfactor = ${RANDOM_FILL})`);
      await client.query(`alter index ${indexname} reset (fillfactor)`);
    }
    await client.query('vacuum (freeze, analyze)');
    // A tower that is stopped at once has not had its first scrub, which would run beside the measurement.
    if ((await client.query(`select from pg_tables where tablename = 'scrub'`)).rowCount === 0) return;
    await client.query('delete from scrub; insert into scrub (finished_at) values (now())');
  });
}
