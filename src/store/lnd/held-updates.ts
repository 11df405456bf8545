// What the tower holds under each of very many hints. It looks as a breach would: through the index, and
// past deleted sessions. Damage is an error here, since the way around it reads the whole table each time.
import { sql, type RawBuilder } from 'kysely';
import { SESSION_OF_UPDATE } from '../damage/look-ups.js';
import { byIndex } from '../db/by-index.js';
import { pagesOf } from '../db/cursor.js';
import type { Db } from '../db/database.js';
import { HINT_HEAD_SIZE } from '../db/hints.js';

export interface HeldUpdate {
  session: number;
  /** Null where the session's terms are lost, as is the fee rate. */
  blobType: number | null;
  sweepFeeRate: number | null;
  blob: Buffer;
}

/** An index may lead to a row that is not the one it means, so the row's own hint is compared. */
const isUnder = sql`int8send(hint_head) || int8send(hint_tail) = hint`;
const COLUMNS = sql`sessions.id as session, blob_type as "blobType", sweep_fee_rate as "sweepFeeRate", blob`;

/** `hints` are 16 bytes each, joined. A lateral join keeps the plan at one index probe for each. */
function lookUp<Row>(
  hints: Buffer,
  columns: RawBuilder<unknown>,
  rest: RawBuilder<unknown>,
): RawBuilder<Row> {
  return sql<Row>`
    select place, found.* from (
      select place, substring(${hints}::bytea from place * 16 + 1 for 16) as hint
      from generate_series(0, ${sql.lit(hints.length / 16 - 1)}) as place offset 0
    ) as wanted, lateral (
      select ${columns} from updates, lateral (select * from ${SESSION_OF_UPDATE} s limit 1) as sessions
      where hint_head = ('x' || encode(substring(hint for ${sql.lit(HINT_HEAD_SIZE)}), 'hex'))::bit(64)::bigint
        and ${isUnder} ${rest}
    ) as found`;
}

/** One update for each hint that has any. `place` counts the hints from 0. */
export function readOneUpdateEach(db: Db, hints: Buffer): Promise<(HeldUpdate & { place: number })[]> {
  return byIndex(db, lookUp(hints, COLUMNS, sql`limit 1`));
}

/** Anybody who knows a hint may file any number of blobs under it. */
export function readAllUpdates(db: Db, hints: Buffer): AsyncGenerator<(HeldUpdate & { place: number })[]> {
  return pagesOf(db, lookUp(hints, COLUMNS, sql`offset 0`));
}

/** As `readOneUpdateEach`, without the blobs. */
export function findUpdates(
  db: Db,
  hints: Buffer,
): Promise<{ place: number; sweepFeeRate: number | null }[]> {
  const isWhole = sql`and (length(blob) = blob_size or is_lost) limit 1`;
  return byIndex(db, lookUp(hints, sql`sweep_fee_rate as "sweepFeeRate"`, isWhole));
}
