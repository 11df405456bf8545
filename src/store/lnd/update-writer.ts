// Stores lnd's updates. Each write holds only if the session is still as the caller read it, so that
// tower processes need no lock between them. Each promise settles after the commit is flushed.
import { sql, type RawBuilder } from 'kysely';
import { Batcher } from '../db/batcher.js';
import { KEYED_PLANS, type Db, type Store } from '../db/database.js';
import { PreparedConnection, type Statement } from '../db/prepared-connection.js';
import { headOf, HINT_HEAD_SIZE, HintList, integerArray, tailOf } from '../db/hints.js';
import type { Session } from './sessions.js';

export interface Update {
  seq: number;
  /** The client's echo. */
  lastApplied: number;
  hint: Buffer;
  blob: Buffer;
}

interface Append {
  session: Session;
  update: Update;
}

const IS_ADMITTED = `(s.invite_id is null
  or exists (select from invites i where i.id = s.invite_id and i.revoked_at is null))`;

const appendOneIf = (condition: string): string => `
  with moved as (
    update sessions s
    set last_applied = $3, client_last_applied = $4, revision = revision + 1, last_used_at = now(),
      update_count = update_count + 1, bytes = bytes + 16 + blob_size
    where id = $1 and revision = $2 and last_applied = $3 - 1 and ${condition}
    returning id
  ), stored as (
    insert into updates (hint_head, hint_tail, session_id, seq, blob) select $5, $6, id, $3, $7 from moved
  )
  insert into arrivals (hint_heads) select int8send($5) from moved`;

// Setting up the look at the invites costs time even when it is not needed.
const APPEND_OWN: Statement = { name: 'append-own', text: appendOneIf('invite_id is null') };
const APPEND_INVITED: Statement = { name: 'append-invited', text: appendOneIf(IS_ADMITTED) };

// The blobs travel as one binary value: an array of them would be sent as hex text.
const APPEND_MANY: Statement = {
  name: 'append-many',
  text: `
  with moved as (
    update sessions s
    set last_applied = b.seq, client_last_applied = b.echo, revision = s.revision + 1, last_used_at = now(),
      update_count = update_count + 1, bytes = bytes + 16 + blob_size
    from unnest($1::bigint[], $2::bigint[], $3::int[], $4::int[], $5::bigint[], $6::bigint[], $7::int[])
      with ordinality as b (id, revision, seq, echo, head, tail, start, place)
    where s.id = b.id and s.revision = b.revision and last_applied = b.seq - 1 and ${IS_ADMITTED}
    returning b.*, blob_size
  ), stored as (
    insert into updates (hint_head, hint_tail, session_id, seq, blob)
    select head, tail, id, seq, substring($8::bytea from start for blob_size) from moved
  ), announced as (
    insert into arrivals (hint_heads) values ($9)
  )
  select coalesce(json_agg(place), '[]') from moved`,
};

async function appendOne(line: PreparedConnection, { session, update }: Append): Promise<boolean> {
  const { seq, lastApplied, hint, blob } = update;
  const numbers = [session.id, session.revision, seq, lastApplied].map(String);
  const halves = [hint.subarray(0, HINT_HEAD_SIZE), hint.subarray(HINT_HEAD_SIZE)];
  const statement = session.isInvited ? APPEND_INVITED : APPEND_OWN;
  return (await line.run(statement, [...numbers, ...halves, blob])).rowCount === 1;
}

async function appendMany(line: PreparedConnection, batch: Append[]): Promise<boolean[]> {
  const column = (pick: (append: Append) => number | bigint): string => integerArray(batch.map(pick));
  let end = 1;
  const values = [
    column(({ session }) => session.id),
    column(({ session }) => session.revision),
    column(({ update }) => update.seq),
    column(({ update }) => update.lastApplied),
    column(({ update }) => headOf(update.hint)),
    column(({ update }) => tailOf(update.hint)),
    column(({ update }) => (end += update.blob.length) - update.blob.length),
    Buffer.concat(batch.map(({ update }) => update.blob)),
    HintList.of(batch.map(({ update }) => update.hint)).heads(),
  ];
  const { value = '[]' } = await line.run(APPEND_MANY, values);
  const stored = new Set(JSON.parse(value) as number[]);
  return batch.map((_, index) => stored.has(index + 1));
}

/** The usual case, the session's next number. False if the session has changed since it was read. */
export type AppendUpdate = (session: Session, update: Update) => Promise<boolean>;

export function updateAppender(
  store: Store,
  onCommit: (updates: number, seconds: number) => void,
): AppendUpdate {
  const line = new PreparedConnection(store.openPool(1, KEYED_PLANS));
  const commits = new Batcher<Append, boolean>(async (batch) => {
    const began = performance.now();
    const [first] = batch;
    const results =
      first && batch.length === 1 ? [await appendOne(line, first)] : await appendMany(line, batch);
    const count = results.filter(Boolean).length;
    // The clients get their answers first.
    if (count > 0) setImmediate(onCommit, count, (performance.now() - began) / 1000);
    return results;
  });
  return (session, update) => commits.add({ session, update });
}

/** Whether the session holds this number under this hint. The blob may differ: lnd encrypts each try afresh. */
export async function holdsUpdate(db: Db, session: Session, update: Update): Promise<boolean> {
  return (
    (await db.selectFrom('updates').select('seq').where(isRowOf(session, update)).executeTakeFirst()) !==
    undefined
  );
}

function isRowOf(session: Session, { hint, seq }: Update): RawBuilder<boolean> {
  return sql`hint_head = ${headOf(hint)} and hint_tail = ${tailOf(hint)} and session_id = ${session.id} and seq = ${seq}`;
}

/**
 * The rare cases: a resend, which replaces its blob unless it `addsRow`, or a jump ahead, whose gap is
 * recorded. False if the session has changed since it was read.
 */
export function storeOutOfTurn(db: Db, session: Session, update: Update, addsRow: boolean): Promise<boolean> {
  const { seq, hint, blob } = update;
  const rows = Number(addsRow);
  return db.transaction().execute(async (transaction) => {
    const { numAffectedRows } = await sql`
      update sessions s
      set last_applied = ${seq}, client_last_applied = ${update.lastApplied}, revision = revision + 1,
        last_used_at = now(), update_count = update_count + ${rows}, bytes = bytes + ${rows} * (16 + blob_size),
        resend_count = resend_count + ${seq === session.lastApplied ? rows : 0}
      where id = ${session.id} and revision = ${session.revision} and ${sql.raw(IS_ADMITTED)}`.execute(
      transaction,
    );
    if (!numAffectedRows) return false;
    if (addsRow) {
      const row = { hint_head: headOf(hint), hint_tail: tailOf(hint), session_id: session.id, seq, blob };
      await transaction.insertInto('updates').values(row).execute();
    } else await transaction.updateTable('updates').set({ blob }).where(isRowOf(session, update)).execute();
    await transaction
      .insertInto('arrivals')
      .values({ hint_heads: hint.subarray(0, HINT_HEAD_SIZE) })
      .execute();
    if (seq > session.lastApplied + 1) {
      const gap = { session_id: session.id, first_seq: session.lastApplied + 1, last_seq: seq - 1 };
      await transaction.insertInto('session_gaps').values(gap).execute();
    }
    return true;
  });
}

/** Throws unless an update could be stored now. Leaves nothing behind. */
export async function probeStoring(db: Db, blobSize: number): Promise<void> {
  const nobody = 0;
  await db.transaction().execute(async (transaction) => {
    const row = { hint_head: 0n, hint_tail: 0n, session_id: nobody, seq: 0, blob: Buffer.alloc(blobSize) };
    await transaction.insertInto('updates').values(row).execute();
    await transaction.deleteFrom('updates').where('session_id', '=', nobody).execute();
  });
}
