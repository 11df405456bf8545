// Notices that anything was written, whoever wrote it. It reads no table, and no writer need announce itself.
import type { Store } from './database.js';

/** The function says whether a writing transaction has ended since its last call. */
export function changeDetector({ pool }: Store): () => Promise<boolean> {
  let last: string | undefined;
  return async () => {
    const { rows } = await pool.query<{ seen: string }>('select pg_current_snapshot() as seen');
    const before = last;
    last = rows[0]?.seen;
    return last !== before;
  };
}
