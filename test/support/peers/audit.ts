// Compares what a tower's database holds with what its clients were told.
import { expect } from 'vitest';
import { query } from '../database.js';

const SHOWN = 5;

const STORED = `
  select encode(client_key, 'hex') as session, seq, int8send(hint_head) || int8send(hint_tail) as hint, blob
  from updates join sessions on sessions.id = session_id where invite_id is null`;

const MISCOUNTED = `
  select id from sessions s, lateral (
    select count(*) as held, coalesce(sum(16 + length(blob)), 0) as size from updates where session_id = s.id
  ) actual
  where (update_count, last_applied, bytes) <> (held, held, size)`;

const contentOf = ({ session, seq, hint, blob }) =>
  `${session} ${seq} ${hint.toString('hex')} ${blob.toString('base64')}`;

/** The first few acknowledged updates that are not among the rows, byte for byte. */
function missingFrom(rows, acknowledged) {
  const stored = new Set(rows.map(contentOf));
  const missing = acknowledged.filter((update) => !stored.has(contentOf(update)));
  return missing.slice(0, SHOWN).map(({ session, seq }) => `update ${seq} of ${session}`);
}

/** For any moment: an update whose ok was lost may be stored too. */
export async function expectNoneLost(databaseUrl, clients) {
  const acknowledged = [...clients.acknowledged];
  expect(missingFrom(await query(databaseUrl, STORED), acknowledged), 'lost updates').toEqual([]);
}

/** Ends the uploads. No session may be stuck, and the store must hold each acknowledged update once. */
export async function expectExactStore(databaseUrl, clients) {
  await expectNoneLost(databaseUrl, clients);
  await clients.finish();
  const rows = await query(databaseUrl, STORED);
  expect(clients.violations, 'stuck sessions').toEqual([]);
  expect(missingFrom(rows, clients.acknowledged), 'lost updates').toEqual([]);
  expect(rows.length, 'stored updates').toBe(clients.acknowledged.length);
  expect(await query(databaseUrl, MISCOUNTED), 'sessions with wrong counters').toEqual([]);
}
