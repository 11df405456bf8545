// Puts backups straight into a tower's tables, as one session. Free of vitest, so that the benchmark can use it.
import { randomBytes } from 'node:crypto';

/** `query` takes a statement and its values. Null terms make an adopted session. Gives the session's id. */
export async function storeBackups(query, backups, { blobType = 6, feeRate = 2500 } = {}) {
  const [size, count] = [backups[0].blob.length, backups.length];
  const [{ id }] = await query(
    `insert into sessions (client_key, blob_type, sweep_fee_rate, blob_size, max_updates, last_applied, update_count, bytes)
     values ($1, $2, $3, $4, 65535, $5, $5, $6) returning id`,
    [Buffer.concat([Buffer.from([2]), randomBytes(32)]), blobType, feeRate, size, count, count * (size + 16)],
  );
  const half = (offset) => backups.map(({ hint }) => hint.readBigInt64BE(offset));
  await query(
    `insert into updates (hint_head, hint_tail, blob, seq, session_id)
     select *, $4 from unnest($1::bigint[], $2::bigint[], $3::bytea[]) with ordinality`,
    [half(0), half(8), backups.map(({ blob }) => blob), id],
  );
  return Number(id);
}
