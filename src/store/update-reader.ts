// Finds lnd's stored updates by hint.
import { sql } from 'kysely';
import type { Db } from './database.js';
import { headOf, integerArray, tailOf } from './hints.js';

export interface FiledBlob {
  sessionId: number;
  clientKey: Buffer;
  blobType: number | null;
  sweepFeeRate: number | null;
  blob: Buffer;
}

const PAGE = 256;

export async function findHeldHints(db: Db, hints: readonly Buffer[]): Promise<Buffer[]> {
  // The lateral join keeps the plan at one index probe a hint, whatever the statistics say.
  const { rows } = await sql<{ hint: Buffer }>`
    select int8send(head) || int8send(tail) as hint
    from unnest(${integerArray(hints.map(headOf))}::bigint[], ${integerArray(hints.map(tailOf))}::bigint[])
      as wanted (head, tail),
      lateral (select from updates where hint_head = head and hint_tail = tail limit 1) as held`.execute(db);
  return rows.map(({ hint }) => hint);
}

/** Through a cursor: a cheater knows the hint of its own breach, and may file any number of blobs under it. */
export async function* blobsUnder(db: Db, hint: Buffer): AsyncGenerator<FiledBlob> {
  const transaction = await db.startTransaction().execute();
  try {
    await sql`
      declare filed no scroll cursor for
      select session_id as "sessionId", client_key as "clientKey", blob_type as "blobType",
        sweep_fee_rate as "sweepFeeRate", blob
      from updates join sessions on sessions.id = session_id
      where hint_head = ${headOf(hint)} and hint_tail = ${tailOf(hint)}`.execute(transaction);
    for (let isFull = true; isFull;) {
      const { rows } = await sql<FiledBlob>`fetch ${sql.lit(PAGE)} from filed`.execute(transaction);
      yield* rows;
      isFull = rows.length === PAGE;
    }
  } finally {
    await transaction.rollback().execute();
  }
}
