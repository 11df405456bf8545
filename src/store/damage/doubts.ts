// The rows that are held, but cannot be called sound.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';
import { rowsAroundDamage } from './around.js';
import { run, scratchTable, type Pace } from './statements.js';

export interface SignedAppointment {
  userId: Buffer;
  locator: Buffer;
  encryptedBlob: Buffer;
  toSelfDelay: number;
  signature: string;
}

/** `unsigned`: it was imported without a signature, so nothing can be told. */
export type SignatureVerdict = 'sound' | 'altered' | 'unsigned';

const VERDICTS_PER_INSERT = 1000;

/**
 * Judges every readable appointment. Returns how many are unsigned, and leaves all that are not sound in the
 * temporary table `judged_appointments`.
 */
export async function judgeAppointments(
  db: Db,
  judge: (appointment: SignedAppointment) => SignatureVerdict,
  pace: Pace,
): Promise<number> {
  await scratchTable(db, 'judged_appointments', '(user_id bytea, locator bytea, is_altered bool)');
  const batch: { userId: Buffer; locator: Buffer; isAltered: boolean }[] = [];
  const flush = async (): Promise<void> => {
    const rows = batch.splice(0);
    await sql`
      insert into judged_appointments select * from unnest(${rows.map(({ userId }) => userId)}::bytea[],
        ${rows.map(({ locator }) => locator)}::bytea[], ${rows.map(({ isAltered }) => isAltered)}::bool[])`.execute(
      db,
    );
  };
  let unsigned = 0;
  for await (const appointment of rowsAroundDamage<SignedAppointment>(db, 'teos_appointments', {
    columns: sql`user_id as "userId", locator, encrypted_blob as "encryptedBlob", to_self_delay as "toSelfDelay",
      user_signature as signature`,
    salvage: false,
    onStep: (pages) => pace.step(pages),
  })) {
    const verdict = judge(appointment);
    if (verdict === 'sound') continue;
    if (verdict === 'unsigned') unsigned++;
    const { userId, locator } = appointment;
    if (batch.push({ userId, locator, isAltered: verdict === 'altered' }) === VERDICTS_PER_INSERT)
      await flush();
  }
  await flush();
  return unsigned;
}

/** After `judgeAppointments`. A doubt ends when its row has proved sound and the newest, or is gone. */
export async function doubtAlteredAppointments(db: Db): Promise<void> {
  const doubt = (rows: string): string =>
    `insert into doubted_appointments (user_id, locator) select user_id, locator from ${rows} on conflict do nothing`;
  // By itself, since the rest reads appointments and may meet damage.
  await run(db, doubt('judged_appointments where is_altered'));
  await run(
    db,
    `with outdated as (
      select user_id, locator from replaced_appointments join teos_appointments using (user_id, locator)
      where blob_hash <> sha256(encrypted_blob)
    ), added as (${doubt('outdated')})
    delete from doubted_appointments where (user_id, locator) in (
      select user_id, locator from doubted_appointments
      except select user_id, locator from judged_appointments except table outdated)`,
  );
}

/** Without checksums, a row that its index silently misses may be the changed one, and a new index would hide that. */
export async function doubtUnfoundUpdates(db: Db): Promise<void> {
  await run(
    db,
    `insert into doubted_updates (session_id, seq, hint_head, hint_tail)
    select session_id, seq, hint_head, hint_tail from unfound_updates where fault is null on conflict do nothing`,
  );
}
