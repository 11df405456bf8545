// A second row for each session and teos user, written when it opens or registers and never by an upload. It
// keeps their backups usable when the first is lost, and tells a loss from a deletion, which removes both.
import { sql } from 'kysely';
import type { Db } from './database.js';
import { SESSION_COPY_COLUMNS, USER_COPY_COLUMNS } from './tables/scrub.js';

function upsert(table: string, columns: readonly [string, ...string[]], source: string): string {
  const list = columns.join(', ');
  return `insert into ${table} (${list}) select ${list} from ${source}
    on conflict (${columns[0]}) do update set (${list}) = (${columns.map((each) => `excluded.${each}`).join(', ')})`;
}

/** `source` is SQL that gives rows of `sessions`, which the transaction has written or locked. */
export const copySessions = (source: string): string =>
  upsert('session_copies', SESSION_COPY_COLUMNS, source);

export const copyUsers = (source: string): string => upsert('teos_user_copies', USER_COPY_COLUMNS, source);

const COPIED = {
  sessions: {
    copies: 'session_copies',
    columns: SESSION_COPY_COLUMNS,
    counters: ['last_applied', 'update_count'],
  },
  teos_users: { copies: 'teos_user_copies', columns: USER_COPY_COLUMNS, counters: ['appointment_count'] },
};

/** Makes the copies that are missing, and brings the counters of the others up to date. It waits for no row. */
export async function refreshCopies(db: Db, table: keyof typeof COPIED): Promise<void> {
  const { copies, columns, counters } = COPIED[table];
  const [key] = columns;
  const of = (row: string): string => `row(${counters.map((counter) => `${row}.${counter}`).join(', ')})`;
  // The lock keeps a deletion from passing between the read and the insert, which would look like a loss.
  const text = `
    insert into ${copies} (${columns.join(', ')})
    select ${columns.join(', ')} from ${table} own where not exists (select from ${copies} where ${key} = own.${key})
    for key share skip locked on conflict do nothing;
    update ${copies} copy set (${counters.join(', ')}) = ${of('own')}
    from ${table} own where own.${key} = copy.${key} and copy.${key} in (
      select ${key} from ${copies} c join ${table} o using (${key}) where ${of('c')} <> ${of('o')}
      for no key update of c skip locked)`;
  await sql.raw(text).execute(db);
}
