// Remembers why a node was refused. A backup that is taken writes nothing here: its later time ends the refusal.
import { sql } from 'kysely';
import { messageOf } from '../../common/errors.js';
import { throttledWarning, type Logger } from '../../common/log.js';
import { Batcher } from '../db/batcher.js';
import type { Db } from '../db/database.js';
import type { RecordedCause } from '../db/tables/nodes.js';

export interface Grounds {
  cause: RecordedCause;
  code?: number;
  wantedBytes?: number;
}

/** Never fails: the client must get its answer all the same. */
export type NoteRefusal = (node: string, grounds: Grounds) => Promise<void>;

type Noted = Grounds & { node: string };

// It waits for no flush. A teos id costs nothing to make up, so only those that the tower knows get a row.
async function store(db: Db, batch: Noted[]): Promise<void> {
  const latest = [...new Map(batch.map((each) => [`${each.node} ${each.cause}`, each])).values()];
  await sql`
    insert into node_refusals (node, cause, code, wanted_bytes)
    select node, cause, code, "wantedBytes"
    from json_to_recordset(${JSON.stringify(latest)}) as given (node text, cause text, code int, "wantedBytes" int),
      set_config('synchronous_commit', 'off', true)
    where case when node like 'teos:%' then
      exists (select from teos_users where user_id = decode(substr(given.node, 6), 'hex'))
      or exists (select from node_settings where teos_user_id = decode(substr(given.node, 6), 'hex'))
      else true end
    order by node, cause
    on conflict (node, cause) do update
      set code = excluded.code, wanted_bytes = excluded.wanted_bytes, last_at = now()`.execute(db);
}

/** However many are refused at once, this takes one connection. */
export function refusalRecorder(db: Db, log: Logger): NoteRefusal {
  const warn = throttledWarning(log);
  const writes = new Batcher<Noted, undefined>(async (batch) => {
    await store(db, batch);
    return batch.map(() => undefined);
  });
  return (node, grounds) =>
    writes
      .add({ ...grounds, node })
      .catch((error: unknown) => warn('refusal', {}, `cannot record a refusal: ${messageOf(error)}`));
}
