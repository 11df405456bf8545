// Invites: further tower keys, each with sessions and a quota of its own.
import { sql, type Selectable } from 'kysely';
import { OperatorError } from '../../common/errors.js';
import { collect, rowsAroundDamage } from '../damage/around.js';
import { onDamage } from '../db/damage-errors.js';
import type { Db } from '../db/database.js';
import type { SessionTables } from '../db/tables/sessions.js';

export type Invite = Selectable<SessionTables['invites']>;
export type InviteWithUsage = Invite & {
  sessions: number;
  updates: number;
  bytes: number;
  last_used_at: Date | null;
};

/** `publicKey` is that of `inviteKey(towerKey, salt)`. */
export async function addInvite(
  db: Db,
  { name, salt, publicKey, maxBytes }: { name: string; salt: Buffer; publicKey: Buffer; maxBytes?: number },
): Promise<Invite> {
  const invite = await db
    .insertInto('invites')
    .values({ name, salt, public_key: publicKey, max_bytes: maxBytes })
    .onConflict((conflict) => conflict.column('name').doNothing())
    .returningAll()
    .executeTakeFirst();
  if (!invite) throw new OperatorError(`there is already an invite named ${JSON.stringify(name)}`);
  return invite;
}

/** Every commit checks the mark, so no backup is taken after this returns. Revoking twice changes nothing. */
export async function revokeInvite(db: Db, name: string): Promise<Invite> {
  const invite = await db
    .updateTable('invites')
    .set({ revoked_at: sql`coalesce(revoked_at, now())` })
    .where('name', '=', name)
    .returningAll()
    .executeTakeFirst();
  if (!invite) throw new OperatorError(`there is no invite named ${JSON.stringify(name)}`);
  return invite;
}

export function readInvites(db: Db): Promise<Invite[]> {
  return db
    .selectFrom('invites')
    .selectAll()
    .orderBy('id')
    .execute()
    .catch(onDamage(() => collect(rowsAroundDamage<Invite>(db, 'invites', { columns: sql`*` }))));
}

export async function listInvites(db: Db): Promise<InviteWithUsage[]> {
  const { rows } = await sql<InviteWithUsage>`
    select i.*, count(s.id) as sessions, coalesce(sum(s.update_count), 0) as updates,
      coalesce(sum(s.bytes), 0) as bytes, max(s.last_used_at) as last_used_at
    from invites i left join sessions s on s.invite_id = i.id
    group by i.id order by i.id`.execute(db);
  return rows;
}
