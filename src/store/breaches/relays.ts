// Penalties that peers have been given, and of which nothing more is known.
import { sql } from 'kysely';
import { formatFeeRate } from '../../common/format.js';
import { storable } from '../../common/text.js';
import type { Db } from '../db/database.js';

/** It says less than another source's acceptance or refusal, and so replaces neither. */
export async function recordRelay(db: Db, id: number, source: string, words: string): Promise<void> {
  const row = await db.selectFrom('breaches').select('fee_rate').where('id', '=', id).executeTakeFirst();
  const text = storable(`${source}: ${words}. Its own rate: ${formatFeeRate(row?.fee_rate ?? null)}`);
  await sql`
    update breaches set last_refusal = ${text}, last_refusal_kind = 'relayed', last_refusal_at = now()
    where id = ${id} and closed_at is null and state in ('detected', 'sent')
      and (state = 'detected' or last_sent_at < now() - interval '1 minute')
      and (coalesce(last_refusal_kind, 'no-answer') in ('no-answer', 'relayed')
        or starts_with(last_refusal, ${`${source}: `}))`.execute(db);
}
